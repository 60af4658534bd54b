"""A multirotor under a stock autopilot, in three dimensions, known only within ranges.

The defaults cover an ordinary quadrotor that nobody has identified yet.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.modelling.dynamics import MAX_SUBSTEPS, discretise
from uaro.models.parameters import check_positive, half_widths
from uaro.problem import Function, Problem, checked_horizon
from uaro.sets import Box
from uaro.vehicle import Vehicle

GRAVITY = 9.81  # m/s²
SUBSTEPS = 4
LONGEST_SUBSTEP = 2.0  # in lags: RK4 stops damping at 2.8
FORWARD, RIGHT, HEIGHT = range(3)
SPEEDS = range(3, 6)
ROLL, TILT = 6, 7
LEVELLING_LAGS = 2.0  # after which a seventh of a lean is left
INPUTS = ("roll", "tilt", "specific_thrust")
STATES = ("forward", "right", "height", "forward_speed", "right_speed", "climb_rate", *INPUTS)
SLOW_WINDS = ("forward_wind", "right_wind", "upward_wind")  # the last states, if there is any
CONSTANTS = ("tilt_lag", "thrust_lag", "drag", "thrust_scale")

Range = float | tuple[float, ...]  # one number, or [least, most]
Widths = float | tuple[float, ...]  # one half-width, [level, up], or [forward, right, up]


@dataclass(frozen=True)
class Multirotor:
    """`manoeuvre` states a problem on it, and the built-in missions in three dimensions do so."""

    horizon: int = 16
    step: float = 0.25  # s
    tilt_max: float = 0.3  # of the tilt and of the roll, from the trim, rad
    thrust_min: float = 6.0  # m/s²
    thrust_max: float = 13.0  # m/s²
    final_speed: float = 1.5  # on each axis, so that the autopilot can take over, m/s
    final_lean: float = 0.05  # of both commanded angles in the last steps, likewise, rad
    stopping_time: float = 0.6  # The limits hold where the last velocity leads in this time, s.
    tilt_lag: Range = (0.14, 0.24)  # of the tilt and of the roll, s
    thrust_lag: Range = (0.035, 0.09)  # s
    drag: Range = (0.15, 1.0)  # 1/s
    thrust_scale: Range = (0.88, 1.12)  # of the thrust beyond a hover's, delivered to commanded
    delay: float = 0.0  # from a command to its effect, beyond what `fly` measures, s
    wind: Widths = (0.5, 0.5, 1.0)  # gusts and the model's error, m/s²
    wind_allowance: float = 2.0  # the steady wind that may be flown as a trim, m/s²
    position_bias: Widths = 0.11  # m
    position_noise: Widths = 0.11  # m
    speed_bias: Widths = 0.08  # m/s
    speed_noise: Widths = 0.12  # m/s
    angle_noise: float = 0.07  # which includes what a single lag leaves out, rad
    start_speed: float = 0.15  # m/s
    start_angle: float = 0.03  # rad
    _: KW_ONLY
    slow_wind: Widths = 0.0  # the part of the gusts that lasts, which the policy estimates, m/s²
    slow_wind_s: Widths = 5.0  # its time constant

    def __post_init__(self) -> None:
        checked_horizon(self.horizon)
        check_positive(self, "step", "thrust_max", "final_speed", "final_lean", "wind_allowance")
        check_positive(self, "tilt_max", "thrust_min", "delay", "angle_noise", zero=True)
        check_positive(self, "start_speed", "start_angle", "stopping_time", zero=True)
        if self.thrust_min > self.thrust_max:
            raise BadInput("thrust_min is above thrust_max. Swap them.")
        for name in ("wind", "position_bias", "position_noise", "speed_bias", "speed_noise"):
            self._by_axis(name)
        if (self._by_axis("slow_wind_s") < self.step)[self._by_axis("slow_wind") > 0].any():
            raise BadInput("slow_wind_s is shorter than a step. Count such gusts in wind instead.")
        if self._substeps() > MAX_SUBSTEPS:
            raise BadInput(
                "step is over 200 times a lag, or 1 / drag. Shorten it, or check their units."
            )

    @staticmethod
    def ode(x: Any, u: Any, w: Any, p: Any) -> list[Any]:
        import casadi as ca

        roll, tilt, thrust = x[6], x[7], x[8]
        tilt_lag, thrust_lag, drag, thrust_scale = (p[i] for i in range(len(CONSTANTS)))
        return [
            *(x[i] for i in SPEEDS),
            thrust * ca.cos(roll) * ca.sin(tilt) - drag * x[3] + w[0],
            thrust * ca.sin(roll) - drag * x[4] + w[1],
            thrust * ca.cos(roll) * ca.cos(tilt) - GRAVITY - drag * x[5] + w[2],
            (u[0] - roll) * (1 / tilt_lag),
            (u[1] - tilt) * (1 / tilt_lag),
            (GRAVITY + thrust_scale * (u[2] - GRAVITY) - thrust) * (1 / thrust_lag),
        ]

    def _with_slow_wind(self, x: Any, u: Any, w: Any, p: Any) -> list[Any]:
        """Each slow wind lags behind one of the last three disturbances, and adds to its gust."""
        slow, lags = x[len(STATES) :], np.maximum(self._by_axis("slow_wind_s"), self.step)
        return [*self.ode(x, u, w[:3] + slow, p), (w[3:] - slow) * (1 / lags)]

    def constants(self) -> Box:
        """A delay lengthens the longest lags."""
        ends = np.array([ends_of(getattr(self, name), name) for name in CONSTANTS])
        ends[:2, 1] += self.delay
        return Box(*ends.T)

    def manoeuvre(
        self,
        cost: Function,
        constraints: Function | None = None,
        path_constraints: Function | None = None,
    ) -> Problem:
        """From a hover, with these three as in `Problem`. It ends slow and level, so that the
        autopilot can take over, and with room to stop inside the `path_constraints`."""

        def with_the_end(x: list[Any], u: list[Any], w: list[Any]) -> dict[str, Any]:
            end = x[-1]
            slow = [sign * end[i] - self.final_speed for i in SPEEDS for sign in (1, -1)]
            # Of the commands: one lag is too rough to promise the angles themselves this closely.
            last = u[-math.ceil(LEVELLING_LAGS * self.constants().upper[0] / self.step) :]
            angles = [command[i] for command in last for i in (0, 1)]
            level = [sign * angle - self.final_lean for angle in angles for sign in (1, -1)]
            rows = {"final_speed": slow, "final_lean": level}
            if path_constraints is not None:
                room = _named(path_constraints(self._stopped(end), u[-1]), "path_constraints")
                rows["room to stop"] = list(room.values())
            own = _named(constraints(x, u, w), "constraints") if constraints else {}
            for name in own.keys() & rows.keys():
                raise BadInput(f"the multirotor has a constraint named {name!r}. Rename yours.")
            return rows | own

        slow = self._by_axis("slow_wind")[: 3 * self._by_axis("slow_wind").any()]
        hover = np.r_[np.zeros(len(STATES) - 1), GRAVITY, 0 * slow]
        still = np.repeat([0.0, self.start_speed, self.start_angle, 0.0], [3, 3, 2, 1])
        spread = np.r_[still, slow]
        bias = np.r_[self._by_axis("position_bias"), self._by_axis("speed_bias"), np.zeros(3)]
        noise, wind, angle = self._noise(), np.r_[self._by_axis("wind"), slow], self.tilt_max
        ode = self._with_slow_wind if len(slow) else self.ode
        return Problem(
            x0=Box(hover - spread, hover + spread),
            horizon=self.horizon,
            inputs=Box([-angle, -angle, self.thrust_min], [angle, angle, self.thrust_max]),
            disturbances=Box(-wind, wind),
            dynamics=discretise(ode, self.step, "rk4", self._substeps()),
            cost=cost,
            constraints=with_the_end,
            path_constraints=path_constraints,
            measured=range(len(STATES)),
            constants=self.constants(),
            bias=Box(-bias, bias),
            noise=Box(-noise, noise),
            vehicle=Vehicle(
                STATES, INPUTS, np.maximum(bias + noise, 1e-9).tolist(), self.wind_allowance
            ),
            state_names=STATES + SLOW_WINDS[: len(slow)],
            input_names=[f"{name}_command" for name in INPUTS],
        )

    def _stopped(self, end: Any) -> Any:
        """Where a hold stops the vehicle. A lean adds to its speed before it has died away."""
        import casadi as ca

        per_rad = GRAVITY * self.constants().upper[0]
        speeds = end[3] + per_rad * end[TILT], end[4] + per_rad * end[ROLL], end[5]
        return ca.vertcat(end[:3] + self.stopping_time * ca.vertcat(*speeds), end[3:])

    def _noise(self) -> Array:
        """No autopilot measures the thrust, so `fly` gives the one that the middle constants
        predict. Its noise is the furthest that other constants can take the true one from that."""
        box = self.constants()
        reach = max(self.thrust_max - GRAVITY, GRAVITY - self.thrust_min, 0.0)
        fastest, slowest = (math.exp(-self.step / side[1]) for side in (box.lower, box.upper))
        scale, scale_error = box.upper[3], box.upper[3] - box.centre[3]
        thrust = reach * (scale_error + 2 * scale * (slowest - fastest) / (1 - slowest))
        speeds = self._by_axis("speed_noise")
        angles = [self.angle_noise] * 2
        return np.concatenate([self._by_axis("position_noise"), speeds, angles, [thrust]])

    def _by_axis(self, name: str) -> Array:
        return by_axis(getattr(self, name), name)

    def _substeps(self) -> int:
        box = self.constants()
        rate = max(1 / box.lower[0], 1 / box.lower[1], box.upper[2])
        return max(SUBSTEPS, math.ceil(min(self.step * rate / LONGEST_SUBSTEP, 1e6)))


def ends_of(stated: Range, name: str) -> Array:
    given = finite_array(stated, name)
    ends = finite_vector(np.full(2, given) if given.ndim == 0 else given, name, 2)
    if ends[0] > ends[1] or ends[0] < 0 or (ends[0] == 0 and name != "drag"):
        raise BadInput(f"{name} must be a positive number, or a range [least, most] of them.")
    return ends


def by_axis(widths: Widths, name: str) -> Array:
    """Forward, right and up."""
    given = finite_array(widths, name)
    given = np.full(3, given) if given.ndim == 0 else given
    return half_widths(given[[0, 0, 1]] if given.shape == (2,) else given, name, 3)


def _named(rows: Any, name: str) -> dict[str, Any]:
    return dict(rows) if isinstance(rows, Mapping) else {name: rows}
