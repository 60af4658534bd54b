"""Tracks from anyone's log: where its vehicle was airborne and obeyed a known setpoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.identification.tracks import INTERVALS, Track, resample
from hil.series import Series
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

LONGEST_GAP_S = 0.35
SETTLE_S = 0.25
AIRBORNE_M = 0.5
STEEPEST_RAD = 1.0
FASTEST_M_S = 100.0
STILL_M_S = 0.2
GENERIC_HOVER = 0.5
OBEYING_MODES = {"ardupilot": (4, 20), "px4": (0x60000,)}

Condition = Callable[[Array], NDArray[np.bool_]]  # whether it held at each time


@dataclass(frozen=True)
class Boot:
    """What a log holds between two restarts of the vehicle's clock, on that clock."""

    autopilot: str
    motion: Series  # as `upward_motion` gives it
    tilt: Series  # the leans north and east
    setpoints: Series  # sent to the vehicle: two leans and a thrust, each held until the next
    targets: Series  # the same, as the vehicle reports them
    airborne: Condition
    obeying: Condition  # in the mode that follows `setpoints`

    def tracks(self, sent: bool, hover: float | None, step_s: float) -> Iterator[Track]:
        raw = self.setpoints if sent else self.targets
        if len(raw.time_s) < 2:
            return
        time_s = self.motion.time_s
        usable = self.airborne(time_s) & _fed(self.tilt, time_s)
        usable &= np.abs(self.tilt.at(time_s)).max(axis=1) < STEEPEST_RAD
        if self.autopilot == "generic" and sent:
            # It keeps a command until the next, so one for each step is enough.
            usable &= (raw.time_s[0] <= time_s) & (time_s <= raw.time_s[-1])
        else:
            usable &= _fed(raw, time_s)
        if sent and self.autopilot in OBEYING_MODES:
            usable &= self.obeying(time_s)
        if not usable.any():
            return
        thrust = raw.values[:, -1]
        hover = hover or float(np.median(raw.at(time_s[usable])[:, -1]))
        if hover <= 0:
            return
        if self.autopilot == "ardupilot":
            # It raises the thrust with the tilt by itself.
            thrust = thrust * np.sqrt(1 + (np.tan(self.tilt.at(raw.time_s)) ** 2).sum(axis=1))
        commands = Series(
            raw.time_s, np.column_stack([raw.values[:, :-1], GRAVITY * thrust / hover])
        )
        joined = usable[:-1] & usable[1:] & (np.diff(time_s) <= LONGEST_GAP_S)
        edges = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2)
        for start_s, end_s in time_s[edges]:
            settle_s = _to_first_step(commands, start_s, end_s, step_s)
            span_s = start_s + settle_s % (step_s / INTERVALS), end_s
            settle_s -= span_s[0] - start_s
            if track := resample(self.motion, self.tilt, commands, span_s, step_s, settle_s):
                yield track

    def thrust_when_still(self) -> Array:
        targets = self.targets or self.setpoints
        still = self.airborne(targets.time_s)
        for shift_s in (-0.5, 0.0, 0.5):
            speeds = self.motion.at(targets.time_s + shift_s)[:, 3:]
            still &= np.abs(speeds).max(axis=1) < STILL_M_S
        return targets.values[still, -1]


@dataclass(frozen=True)
class Commanded:
    tracks: list[Track]
    sent: bool  # whether they follow setpoints, or else targets
    hover_thrust: float | None  # None where the log has no hover to measure it in


def commanded_tracks(boots: Sequence[Boot], step_s: float) -> Commanded:
    """Setpoints sent to the vehicle are preferred to the targets that it reports itself."""
    boots = [boot for boot in boots if len(boot.motion) > 1 and len(boot.tilt) > 1]
    generic = any(boot.autopilot == "generic" for boot in boots)
    hover = GENERIC_HOVER if generic else _hover_thrust(boots)
    for sent in (True, False):
        tracks = [track for boot in boots for track in boot.tracks(sent, hover, step_s)]
        if tracks:
            break
    return Commanded(tracks, sent, hover)


def upward_motion(time_s: Array, north_east_down: Array) -> Series:
    """From rows of a position and a velocity."""
    values = north_east_down * [1, 1, -1, 1, 1, -1]
    values[(np.abs(values[:, 3:]) > FASTEST_M_S).any(axis=1)] = np.nan
    return Series.tidy(time_s, values)


def held_targets(time_s: Array, values: Array) -> Series:
    """From samples of a target, which changed at some time since the sample before."""
    seen = Series.tidy(time_s, values)
    waited_s = np.minimum(np.diff(seen.time_s, prepend=seen.time_s[:1]), LONGEST_GAP_S)
    return Series(seen.time_s - waited_s / 2, seen.values)


def _hover_thrust(boots: Sequence[Boot]) -> float | None:
    """As `uaro fly` measures it: the thrust that the autopilot reports while it stands still."""
    still = np.concatenate([[], *(boot.thrust_when_still() for boot in boots)])
    return float(still.mean()) if len(still) >= 10 and still.mean() > 0.05 else None


def _fed(series: Series, time_s: Array) -> NDArray[np.bool_]:
    """True where `time_s` lies between two rows that are close together."""
    edges = np.concatenate([[-np.inf], series.time_s, [np.inf]])
    after = np.searchsorted(edges, time_s, side="right")
    return np.asarray(edges[after] - edges[after - 1] <= LONGEST_GAP_S)


def _to_first_step(commands: Series, start_s: float, end_s: float, step_s: float) -> float:
    """Let steps begin where the thrust command jumps, if it has a rhythm, as in a plan."""
    inside = (start_s <= commands.time_s[1:]) & (commands.time_s[1:] <= end_s)
    jumps = np.diff(commands.values[:, -1])[inside] ** 2
    turns = np.exp(2j * np.pi * (commands.time_s[1:][inside] - start_s - SETTLE_S) / step_s)
    return float(SETTLE_S + np.angle(jumps @ turns) / (2 * np.pi) % 1 * step_s)
