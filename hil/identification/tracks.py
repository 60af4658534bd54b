"""Stretches of commanded flight, on an even grid of the vehicle's clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.series import Series
from onboard.flight_log import Flight
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

INTERVALS = 25  # of the grid in one step of the mission
_STATES = ("forward", "forward_speed", "height", "climb_rate", "tilt")
_INPUTS = ("tilt", "specific_thrust")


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

    def starts(self, stride: int = INTERVALS) -> list[int]:
        return list(range(self.first, len(self.thrust_command) - INTERVALS + 1, stride))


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
    position, velocity = np.split(motion.at(time_s), 2, axis=1)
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
    )


def has_own_track(flight: Flight) -> bool:
    """Whether the plan's states and inputs include all of corridor-climb's."""
    vehicle = flight.plan.model.vehicle
    return (
        vehicle is not None
        and {signal.name for signal in vehicle.states} >= set(_STATES)
        and {signal.name for signal in vehicle.inputs} == set(_INPUTS)
    )


def own_tracks(flight: Flight, step_s: float) -> list[Track]:
    """The manoeuvre as the controller saw it, so that the lags include what the link adds."""
    model = flight.plan.model
    assert model.vehicle is not None and model.step_s is not None
    states = np.vstack([flight.path, flight.states])
    seen, sent = (
        {
            signal.name: (column - signal.offset) / signal.scale
            for signal, column in zip(signals, values.T, strict=True)
        }
        for signals, values in (
            (model.vehicle.states, states),
            (model.vehicle.inputs, flight.inputs),
        )
    )
    time_s = np.concatenate([flight.path_time_s, flight.time_s])
    names = ("forward", "height", "forward_speed", "climb_rate")
    motion = Series.tidy(time_s, np.stack([seen[name] for name in names], -1))
    tilt = Series.tidy(time_s, seen["tilt"][:, None])
    inputs = np.stack([sent[name] for name in _INPUTS], -1)
    # Past a step that the journal lost, the command is not known.
    on_time = np.abs(np.diff(flight.time_s[:-1]) - model.step_s) < 1e-3
    whole = np.append(True, on_time)[: flight.steps] & np.isfinite(inputs).all(axis=1)
    count = np.append(whole, False).argmin()
    commands = Series.tidy(flight.time_s[:count], inputs[:count])
    if not (len(commands.time_s) and len(motion.time_s) and len(tilt.time_s)):
        return []
    # An abort ends the last step early, at a time that only the path's end tells.
    span_s = commands.time_s[0], min(commands.time_s[-1] + model.step_s, motion.time_s[-1])
    start_thrust = seen.get("specific_thrust", np.full(len(states), np.nan))[len(flight.path)]
    start_thrust = float(np.nan_to_num(start_thrust, nan=GRAVITY))
    track = resample(motion, tilt, commands, span_s, step_s, start_thrust=start_thrust)
    return [] if track is None else [replace(track, as_flown=step_s == model.step_s)]
