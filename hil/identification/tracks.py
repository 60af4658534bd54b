"""Stretches of commanded flight, on an even grid of the vehicle's clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import Akima1DInterpolator

from hil.series import Series, runs
from onboard.flight_log import Flight
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY
from uaro.vehicle import Signal, Vehicle

INTERVALS = 25  # of the grid in one step of the mission
SETTLE_S = 0.25  # for the thrust, which nothing measures
# The signals of a track's positions, speeds and angles.
_PLANAR = ("forward", "height"), ("forward_speed", "climb_rate"), ("tilt",)
_SPATIAL = (
    ("forward", "right", "height"),
    ("forward_speed", "right_speed", "climb_rate"),
    ("tilt", "roll"),
)


@dataclass(frozen=True)
class Track:
    """n intervals of `interval_s`. The axes are one or two horizontal ones, and then up.

    A tilt is the lean of the thrust toward a horizontal axis. Steps start at multiples of
    `INTERVALS` from `first`; what lies before that only lets the thrust settle.
    """

    interval_s: float
    first: int
    position: Array  # (n + 1, axes)
    velocity: Array  # (n + 1, axes)
    tilt: Array  # (n + 1, axes − 1)
    tilt_command: Array  # (n, axes − 1)
    thrust_command: Array  # (n,) in m/s²
    start_thrust: float = GRAVITY
    as_flown: bool = False  # its steps are those of the plan that flew it
    hover_wind: Array | None = None  # (axes − 1,) as `fly` measured it before the manoeuvre, m/s²
    trimmed: bool = False  # `fly` cancelled that wind, and the tilts count from its trim
    wind: Array | None = None  # (axes − 1,) the steady wind that is taken to act, m/s²
    # What a controller that counts on noise was given at each sample, less the measurement.
    prediction_error: Array | None = None  # of positions, velocities and tilts
    start_s: float = 0.0  # on the vehicle's clock
    log: int = 0  # which of the logs it is from

    @property
    def duration_s(self) -> float:
        return self.interval_s * len(self.thrust_command)

    def starts(self, stride: int = INTERVALS) -> list[int]:
        return list(range(self.first, len(self.thrust_command) - INTERVALS + 1, stride))

    def parts(self, usable: NDArray[np.bool_]) -> list["Track"]:
        """Its runs of `usable` intervals that hold a step. The steps stay where they were."""
        parts = [self._part(int(begin), int(end)) for begin, end in runs(usable)]
        return [part for part in parts if part.starts()]

    def _part(self, begin: int, end: int) -> "Track":
        points, intervals = slice(begin, end + 1), slice(begin, end)
        part = replace(
            self,
            position=self.position[points],
            velocity=self.velocity[points],
            tilt=self.tilt[points],
            tilt_command=self.tilt_command[intervals],
            thrust_command=self.thrust_command[intervals],
        )
        if not begin:
            return part
        settled = math.ceil(SETTLE_S / self.interval_s)
        return replace(
            part,
            first=settled + (self.first - begin - settled) % INTERVALS,
            start_thrust=float(self.thrust_command[begin - 1]),
            prediction_error=None,
            start_s=self.start_s + begin * self.interval_s,
        )


def resample(
    motion: Series,
    tilt: Series,
    commands: Series,
    span_s: tuple[float, float],
    step_s: float,
    settle_s: float = 0.0,
    start_thrust: float = GRAVITY,
) -> Track | None:
    """`motion` holds positions and then velocities; `commands` tilts and then the thrust."""
    interval_s = step_s / INTERVALS
    count = math.floor((span_s[1] - span_s[0]) / interval_s + 1e-3)
    first = math.ceil(settle_s / interval_s - 1e-3)
    if count < first + INTERVALS:
        return None
    time_s = span_s[0] + interval_s * np.arange(count + 1)
    positions, velocities = (Series(motion.time_s, part) for part in np.hsplit(motion.values, 2))
    position, velocity = positions.at(time_s), _smoothly(velocities, time_s)
    held = commands.held_between(time_s)
    return Track(
        interval_s,
        first,
        position,
        velocity,
        tilt.at(time_s),
        held[:, :-1],
        held[:, -1],
        start_thrust,
        start_s=float(span_s[0]),
    )


def _smoothly(rows: Series, time_s: Array) -> Array:
    """Akima's curve. Straight lines would cut each bend short, which passes for less thrust."""
    first, last = np.searchsorted(rows.time_s, time_s[[0, -1]])
    near = slice(max(first - 1, 0), last + 1)
    if len(known_s := rows.time_s[near]) < 3:
        return rows.at(time_s)
    curve = Akima1DInterpolator(known_s, rows.values[near])
    return np.asarray(curve(np.clip(time_s, known_s[0], known_s[-1])))


