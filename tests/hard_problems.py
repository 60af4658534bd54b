"""Problems after the textbooks, with kinks, awkward units, stiffness or many dimensions."""

import casadi as ca

import uaro
from uaro import Box


def both_ways(value, limit):
    return [value - limit, -value - limit]


def absolute_costs():
    """After Scokaert and Mayne. Exactly 6, by a linear program on the tree of corners."""

    def cost(x, u, w):
        return sum(ca.fabs(x[k]) + 10 * ca.fabs(x[k] + u[k]) for k in range(5))

    def constraints(x, u, w):
        return [[both_ways(xk - 0.4, 1.6) for xk in x[1:5]], both_ways(x[5], 1)]

    return uaro.Problem(
        [2.0], 5, Box([-3], [3]), Box([-1], [1]), lambda x, u, w: x + u + w, cost, constraints
    )


def largest_entry_costs():
    """After Bemporad, Borrelli and Morari. Exactly 49.4353, likewise."""

    def step(x, u, w):
        position, speed = x[0], x[1]
        return ca.vertcat(position + speed, speed + u) + w

    def cost(x, u, w):
        states = sum(ca.norm_inf(ca.vertcat(xk[0] + xk[1], xk[1])) for xk in x)
        return states + 1.8 * ca.norm_1(ca.vertcat(*u))

    pushes = Box([-1.5, -1.5], [1.5, 1.5])
    return uaro.Problem(
        [-8, 0],
        4,
        Box([-3], [3]),
        pushes,
        step,
        cost,
        lambda x, u, w: both_ways(ca.vertcat(*x[1:]), 10),
    )


def window_dash():
    """A quadrotor flies 6 m through a window and stops, with the least effort."""

    def slope(x, u, w):
        speed, roll, pitch, thrust = x[3:6], x[6], x[7], x[8]
        level = ca.cos(roll)
        axis = ca.vertcat(level * ca.sin(pitch), -ca.sin(roll), level * ca.cos(pitch))
        lags = (u[0] - roll) / 0.15, (u[1] - pitch) / 0.15, (u[2] - thrust) / 0.1
        return [speed, thrust * axis - ca.DM([0, 0, 9.81]) - 0.1 * speed + w, *lags]

    def constraints(x, u, w):
        def window(xk):
            half_width = 2.3 - 2 * ca.exp(-0.5 * (xk[0] - 3) ** 2)
            return both_ways(ca.vertcat(xk[1] - 0.8, xk[2] - 0.5), half_width)

        arrival = both_ways(x[16][:3] - ca.DM([6, 0, 0]), 0.3), both_ways(x[16][3:6], 0.5)
        return {"window": [window(xk) for xk in x[1:16]], "arrival": arrival}

    return uaro.Problem(
        x0=[0, 0, 0, 0, 0, 0, 0, 0, 9.81],
        horizon=16,
        inputs=Box([-0.5, -0.5, 5], [0.5, 0.5, 15]),
        disturbances=Box([-0.5] * 3, [0.5] * 3),
        dynamics=uaro.discretise(slope, 0.25, substeps=2),
        cost=lambda x, u, w: sum(ca.sumsqr(uk[:2]) + (uk[2] / 9.81 - 1) ** 2 for uk in u) / 4,
        constraints=constraints,
    )


def lander(dry_kg):
    """A Mars descent, after Acikmese and Ploen. It burns 401.22 kg of its 1,905 at the least."""

    def slope(x, u, w):
        gravity = ca.DM([-3.7114, 0])
        return [x[2:4], u / x[4] + gravity + w, -5.086e-4 * ca.norm_2(u)]

    def constraints(x, u, w):
        height, distance, speed, mass = x[10][0], x[10][1], x[10][2:4], x[10][4]
        return {
            "throttle": [both_ways(ca.norm_2(uk) - 9116, 4144) for uk in u],
            "glide slope": [both_ways(0.0699 * xk[1], xk[0]) for xk in x[1:10]],
            "fuel": dry_kg - mass,
            "touchdown": [
                both_ways(height - 2.5, 2.5),
                both_ways(distance, 5),
                both_ways(speed, 1),
            ],
        }

    return uaro.Problem(
        x0=[1500, 2000, -75, 100, 1905],
        horizon=10,
        inputs=Box([-13260] * 2, [13260] * 2),
        disturbances=Box([-0.02] * 2, [0.02] * 2),
        dynamics=uaro.discretise(slope, 8.1),
        cost=lambda x, u, w: 1905 - x[10][4],
        constraints=constraints,
    )
