"""corridor-climb in 20 steps, written out apart from uaro's model, for the peer and the plant."""

from typing import Any

import casadi as ca
import numpy as np

from uaro.arrays import Array

HORIZON, STEP_S, SUBSTEPS = 20, 0.25, 5
GRAVITY_M_S2, TILT_LAG_S, THRUST_LAG_S = 9.81, 0.25, 0.1
CORRIDOR_M, FINAL_SPEED_M_S = 0.5, 1.0
LEAST_INPUT, MOST_INPUT = (-0.35, 6.0), (0.35, 13.0)  # the tilt in rad, and the thrust in m/s²
HOVER = (0.0, 0.0, 0.0, 0.0, 0.0, GRAVITY_M_S2)


def rk4_step(x: Any, u: Any, w: Any) -> Any:
    def rate(x: Any) -> Any:
        along, up = x[5] * ca.sin(x[4]) + w[0], x[5] * ca.cos(x[4]) - GRAVITY_M_S2 + w[1]
        lags = (u[0] - x[4]) / TILT_LAG_S, (u[1] - x[5]) / THRUST_LAG_S
        return ca.vertcat(x[1], along, x[3], up, *lags)

    h = STEP_S / SUBSTEPS
    for _ in range(SUBSTEPS):
        a = rate(x)
        b = rate(x + h / 2 * a)
        c = rate(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c))
    return x


_ARGUMENTS = ca.SX.sym("x", 6), ca.SX.sym("u", 2), ca.SX.sym("w", 2)
_STEP = ca.Function("step", _ARGUMENTS, [rk4_step(*_ARGUMENTS)])


def next_state(x: Array, u: Array, w: Array) -> Array:
    return np.array(_STEP(x, u, w)).ravel()
