"""The peer: do-mpc's multi-stage MPC on the paper's first scenario.

It has the same model, a two-point tree over the whole remaining horizon, and one warm-started
controller for each remaining horizon. It minimises the mean cost over that tree.
"""

import time
import warnings
from typing import Any

import casadi as ca
import numpy as np

from uaro.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it warns of each optional part that is not installed
    import do_mpc

HORIZON, STEP_S = 5, 0.5
MASS_KG, INERTIA_KG_M2, ARM_M, GRAVITY_M_S2, THRUST_MAX_N = 0.15, 0.00125, 0.1, 9.81, 2.0
CORRIDOR_M, W_MAX_N_M = 1.0, 0.001
VERSION = do_mpc.__version__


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


def _controller(horizon: int) -> Any:
    model = do_mpc.model.Model("discrete", "SX")
    x = model.set_variable("_x", "x", shape=(6, 1))
    u = model.set_variable("_u", "u", shape=(2, 1))
    w = model.set_variable("_p", "w")
    model.set_rhs("x", ca.vertcat(*midpoint_step(x, u, w)))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon = mpc.settings.n_robust = horizon
    mpc.settings.t_step = STEP_S
    mpc.settings.use_terminal_bounds = True
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=-model.x["x"][2], lterm=ca.DM(0))
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_x", "x"] = [-CORRIDOR_M, -np.inf, 0, -np.inf, -np.inf, -np.inf]
    mpc.bounds["upper", "_x", "x"] = [CORRIDOR_M, *[np.inf] * 5]
    mpc.bounds["lower", "_u", "u"] = -THRUST_MAX_N
    mpc.bounds["upper", "_u", "u"] = THRUST_MAX_N
    mpc.set_uncertainty_values(w=np.array([-W_MAX_N_M, W_MAX_N_M]))
    mpc.setup()
    mpc.set_initial_guess()
    return mpc


class Peer:
    def __init__(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._controllers = [_controller(HORIZON - k) for k in range(HORIZON)]

    def fly(self, disturbances: Array) -> tuple[Array, Array, int]:
        """The states of one flight, the seconds of each solve, and how many solves failed."""
        states, seconds, failures = [np.zeros(6)], [], 0
        for mpc, w in zip(self._controllers, disturbances, strict=True):
            mpc.reset_history()  # or each call would copy a history that grows with the flights
            started = time.perf_counter()
            u = mpc.make_step(states[-1])
            seconds.append(time.perf_counter() - started)
            failures += not mpc.solver_stats["success"]
            states.append(next_state(states[-1], u.ravel(), w))
        return np.array(states), np.array(seconds), failures
