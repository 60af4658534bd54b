"""The paper's task for a stock autopilot, which follows a tilt and a thrust with a lag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.modelling.dynamics import discretise
from uaro.models.parameters import check_positive, half_widths, start_box
from uaro.problem import Problem, checked_horizon
from uaro.sets import Box
from uaro.vehicle import Vehicle

GRAVITY = 9.81  # m/s²
SUBSTEPS = 5
LONGEST_SUBSTEP = 2.0  # in lags: RK4 stops damping at 2.8


@dataclass(frozen=True)
class CorridorClimb:
    c: float = 0.5  # half-width of the corridor, m
    wind: float | tuple[float, ...] = 0.5  # m/s²: one number, or [along, vertical]
    horizon: int = 5
    step: float = 0.5  # s
    tilt_lag: float = 0.25  # s
    thrust_lag: float = 0.1  # s
    drag: float = 0.0  # 1/s
    thrust_scale: float = 1.0  # thrust delivered for each unit commanded
    x0: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0, GRAVITY)
    x0_spread: tuple[float, ...] = (0.0,) * 6
    tilt_max: float = 0.35  # rad
    thrust_min: float = 6.0  # m/s²
    thrust_max: float = 13.0  # m/s²
    final_speed: float = 1.0  # on each axis, so that the autopilot can take over, m/s
    speed_max: float | None = None  # along the track, at every sample, m/s
    climb_max: float | None = None  # up or down, at every sample, m/s
    between_samples: bool = False
    tolerance: tuple[float, ...] = (0.08, 0.15, 0.08, 0.15, 0.08, 1.5)
    wind_allowance: float | None = None  # the steady wind that may be flown as a trim, m/s²

    def __post_init__(self) -> None:
        check_positive(self, "c", "step", "tilt_lag", "thrust_lag", "thrust_scale", "thrust_max")
        check_positive(self, "final_speed", "speed_max", "climb_max", "wind_allowance")
        check_positive(self, "drag", "tilt_max", "thrust_min", zero=True)
        checked_horizon(self.horizon)
        start_box(self.x0, self.x0_spread)
        self._wind()
        if self.thrust_min > self.thrust_max:
            raise BadInput("thrust_min is above thrust_max. Swap them.")
        if (finite_vector(self.tolerance, "tolerance", 6) <= 0).any():
            raise BadInput("tolerance needs six positive numbers, one for each state.")
        if self._substeps() > 100:
            raise BadInput("step is over 200 times the shortest lag. Shorten it, or raise the lag.")

    def ode(self, x: Any, u: Any, w: Any) -> list[Any]:
        import casadi as ca

        return [
            x[1],
            x[5] * ca.sin(x[4]) - self.drag * x[1] + w[0],
            x[3],
            x[5] * ca.cos(x[4]) - GRAVITY - self.drag * x[3] + w[1],
            (u[0] - x[4]) / self.tilt_lag,
            (self.thrust_scale * u[1] - x[5]) / self.thrust_lag,
        ]

    def problem(self) -> Problem:
        return Problem(
            x0=start_box(self.x0, self.x0_spread),
            horizon=self.horizon,
            inputs=Box([-self.tilt_max, self.thrust_min], [self.tilt_max, self.thrust_max]),
            disturbances=Box(-self._wind(), self._wind()),
            dynamics=discretise(self.ode, self.step, "rk4", self._substeps()),
            cost=lambda x, u, w: -x[-1][2],
            constraints=self._constraints,
            path_constraints=self._corridor if self.between_samples else None,
            vehicle=Vehicle(
                ["forward", "forward_speed", "height", "climb_rate", "tilt", "specific_thrust"],
                ["tilt", "specific_thrust"],
                self.tolerance,
                self.wind_allowance,
            ),
            state_names=["r", "r_dot", "s", "s_dot", "psi", "a"],
            input_names=["psi_c", "a_c"],
        )

    def _wind(self) -> Array:
        wind = finite_array(self.wind, "wind")
        return half_widths(np.full(2, wind) if wind.ndim == 0 else wind, "wind", 2)

    def _substeps(self) -> int:
        rate = max(1 / self.tilt_lag, 1 / self.thrust_lag, self.drag)
        return max(SUBSTEPS, int(np.ceil(min(self.step * rate / LONGEST_SUBSTEP, 1e6))))

    def _constraints(self, x: list[Any], u: list[Any], w: list[Any]) -> list[Any]:
        corridor = None if self.between_samples else self.c
        limits = (0, corridor), (1, self.speed_max), (3, self.climb_max)
        within = [(xk[i], limit) for xk in x[1:] for i, limit in limits if limit is not None]
        within += [(x[-1][1], self.final_speed), (x[-1][3], self.final_speed)]
        return [[value - limit, -value - limit] for value, limit in within]

    def _corridor(self, x: Any, u: Any) -> list[Any]:
        return [x[0] - self.c, -x[0] - self.c]
