"""The peer: do-mpc's multi-stage MPC on the paper's first scenario.

It has the same model, a two-point tree over the whole remaining horizon, and one warm-started
controller for each remaining horizon. It minimises the mean cost over that tree.
"""

import time
import warnings
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.quadrotor import (
    CORRIDOR_M,
    HORIZON,
    STEP_S,
    THRUST_MAX_N,
    W_MAX_N_M,
    midpoint_step,
    next_state,
)
from uaro.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it warns of each optional part that is not installed
    import do_mpc

VERSION = do_mpc.__version__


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
