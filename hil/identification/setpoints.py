"""Tracks from anyone's log: where it flew with a sound estimate and obeyed a known setpoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.autopilot_logs.doubts import Doubt, within
from hil.identification import kinematics, left_out
from hil.identification.left_out import GUARD_S, LeftOut, Masks, Reason
from hil.identification.tracks import INTERVALS, SETTLE_S, Track, resample
from hil.series import Series, runs
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

LONGEST_GAP_S = 0.35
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
    doubts: Sequence[Doubt]

    def unusable(self, sent: bool, time_s: Array) -> Masks:
        measured = np.isin(time_s, self.motion.time_s)
        return unsound(self.motion, self.doubts, time_s) | {
            Reason.GROUND: ~self.airborne(time_s) | within(self._carried_s, time_s, GUARD_S),
            Reason.GAP: ~_fed(self.tilt, time_s) | ~(_fed(self.motion, time_s) | measured),
            Reason.STEEP: np.abs(self.tilt.at(time_s)).max(axis=1) >= STEEPEST_RAD,
            Reason.NO_SETPOINTS: ~self._commanded(sent, time_s),
        }

    def _commanded(self, sent: bool, time_s: Array) -> NDArray[np.bool_]:
        raw = self.setpoints if sent else self.targets
        if len(raw) < 2:
            return np.zeros(len(time_s), dtype=bool)
        if self.autopilot == "generic" and sent:
            # It keeps a command until the next, so one for each step is enough.
            return np.asarray((raw.time_s[0] <= time_s) & (time_s <= raw.time_s[-1]))
        if sent and self.autopilot in OBEYING_MODES:
            return _fed(raw, time_s) & self.obeying(time_s)
        return _fed(raw, time_s)

    @cached_property
    def _carried_s(self) -> Array:
        """A land detector takes any throttle for a take-off, and some logs have none."""
        time_s, sent = self.motion.time_s, not self.targets
        known = self._commanded(sent, time_s) & self.airborne(time_s)
        if not known.any():
            return np.empty((0, 2))
        lift = self._lift(self.targets or self.setpoints, time_s)
        velocity = Series(time_s, self.motion.values[:, 3:])
        return kinematics.carried(velocity, Series(time_s, lift[:, None]), known)

    def _lift(self, commands: Series, time_s: Array) -> Array:
        """The vertical part of the thrust, which is what ArduPilot is given."""
        thrust = commands.held_at(time_s)[:, -1]
        return thrust if self.autopilot == "ardupilot" else thrust / _boost(self.tilt.at(time_s))

    def left_out(self, sent: bool, tracks: Sequence[Track]) -> LeftOut:
        edges_s = np.union1d(self.motion.time_s, self.tilt.time_s)
        masks = self.unusable(sent, (edges_s[1:] + edges_s[:-1]) / 2)
        return left_out.tally(masks, np.diff(edges_s), sum(track.duration_s for track in tracks))

    def tracks(self, sent: bool, hover: float | None, step_s: float) -> Iterator[Track]:
        raw, time_s = self.setpoints if sent else self.targets, self.motion.time_s
        usable = left_out.usable(self.unusable(sent, time_s))
        if not usable.any():
            return
        thrust = raw.values[:, -1]
        hover = hover or float(np.median(self._lift(raw, time_s[usable])))
        if hover <= 0:
            return
        if self.autopilot == "ardupilot":
            # It raises the thrust with the tilt by itself.
            thrust = thrust * _boost(self.tilt.at(raw.time_s))
        commands = Series(
            raw.time_s, np.column_stack([raw.values[:, :-1], GRAVITY * thrust / hover])
        )
        joined = usable[:-1] & usable[1:] & (np.diff(time_s) <= LONGEST_GAP_S)
        for start_s, end_s in time_s[runs(joined)]:
            settle_s = _to_first_step(commands, start_s, end_s, step_s)
            span_s = start_s + settle_s % (step_s / INTERVALS), end_s
            settle_s -= span_s[0] - start_s
            if track := resample(self.motion, self.tilt, commands, span_s, step_s, settle_s):
                yield track

    def thrust_when_still(self) -> Array:
        targets = self.targets or self.setpoints
        masks = self.unusable(False, targets.time_s)
        # It may hover before it obeys, and a slow stream serves.
        del masks[Reason.NO_SETPOINTS], masks[Reason.GAP]
        still = left_out.usable(masks)
        for shift_s in (-0.5, 0.0, 0.5):
            speeds = self.motion.at(targets.time_s + shift_s)[:, 3:]
            still &= np.abs(speeds).max(axis=1) < STILL_M_S
        return targets.values[still, -1]


@dataclass(frozen=True)
class Commanded:
    tracks: list[Track]
    sent: bool  # whether they follow setpoints, or else targets
    hover_thrust: float | None  # None where the log has no hover to measure it in
    left_out: LeftOut


def commanded_tracks(boots: Sequence[Boot], step_s: float) -> Commanded:
    """Setpoints sent to the vehicle are preferred to the targets that it reports itself."""
    boots = [boot for boot in boots if len(boot.motion) > 1 and len(boot.tilt) > 1]
    generic = any(boot.autopilot == "generic" for boot in boots)
    hover = GENERIC_HOVER if generic else _hover_thrust(boots)
    for sent in (True, False) if any(boot.targets for boot in boots) else (True,):
        found = [list(boot.tracks(sent, hover, step_s)) for boot in boots]
        if any(found):
            break
    unused = [boot.left_out(sent, tracks) for boot, tracks in zip(boots, found, strict=True)]
    return Commanded([t for tracks in found for t in tracks], sent, hover, left_out.total(unused))


def unsound(motion: Series, doubts: Sequence[Doubt], time_s: Array) -> Masks:
    """Where the autopilot doubts its estimate, or the estimate contradicts itself."""
    masks = left_out.doubted(doubts, time_s)
    for reason, mask in kinematics.implausible(motion, time_s, LONGEST_GAP_S).items():
        masks[reason] = mask | masks.get(reason, False)
    return masks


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


def _boost(leans: Array) -> Array:
    """The thrust, over its vertical part. One huge value would swamp every later sum of thrusts."""
    slopes = np.tan(np.clip(leans, -STEEPEST_RAD, STEEPEST_RAD))
    return np.asarray(np.sqrt(1 + (slopes**2).sum(axis=1)))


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
