"""A ferry crosses a river to its jetty on the least energy, in eddies that it cannot foresee.

No fixed course reaches the jetty, so `--method ro` finds no plan.

    uaro plan examples/ferry.py -o ferry.uaro
"""

import casadi as ca

import uaro

WIDTH, JETTY = 200.0, 8.0  # m: the river, and how close to the jetty the ferry must end


def ferry(x, u, w):
    """Position across and down the river, m; speed through the water and eddies, m/s."""
    stream = 1.2 * ca.sin(ca.pi * x[0] / WIDTH)  # fastest in the middle
    return [u[0] + w[0], u[1] + stream + w[1]]


problem = uaro.Problem(
    x0=[0.0, 0.0],
    horizon=5,
    inputs=uaro.Box([0.0, -2.0], [3.0, 2.0]),
    disturbances=uaro.Ellipsoid([0.0, 0.0], [0.15, 0.3]),
    dynamics=uaro.discretise(ferry, 20.0, "rk4"),
    cost=lambda x, u, w: sum(ca.sumsqr(uk) for uk in u),
    constraints=lambda x, u, w: [((x[-1][0] - WIDTH) ** 2 + x[-1][1] ** 2) / JETTY**2 - 1],
    state_names=["across", "downstream"],
    input_names=["forward", "sideways"],
)
