"""Warm a tank of water through its wall, with a thermometer in the water and none on the wall.

uaro plan examples/heated_tank.py -o tank.uaro
"""

import uaro

STEP_S = 60.0


def tank(x, u, w, p):
    water, wall = x[0], x[1]  # °C
    passed = p[0] * (wall - water)  # kW
    return [(passed - 0.02 * (water - 20) - w[0]) / 200, (u[0] - passed) / 60]


def limits(x, u, w, wanted, hottest):
    return {
        "the wall": [state[1] - hottest for state in x[1:]],
        "warm enough": wanted - x[-1][0],
    }


def problem(horizon=20, wanted=50.0, hottest=75.0):
    return uaro.Problem(
        x0=uaro.Box([19.0, 15.0], [21.0, 30.0]),
        horizon=horizon,
        inputs=uaro.Box([0.0], [12.0]),  # the heater, kW
        disturbances=uaro.Box([0.0], [0.6]),  # heat that is drawn off, kW
        dynamics=uaro.discretise(tank, STEP_S, substeps=2),
        cost=lambda x, u, w: sum(u) * STEP_S / 3600,  # kWh
        constraints=lambda x, u, w: limits(x, u, w, wanted, hottest),
        constants=uaro.Box([0.27], [0.33]),  # from the wall to the water, kW/K
        measured=["water"],
        noise=uaro.Box([-0.1], [0.1]),
        state_names=["water", "wall"],
        input_names=["heater"],
    )
