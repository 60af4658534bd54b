"""A small climb in three dimensions, as a user's mission file."""

import casadi as ca

import uaro

HALF_WIDTH_M = 1.0
ALLOWANCE_M_S2 = 2.0
TILT_LAG_S, THRUST_LAG_S, DRAG = 0.2, 0.04, 0.33
START = [0.0, 0.2, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 9.81]  # right of the middle
SPREAD = [0.0, 0.0, 0.0, 0.1, 0.1, 0.1, 0.03, 0.03, 0.0]


def motion(x, u, w):
    roll, tilt, thrust = x[6], x[7], x[8]
    return [
        *(x[3], x[4], x[5]),
        thrust * ca.cos(roll) * ca.sin(tilt) - DRAG * x[3] + w[0],
        thrust * ca.sin(roll) - DRAG * x[4] + w[1],
        thrust * ca.cos(roll) * ca.cos(tilt) - 9.81 - DRAG * x[5] + w[2],
        (u[0] - roll) / TILT_LAG_S,
        (u[1] - tilt) / TILT_LAG_S,
        (u[2] - thrust) / THRUST_LAG_S,
    ]


def limits(x, u, w):
    within = [(state[axis], HALF_WIDTH_M) for state in x[1:] for axis in (0, 1)]
    within += [(x[-1][axis], 1.0) for axis in (3, 4, 5)]
    return [[value - limit, -value - limit] for value, limit in within]


def limits_with_a_lean(x, u, w):
    """The first input must roll left and tilt forward at once, whatever else a plan prefers."""
    return [*limits(x, u, w), [u[0][0] + 0.15, 0.15 - u[0][1]]]


ATTITUDE = ["roll", "tilt", "specific_thrust"]


def climb(constraints):
    return uaro.Problem(
        x0=uaro.Box(
            *([at + side * by for at, by in zip(START, SPREAD, strict=True)] for side in (-1, 1))
        ),
        horizon=8,
        inputs=uaro.Box([-0.25, -0.25, 6.5], [0.25, 0.25, 12.5]),
        disturbances=uaro.Box([-0.8] * 3, [0.8] * 3),
        dynamics=uaro.discretise(motion, 0.25, "rk4", substeps=4),
        cost=lambda x, u, w: -x[-1][2],
        constraints=constraints,
        vehicle=uaro.Vehicle(
            ["forward", "right", "height", "forward_speed", "right_speed", "climb_rate", *ATTITUDE],
            ATTITUDE,
            [0.08] * 3 + [0.15] * 3 + [0.1, 0.1, 1.5],
            wind_allowance=ALLOWANCE_M_S2,
        ),
        state_names=["x", "y", "z", "vx", "vy", "vz", "phi", "psi", "a"],
        input_names=["phi_c", "psi_c", "a_c"],
    )


problem = climb(limits)
