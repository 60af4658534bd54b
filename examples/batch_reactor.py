"""An exothermic batch, A → B → C: make the most of B in an hour without overheating.

uaro plan examples/batch_reactor.py -o reactor.uaro
"""

import casadi as ca

import uaro

BATCH_S = 3600.0


def reactor(x, u, w):
    a, b, temperature = x[0], x[1], x[2]  # mol/L, mol/L, °C
    making = 4e-4 * ca.exp((temperature - 60) / 25) * a  # mol/L/s
    spoiling = 3e-5 * ca.exp((temperature - 60) / 15) * b
    heating = 40 * making + (u[0] - temperature) / 1200 + w[0] / 60  # K/s
    return [-making, making - spoiling, heating]


def problem(horizon=5, hottest=70.0, upset=0.3):
    return uaro.Problem(
        x0=[1.0, 0.0, 50.0],
        horizon=horizon,
        inputs=uaro.Box([10.0], [90.0]),
        disturbances=uaro.Box([-upset], [upset]),
        dynamics=uaro.discretise(reactor, BATCH_S / horizon, "rk4", substeps=2),
        cost=lambda x, u, w: -x[-1][1],
        constraints=lambda x, u, w: [xk[2] - hottest for xk in x[1:-1]] + [x[-1][2] - 50],
        state_names=["A", "B", "temperature"],
        input_names=["jacket"],
    )
