"""Run up to a wall at 1 m, and be as near to it as can be at the end."""

import uaro


def problem(bias=0.0):
    """With a `bias`, the position is believed to be that much short of the truth."""
    return uaro.Problem(
        x0=uaro.Box([-0.4, 0.0], [0.4, 0.0]),
        horizon=4,
        inputs=uaro.Box([-0.25], [0.25]),
        disturbances=uaro.Box([-0.2], [0.2]),
        dynamics=uaro.discretise(lambda x, u, w: [x[1], 9.81 * u[0] + w[0]], 0.5, "rk4"),
        cost=lambda x, u, w: -x[-1][0],
        constraints=lambda x, u, w: {"speed": [x[-1][1] - 0.5, -x[-1][1] - 0.5]},
        path_constraints=lambda x, u: {"wall": x[0] - 1},
        noise=uaro.Box([-0.02, -0.04], [0.02, 0.04]),
        bias=uaro.Box([-bias - 0.001, 0.0], [-bias + 0.001, 0.0]),
        vehicle=uaro.Vehicle(["forward", "forward_speed"], ["tilt"], [0.03, 0.05]),
    )
