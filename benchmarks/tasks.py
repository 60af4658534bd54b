"""The two climbs that are flown beside peers. In both, x[0] is the offset and x[2] the height."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca

from benchmarks import corridor, quadrotor
from uaro.arrays import Array


@dataclass(frozen=True)
class Task:
    horizon: int
    step_s: float
    start: tuple[float, ...]
    least_input: tuple[float, ...]
    most_input: tuple[float, ...]
    first_guess: tuple[float, ...]  # of every input
    corridor_m: float
    final_speed_m_s: float | None
    undisturbed_step: Callable[[Any, Any], Any]  # of CasADi's symbols
    next_state: Callable[[Array, Array, Array], Array]


TASKS = {
    "scenario-1": Task(
        quadrotor.HORIZON,
        quadrotor.STEP_S,
        start=(0.0,) * 6,
        least_input=(-quadrotor.THRUST_MAX_N,) * 2,
        most_input=(quadrotor.THRUST_MAX_N,) * 2,
        first_guess=(quadrotor.THRUST_MAX_N,) * 2,
        corridor_m=quadrotor.CORRIDOR_M,
        final_speed_m_s=None,
        undisturbed_step=lambda x, u: ca.vertcat(*quadrotor.midpoint_step(x, u, 0.0)),
        next_state=quadrotor.next_state,
    ),
    "climb-20": Task(
        corridor.HORIZON,
        corridor.STEP_S,
        start=corridor.HOVER,
        least_input=corridor.LEAST_INPUT,
        most_input=corridor.MOST_INPUT,
        first_guess=(0.0, corridor.GRAVITY_M_S2),
        corridor_m=corridor.CORRIDOR_M,
        final_speed_m_s=corridor.FINAL_SPEED_M_S,
        undisturbed_step=lambda x, u: corridor.rk4_step(x, u, (0.0, 0.0)),
        next_state=corridor.next_state,
    ),
}
