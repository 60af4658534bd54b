"""The paper's first scenario, written out apart from uaro's model, for the peers and the plant."""

from typing import Any

import casadi as ca
import numpy as np

from uaro.arrays import Array

HORIZON, STEP_S = 5, 0.5
MASS_KG, INERTIA_KG_M2, ARM_M, GRAVITY_M_S2, THRUST_MAX_N = 0.15, 0.00125, 0.1, 9.81, 2.0
CORRIDOR_M, W_MAX_N_M = 1.0, 0.001


def midpoint_step(x: Any, u: Any, w: Any) -> list[Any]:
    """The implicit midpoint rule, which this model lets one solve from the tilt upward."""
    spin = (ARM_M * (u[0] - u[1]) + w) / INERTIA_KG_M2
    tilt = x[4] + STEP_S * x[5] / 2 + STEP_S**2 * spin / 4
    thrust = (u[0] + u[1]) / MASS_KG
    accelerations = (thrust * ca.sin(tilt), thrust * ca.cos(tilt) - GRAVITY_M_S2, spin)
    after = []
    for axis, acceleration in enumerate(accelerations):
        position, speed = x[2 * axis], x[2 * axis + 1]
        after += [
            position + STEP_S * speed + STEP_S**2 * acceleration / 2,
            speed + STEP_S * acceleration,
        ]
    return after


def next_state(x: Array, u: Array, w: Array) -> Array:
    return np.array(midpoint_step(x.tolist(), u.tolist(), float(w[0])))