def has_own_track(flight: Flight) -> bool:
    """Whether the plan's states and inputs include all of corridor-climb's, or of shaft-climb's."""
    vehicle = flight.plan.model.vehicle
    if vehicle is None:
        return False
    positions, speeds, angles = _names(vehicle)
    states, inputs = ({signal.name for signal in part} for part in (vehicle.states, vehicle.inputs))
    return states >= {*positions, *speeds, *angles} and inputs == {*angles, "specific_thrust"}


def own_tracks(flight: Flight, step_s: float) -> list[Track]:
    """The manoeuvre as the controller saw it, so that the lags include what the link adds."""
    model, vehicle = flight.plan.model, flight.plan.model.vehicle
    assert vehicle is not None and model.step_s is not None
    time_s = np.concatenate([flight.path_time_s, flight.time_s])
    seen = _rows(vehicle, np.vstack([flight.path, flight.states]))
    axes = len(_names(vehicle)[0])
    seen[:, :axes] -= _rows(vehicle, model.x0[None])[:, :axes]
    motion, tilt = (Series.tidy(time_s, part) for part in np.hsplit(seen, [2 * axes]))
    sent = _by_name(vehicle.inputs, flight.inputs)
    inputs = np.column_stack([*_leans(sent, vehicle), sent["specific_thrust"]])
    # Past a step that the journal lost, the command is not known.
    on_time = np.abs(np.diff(flight.time_s[:-1]) - model.step_s) < 1e-3
    whole = np.append(True, on_time)[: flight.steps] & np.isfinite(inputs).all(axis=1)
    count = np.append(whole, False).argmin()
    commands = Series.tidy(flight.time_s[:count], inputs[:count])
    if not (len(commands.time_s) and len(motion.time_s) and len(tilt.time_s)):
        return []
    # An abort ends the last step early, at a time that only the path's end tells.
    span_s = commands.time_s[0], min(commands.time_s[-1] + model.step_s, motion.time_s[-1])
    thrusts = _by_name(vehicle.states, flight.states).get("specific_thrust", [GRAVITY])
    start_thrust = float(np.nan_to_num(thrusts[0], nan=GRAVITY))
    track = resample(motion, tilt, commands, span_s, step_s, start_thrust=start_thrust)
    if track is None:
        return []
    as_flown, error = step_s == model.step_s, None
    if as_flown and model.uncertain:
        given = np.vstack([flight.given_states, flight.states[-1]])
        error = np.nan_to_num(_rows(vehicle, given) - _rows(vehicle, flight.states))
    wind = _hover_wind(flight)
    return [
        replace(
            track,
            as_flown=as_flown,
            hover_wind=None if wind is None else wind[: axes - 1],
            trimmed=wind is not None and vehicle.wind_allowance is not None,
            prediction_error=error,
        )
    ]


def _hover_wind(flight: Flight) -> Array | None:
    try:
        wind = np.array([flight.notes["steady_wind"][axis] for axis in ("forward", "right")], float)
    except (LookupError, TypeError, ValueError):
        return None
    return wind if np.isfinite(wind).all() else None


def _names(vehicle: Vehicle) -> tuple[Sequence[str], Sequence[str], Sequence[str]]:
    return _SPATIAL if vehicle.commands("roll") else _PLANAR


def _rows(vehicle: Vehicle, states: Array) -> Array:
    """Positions, velocities and tilts."""
    seen, (positions, speeds, _) = _by_name(vehicle.states, states), _names(vehicle)
    return np.column_stack(
        [*(seen[name] for name in (*positions, *speeds)), *_leans(seen, vehicle)]
    )


def _leans(signals: dict[str, Array], vehicle: Vehicle) -> list[Array]:
    tilt = signals["tilt"]
    if not vehicle.commands("roll"):
        return [tilt]
    return [tilt, np.arctan(np.tan(signals["roll"]) / np.cos(tilt))]


def _by_name(signals: Sequence[Signal], values: Array) -> dict[str, Array]:
    return {
        signal.name: (column - signal.offset) / signal.scale
        for signal, column in zip(signals, values.T, strict=False)
    }
