"""Does anything within a route's sets explain its measurements? Its work does not grow in flight.

Over any window, Δv + drag Δp − scale ∫g is the sum of the wind, where g is the input behind a lag.
That sum is bounded, and so is its change from one half of a window to the other. Each test takes
the kindest constants and sensor errors, so a flight within the sets never fails one. A gust that
only just leaves them may pass. It is then caught if it takes the vehicle out of its sleeve.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array
from uaro.rounding import told_apart
from uaro.route.axis import Axis, P, V
from uaro.route.tube import Loop, Tube, bearings

WINDOWS = (1, 2, 4, 8, 16, 32)  # steps
LAGS = 5
PUSH_WINDOW = WINDOWS.index(4)
ROUNDING = 1e-6
_ROUGHER = "Wait for calmer air, or plan with more wind and slow_wind"
# Rows of a sample, after the position and the speed: the sums so far of the speed's trapezoids, of
# their error, and of g for each lag.
TRAPEZOIDS, DOUBT, INPUTS = 2, 3, slice(4, None)


@dataclass(frozen=True)
class Fault:
    cause: str
    steps: int = 0  # how long ago it may have begun
    of_sensor: bool = False  # so the true path is not known


class _AxisMonitor:
    """A copy that is made between steps goes on by itself."""

    def __init__(self, loop: Loop, directions: int, word: str) -> None:
        self._axis = axis = loop.axis
        self._word, h = word, axis.step_s
        self._lags_s = 1 / np.linspace(1 / axis.lag_s[1], 1 / axis.lag_s[0], LAGS)[:, None]
        self._kept = np.exp(-h / self._lags_s)
        self._weights, self._spans, self._winds = _tests(axis)
        self._sensed = np.abs(self._weights).sum(axis=1)
        self._first_thrust = loop.told_wind + loop.start[2] + loop.start[3]
        self._history = np.zeros((WINDOWS[-1] + 1, INPUTS.start + LAGS, directions))
        self.lagged = np.zeros((LAGS, directions))  # g
        self.push = np.zeros(directions)  # the wind of the last few steps, on the middle vehicle

    def take(self, k: int, y: Array, u: Array) -> Fault | None:
        """`u` is the input of the step before."""
        last, h = self._history[0], self._axis.step_s
        new = last.copy()
        new[:2] = y
        if k:
            change = (1 - self._kept) * (u - self.lagged)
            self.lagged = self.lagged + change
            new[INPUTS] += h * u - self._lags_s * change
            new[TRAPEZOIDS] += h * (last[V] + y[V]) / 2
            new[DOUBT] += self._trapezoid_doubt(k, change, y[V] - last[V])
        older = self._history[:-1] if k else np.broadcast_to(new, self._history[1:].shape)
        self._history = np.concatenate([new[None], older])
        sums = (self._weights @ self._history.reshape(len(older) + 1, -1)).reshape(-1, *new.shape)
        return self._jump(sums) or self._gust(k, sums) if k else None

    def _trapezoid_doubt(self, k: int, change: Array, speed_change: Array) -> float:
        """A trapezoid errs by h²/8 of the acceleration's range, at most."""
        axis, h = self._axis, self._axis.step_s
        first = self._first_thrust * math.exp(-(k - 1) * h / axis.lag_s[1])
        thrust = axis.scale[1] * math.sqrt((change**2).sum(axis=1).max()) + first
        wind = 2 * axis.slow_wind * h / axis.slow_wind_s
        drag = axis.drag[1] * (math.hypot(*speed_change) + 2 * axis.noise_m_s)
        # Twice that covers the lags between those that are tried, and the speed's own curve.
        return h**2 / 4 * (thrust + wind + drag)

    def _jump(self, sums: Array) -> Fault | None:
        axis, whole = self._axis, sums[: len(WINDOWS)]
        spans_s = self._spans[: len(WINDOWS)] * axis.step_s
        slips_m = np.sqrt(((whole[:, P] - whole[:, TRAPEZOIDS]) ** 2).sum(axis=1))
        allowed_m = 2 * axis.noise_m + spans_s * axis.noise_m_s + whole[:, DOUBT, 0] + ROUNDING
        if slips_m[i := (slips_m / allowed_m).argmax()] <= allowed_m[i]:
            return None
        slip, allowed = told_apart(slips_m[i], allowed_m[i], 3)
        return Fault(
            f"the {self._word} position moved {slip} m in {spans_s[i]:.1f} s that its "
            f"speed does not explain, and the plan allows {allowed} m. Check the "
            "position's source, or plan with more position_noise and speed_noise",
            WINDOWS[i],
            of_sensor=True,
        )

    def _gust(self, k: int, sums: Array) -> Fault | None:
        axis, h = self._axis, self._axis.step_s
        drag, scale = sum(axis.drag) / 2, sum(axis.scale) / 2
        winds = sums[:, V] + drag * sums[:, P] - scale * sums[:, INPUTS][:, LAGS // 2]
        self.push = winds[PUSH_WINDOW] / (min(k, WINDOWS[PUSH_WINDOW]) * h)
        sizes = np.sqrt((winds**2).sum(axis=1))
        along = (sums * (winds / np.maximum(sizes, ROUNDING)[:, None])[:, None]).sum(axis=2)
        inputs = along[:, INPUTS]
        between = np.abs(inputs[:, 2:] - 2 * inputs[:, 1:-1] + inputs[:, :-2]).max(axis=1) / 2
        least = along[:, V] + np.minimum(axis.drag[0] * along[:, P], axis.drag[1] * along[:, P])
        most = inputs.max(axis=1) + between
        least -= np.maximum(axis.scale[0] * most, axis.scale[1] * most)
        first = self._first_thrust * np.exp(np.minimum(self._spans - k, 0) * h / axis.lag_s[1])
        least -= (
            self._sensed * (axis.noise_m_s + axis.drag[1] * axis.noise_m) + first * axis.lag_s[1]
        )
        shares = np.where(self._spans <= k, least / (self._winds + ROUNDING), 0.0)
        if shares[i := shares.argmax()] <= 1:
            return None
        span_s = self._spans[i] * h
        what, seconds = f"averaged {{}} m/s² over {span_s:.1f} s", span_s
        if i >= len(WINDOWS):
            what, seconds = f"changed by {{}} m/s² within {span_s / 2:.1f} s", span_s / 2
        size = sizes[i] / seconds
        wind = f" (a wind of about {size / drag:.0f} m/s)" if drag else ""
        seen, allowed = told_apart(size, self._winds[i] / seconds, 1)
        return Fault(
            f"the {self._word} push of the air {what.format(seen)}{wind}, and the plan "
            f"allows {allowed}. {_ROUGHER}",
            int(self._spans[i]),
        )


def _tests(axis: Axis) -> tuple[Array, Array, Array]:
    """For each test: its weights on the samples, newest first; its steps; the wind's most sum."""
    samples, halves = np.eye(WINDOWS[-1] + 1), WINDOWS[:-1]
    weights = [samples[0] - samples[n] for n in WINDOWS]
    weights += [samples[0] - 2 * samples[n] + samples[2 * n] for n in halves]
    winds = [n * axis.step_s * (axis.gust + axis.slow_wind) for n in WINDOWS]
    for half_s in np.array(halves) * axis.step_s:
        drift = axis.slow_wind * -math.expm1(-half_s / axis.slow_wind_s)
        winds.append(2 * half_s * (axis.gust + drift))
    return np.array(weights), np.array([*WINDOWS, *(2 * n for n in halves)]), np.array(winds)


class RouteMonitor:
    def __init__(self, tube: Tube) -> None:
        self.flown_s = 0.0
        self._tube, self._bearings = tube, bearings(tube.course)
        self._axes = (
            _AxisMonitor(tube.level, 2, "level"),
            _AxisMonitor(tube.vertical, 1, "vertical"),
        )

    def copy(self) -> "RouteMonitor":
        twin = object.__new__(RouteMonitor)
        vars(twin).update(vars(self), _axes=tuple(map(copy.copy, self._axes)))
        return twin

    @property
    def push(self) -> Array:
        return np.concatenate([axis.push for axis in self._axes])

    @property
    def thrust(self) -> Array:
        """Of the middle vehicle."""
        return np.concatenate([axis.lagged[LAGS // 2] for axis in self._axes])

    def take(self, k: int, y: Array, u: Array) -> Fault | None:
        """The measurement at sample k, by kind and direction, and the input that led to it."""
        self.flown_s, (level, vertical) = k * self._tube.step_s, self._axes
        faults = level.take(k, y[:, :2], u[:2]), vertical.take(k, y[:, 2:], u[2:])
        found = sorted(filter(None, faults), key=lambda fault: not fault.of_sensor)
        return found[0] if found else self.outside(k, y) if k else self.start(y)

    def start(self, y: Array) -> Fault | None:
        off = y - [self._tube.places[0], np.zeros(3)]
        for (loop, own), word in zip(self._tube.loops, ("level", "in height"), strict=True):
            for kind, what, unit in (
                (P, "is {} from the first waypoint", "m"),
                (V, "moves at {}", "m/s"),
            ):
                if not (size := math.hypot(*off[kind, own])) <= loop.start[kind] + ROUNDING:
                    seen, allowed = told_apart(size, loop.start[kind], 2)
                    return Fault(
                        f"the vehicle {what.format(f'{seen} {unit}')}, {word}, and the plan "
                        f"allows {allowed} {unit} at its start"
                    )
        return None

    def outside(self, k: int, y: Array) -> Fault | None:
        tube = self._tube
        (cos, sin), (north, east, up) = self._bearings[tube.legs[k]], y[P] - tube.places[k]
        off, (least, most) = (
            np.array([cos * north + sin * east, cos * east - sin * north, up]),
            tube.sleeve.boxes[k],
        )
        along, across, up = np.maximum(least - off, off - most).clip(0).tolist()
        if (past_m := max(math.hypot(along, across) - tube.sleeve.radius_m, up)) > ROUNDING:
            return Fault(
                f"the vehicle was {past_m:.2f} m further from its planned place than any air "
                f"within the plan's sets can take it. {_ROUGHER}"
            )
        if k == tube.steps and (speed := math.hypot(*y[V])) > tube.sleeve.final_speed_m_s:
            return Fault(f"the vehicle still moved at {speed:.2f} m/s at the route's end")
        return None
