"""`--physics model`: a point mass that follows attitude and thrust with first-order lags.

That is the model of the built-in missions for a stock autopilot. Any other brings an equation,
which replaces the derivatives of the signals that it names while its commands are obeyed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hil.simulator.airframe import GRAVITY, Airframe, Demand, Motion, Vector, body_axes, wrapped
from hil.simulator.equations import Equation
from uaro.errors import BadInput

# The state is position, velocity, (roll, tilt, turn), specific thrust and the tilt's rate.
# A mission's states that have no sensor follow.
INDEX = {
    "forward": 0,
    "right": 1,
    "height": 2,
    "forward_speed": 3,
    "right_speed": 4,
    "climb_rate": 5,
    "roll": 6,
    "tilt": 7,
    "specific_thrust": 9,
    "tilt_rate": 10,
}
UNMEASURED = 11
LONGEST_STEP_S = 0.01
EQUATION_STEP_S = 0.002
STEPS_PER_LAG = 5
LARGEST_VALUE = 1e9
USUAL_DRAG_PER_S = 0.33  # by which air pushes a vehicle whose drag is not known, or is zero


@dataclass(frozen=True)
class Response:
    tilt_lag_s: float = 0.25
    thrust_lag_s: float = 0.1
    drag_per_s: float = 0.0
    thrust_scale: float = 1.0
    unscaled_thrust: float = 0.0  # the scale acts on what is commanded beyond this, m/s²
    disturbed_axes: tuple[int, ...] = ()  # along which the entries of a disturbance accelerate
    slow_wind_s: tuple[float, ...] = ()  # by axis, the lag behind a disturbance's later entry


class ModelAirframe(Airframe):
    """`start` holds the mission's x0, by signal."""

    longest_step_s = LONGEST_STEP_S

    def __init__(
        self, response: Response, equation: Equation | None, start: Mapping[str, float]
    ) -> None:
        self.tilt_lag_s, self.thrust_lag_s = response.tilt_lag_s, response.thrust_lag_s
        self._response = response
        self._equation = equation
        unmeasured = [name for name in start if name not in INDEX]
        self._unmeasured = [start[name] for name in unmeasured]
        self._index = INDEX | {name: UNMEASURED + i for i, name in enumerate(unmeasured)}
        self._slots = [self._index[name] for name in equation.names] if equation else []
        self._start = start
        self._fine_s = min(self.tilt_lag_s, self.thrust_lag_s) / STEPS_PER_LAG
        self.rest((0.0, 0.0, 0.0))

    def rest(self, position: Vector, turn: float = 0.0, specific_thrust: float = GRAVITY) -> None:
        self._state = [*position, 0.0, 0.0, 0.0, 0.0, 0.0, turn, specific_thrust, 0.0]
        self._state += self._unmeasured
        self._origin = [0.0] * len(self._state)
        self._demand: Demand | None = None
        self._motion: Motion | None = None

    def to_start(self) -> None:
        self.rest((0.0, 0.0, 0.0))
        for name, value in self._start.items():
            self._state[self._index[name]] = value

    def advance(self, seconds: float, demand: Demand) -> None:
        ours = demand.disturbance is not None
        if ours and (self._demand is None or self._demand.disturbance is None):
            # The mission counts its position from wherever its commands take over.
            for name in ("forward", "right", "height"):
                self._origin[INDEX[name]] = self._state[INDEX[name]] - self._start.get(name, 0.0)
        self._demand, self._motion = demand, None
        longest_s = min(
            self._fine_s, EQUATION_STEP_S if ours and self._equation else LONGEST_STEP_S
        )
        count = math.ceil(seconds / longest_s - 1e-9)
        try:
            for _ in range(count):
                self._runge_kutta(seconds / count, demand)
        except (ValueError, OverflowError):
            self._state = [math.nan] * len(self._state)
        if not all(abs(value) < LARGEST_VALUE for value in self._state):
            raise BadInput(
                "the simulated state has diverged. Check the commands, and that the mission's "
                f"equation is defined there, with no time constant under {EQUATION_STEP_S} s."
            )

    def motion(self) -> Motion:
        if self._motion is None:
            s = self._state
            if self._demand is None:
                d = [*s[3:6], 0.0, 0.0, 0.0, 0.0, s[10], 0.0]
            else:
                d = self._rates(s, self._demand)
            self._motion = Motion(
                position=(s[0], s[1], s[2]),
                velocity=(d[0], d[1], d[2]),
                acceleration=(d[3], d[4], d[5]),
                angles=(s[6], s[7], s[8]),
                angle_rates=(d[6], d[7], d[8]),
                specific_thrust=s[9],
            )
        return self._motion

    def blown(self, air: Vector) -> Vector:
        drag_per_s = self._response.drag_per_s or USUAL_DRAG_PER_S
        return drag_per_s * air[0], drag_per_s * air[1], drag_per_s * air[2]

    def _runge_kutta(self, h: float, demand: Demand) -> None:
        s = self._state
        k1 = self._rates(s, demand)
        k2 = self._rates([v + h / 2 * k for v, k in zip(s, k1, strict=True)], demand)
        k3 = self._rates([v + h / 2 * k for v, k in zip(s, k2, strict=True)], demand)
        k4 = self._rates([v + h * k for v, k in zip(s, k3, strict=True)], demand)
        self._state = [
            v + h / 6 * (a + 2 * b + 2 * c + d)
            for v, a, b, c, d in zip(s, k1, k2, k3, k4, strict=True)
        ]

    def _rates(self, s: list[float], demand: Demand) -> list[float]:
        response, w = self._response, demand.disturbance
        # The scale is an error in our commands. The autopilot's own loops have trimmed it away.
        scale = 1.0 if w is None else response.thrust_scale
        thrust = scale * demand.specific_thrust + (1 - scale) * response.unscaled_thrust
        top = body_axes(s[6], s[7], s[8])[2]
        rates = [
            *s[3:6],
            s[9] * top[0] - response.drag_per_s * s[3],
            s[9] * top[1] - response.drag_per_s * s[4],
            s[9] * top[2] - response.drag_per_s * s[5] - GRAVITY,
            (demand.roll - s[6]) / self.tilt_lag_s,
            (demand.tilt - s[7]) / self.tilt_lag_s,
            wrapped(demand.turn - s[8]) / self.tilt_lag_s,
            (thrust - s[9]) / self.thrust_lag_s,
            -s[10] / self.tilt_lag_s,
            *[0.0] * len(self._unmeasured),
        ]
        for axis, lag_s in enumerate(response.slow_wind_s if w else ()):
            assert w is not None
            rates[3 + axis] += s[UNMEASURED + axis]
            rates[UNMEASURED + axis] = (w[3 + axis] - s[UNMEASURED + axis]) / lag_s
        for axis, acceleration in zip(response.disturbed_axes, w or (), strict=False):
            rates[3 + axis] += acceleration
        if w is not None and self._equation is not None:
            values = [s[slot] - self._origin[slot] for slot in self._slots]
            for slot, rate in zip(self._slots, self._equation.rates(values, demand), strict=True):
                rates[slot] = rate
        forward, right, up = self.blown(self.air)
        rates[3] += forward + self.push
        rates[4] += right
        rates[5] += up
        return rates
