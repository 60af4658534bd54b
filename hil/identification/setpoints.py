"""Tracks from anyone's `.tlog`: where its vehicle was airborne and obeyed a known setpoint."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.identification.tracks import INTERVALS, Series, Track, resample
from onboard.flight_log.plain import wire_text
from onboard.flight_log.senders import Identity
from onboard.flight_log.tlog import Messages, Tlog
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.models.corridor_climb import GRAVITY

LONGEST_GAP_S = 0.35
SETTLE_S = 0.25
AIRBORNE_M = 0.5
STEEPEST_RAD = 1.0
FASTEST_M_S = 100.0
STILL_M_S = 0.2
GENERIC_HOVER = 0.5

_ARMED, _IN_AIR = 128, 2
_THRUST_OR_ATTITUDE_IGNORED = 64 | 128
_THRUST_AS_THRUST = 8  # in ArduCopter's GUID_OPTIONS
_OBEYING_MODES = {"ardupilot": (4, 20), "px4": (0x60000,)}


@dataclass(frozen=True)
class Commanded:
    tracks: list[Track]
    source: str  # the message that held the setpoints
    hover_thrust: float | None  # None where the log has no hover to measure it in


def commanded_tracks(log: Tlog, vehicle: Identity, step_s: float) -> Commanded:
    """Setpoints sent to the vehicle are preferred to the targets that it reports itself."""
    _check_streams(log, vehicle)
    boots = list(_boots(log, vehicle))
    hover = GENERIC_HOVER if vehicle.autopilot == "generic" else _hover_thrust(boots)
    for source in ("SET_ATTITUDE_TARGET", "ATTITUDE_TARGET"):
        tracks = [track for boot in boots for track in boot.tracks(source, hover, step_s)]
        if tracks:
            break
    return Commanded(tracks, source, hover)


def _check_streams(log: Tlog, vehicle: Identity) -> None:
    sent = log.counts(vehicle.sender)
    missing = [] if {"ATTITUDE", "ATTITUDE_QUATERNION"} & set(sent) else ["ATTITUDE"]
    missing += [] if "LOCAL_POSITION_NED" in sent else ["LOCAL_POSITION_NED"]
    if "ATTITUDE_TARGET" not in sent and not len(log.rows("SET_ATTITUDE_TARGET")):
        missing.append("attitude and thrust setpoints (SET_ATTITUDE_TARGET or ATTITUDE_TARGET)")
    if missing:
        raise BadInput(f"it has no {' and no '.join(missing)}. Record those at 20 Hz or more.")


def _boots(log: Tlog, vehicle: Identity) -> Iterator["_Boot"]:
    rows = log.rows("LOCAL_POSITION_NED", vehicle.sender)
    time_ms = log.decode("LOCAL_POSITION_NED", rows)["time_boot_ms"].astype(float)
    restarts = np.flatnonzero(np.diff(time_ms) < -1000)
    firsts, lasts = [0, *rows[restarts + 1]], [*rows[restarts], len(log.records)]
    for first, last in zip(firsts, lasts, strict=True):
        boot = _Boot(log, vehicle, int(first), int(last))
        if len(boot.motion.time_s) > 1 and len(boot.tilt.time_s) > 1:
            yield boot


def _hover_thrust(boots: list["_Boot"]) -> float | None:
    """As `uaro fly` measures it: the thrust that the autopilot reports while it stands still."""
    still = np.concatenate([[], *(boot.thrust_when_still() for boot in boots)])
    return float(still.mean()) if len(still) >= 10 and still.mean() > 0.05 else None


class _Boot:
    """The records between two restarts of the vehicle's clock."""

    def __init__(self, log: Tlog, vehicle: Identity, first: int, last: int) -> None:
        self.log, self.vehicle, self.first, self.last = log, vehicle, first, last
        self.clock_rows, fixes = self._read("LOCAL_POSITION_NED")
        self.clock_s, self.arrival_s = fixes["time_boot_ms"] / 1e3, fixes.elapsed_s
        values = _floats(fixes, "x", "y", "z", "vx", "vy", "vz") * [1, 1, -1, 1, 1, -1]
        values[(np.abs(values[:, 3:]) > FASTEST_M_S).any(axis=1)] = np.nan
        self.motion = Series.tidy(self.clock_s, values)
        angles, turns = self._read("ATTITUDE")[1], self._read("ATTITUDE_QUATERNION")[1]
        if len(turns) > len(angles):
            leans = _leans(_floats(turns, "q1", "q2", "q3", "q4"))
            self.tilt = Series.tidy(turns["time_boot_ms"] / 1e3, leans)
        else:
            leans = _leans(_quaternions(_floats(angles, "roll", "pitch", "yaw")))
            self.tilt = Series.tidy(angles["time_boot_ms"] / 1e3, leans)

    def tracks(self, source: str, hover: float | None, step_s: float) -> Iterator[Track]:
        sent = source == "SET_ATTITUDE_TARGET"
        raw = self._setpoints() if sent else self._targets()
        if len(raw.time_s) < 2:
            return
        time_s = self.motion.time_s
        usable = self._airborne(time_s) & _fed(self.tilt, time_s)
        usable &= np.abs(self.tilt.at(time_s)).max(axis=1) < STEEPEST_RAD
        if self.vehicle.autopilot == "generic" and sent:
            # It keeps a command until the next, so one for each step is enough.
            usable &= (raw.time_s[0] <= time_s) & (time_s <= raw.time_s[-1])
        else:
            usable &= _fed(raw, time_s)
        if sent and self.vehicle.autopilot in _OBEYING_MODES:
            usable &= self._obeying(time_s)
        if not usable.any():
            return
        thrust = raw.values[:, -1]
        hover = hover or float(np.median(raw.at(time_s[usable])[:, -1]))
        if hover <= 0:
            return
        if self.vehicle.autopilot == "ardupilot":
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
        targets = self._targets()
        if not len(targets.time_s):
            targets = self._setpoints()
        still = self._airborne(targets.time_s)
        for shift_s in (-0.5, 0.0, 0.5):
            speeds = self.motion.at(targets.time_s + shift_s)[:, 3:]
            still &= np.abs(speeds).max(axis=1) < STILL_M_S
        return targets.values[still, -1]

    def _read(self, name: str, anyone: bool = False) -> tuple[NDArray[np.intp], Messages]:
        rows = self.log.rows(name, None if anyone else self.vehicle.sender)
        rows = rows[(self.first <= rows) & (rows <= self.last)]
        return rows, self.log.decode(name, rows)

    def _on_clock(self, messages: Messages) -> Array:
        return np.asarray(np.interp(messages.elapsed_s, self.arrival_s, self.clock_s))

    def _targets(self) -> Series:
        targets = self._read("ATTITUDE_TARGET")[1]
        seen = Series.tidy(targets["time_boot_ms"] / 1e3, _command_rows(targets))
        # These are samples of a target that changed at some time since the sample before.
        waited_s = np.minimum(np.diff(seen.time_s, prepend=seen.time_s[:1]), LONGEST_GAP_S)
        return Series(seen.time_s - waited_s / 2, seen.values)

    def _setpoints(self) -> Series:
        rows, sent = self._read("SET_ATTITUDE_TARGET", anyone=True)
        stamp_s = sent["time_boot_ms"] / 1e3
        after = np.searchsorted(self.clock_rows, rows)
        before_s, after_s = (self.clock_s.take(after + at, mode="clip") for at in (-1, 0))
        # A sender's stamps are on a clock of its own, unless they fit between the vehicle's.
        fresh = np.diff(stamp_s, prepend=-1) != 0
        fitting = fresh & (before_s <= stamp_s) & (stamp_s <= after_s)
        stamped = self.vehicle.autopilot == "generic" or fitting.sum() > 0.9 * fresh.sum()
        time_s = np.maximum(stamp_s, before_s) if stamped else self._on_clock(sent)
        ours = np.isin(sent["target_system"], (0, self.vehicle.sender.system))
        ours &= self._thrust_is_thrust(rows)
        return Series.tidy(time_s[ours], _command_rows(sent)[ours])

    def _thrust_is_thrust(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """ArduCopter reads `thrust` as a climb rate unless told otherwise."""
        if self.vehicle.autopilot != "ardupilot":
            return np.ones(len(rows), dtype=bool)
        at, values = self._read("PARAM_VALUE")
        named = np.array([wire_text(name) == "GUID_OPTIONS" for name in values["param_id"]], bool)
        if named.any():
            options = _floats(values, "param_value")[named, 0]
            current = options.take(np.searchsorted(at[named], rows) - 1, mode="clip")
            return np.asarray(current // _THRUST_AS_THRUST % 2 == 1)
        # The parameter is not in the log, but a thrust comes back unchanged in the target.
        targets, sent = self._targets(), self.log.decode("SET_ATTITUDE_TARGET", rows)
        if not (len(targets.time_s) and len(rows)):
            return np.ones(len(rows), dtype=bool)
        gaps = np.abs(targets.at(self._on_clock(sent))[:, -1] - _floats(sent, "thrust")[:, 0])
        return np.full(len(rows), np.median(gaps) < 0.01)

    def _obeying(self, time_s: Array) -> NDArray[np.bool_]:
        beats = self._read("HEARTBEAT")[1]
        modes = np.isin(beats["custom_mode"], _OBEYING_MODES[self.vehicle.autopilot])
        return _throughout(self._on_clock(beats), modes, time_s)

    def _airborne(self, time_s: Array) -> NDArray[np.bool_]:
        beats, landed = self._read("HEARTBEAT")[1], self._read("EXTENDED_SYS_STATE")[1]
        armed = _throughout(self._on_clock(beats), beats["base_mode"] & _ARMED > 0, time_s)
        if self.vehicle.autopilot == "generic":
            return np.ones(len(time_s), dtype=bool)
        if landed["landed_state"].any():
            flying = landed["landed_state"] == _IN_AIR
            return armed & _throughout(self._on_clock(landed), flying, time_s)
        return armed & (self.motion.at(time_s)[:, 2] > AIRBORNE_M)


def _throughout(said_s: Array, flags: NDArray[np.bool_], time_s: Array) -> NDArray[np.bool_]:
    """True where the reports on both sides say so, or where nothing was ever reported."""
    if not len(flags):
        return np.ones(len(time_s), dtype=bool)
    after = np.searchsorted(said_s, time_s)
    return np.asarray(flags.take(after - 1, mode="clip") & flags.take(after, mode="clip"))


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


def _floats(messages: Messages, *names: str) -> Array:
    with np.errstate(invalid="ignore"):
        values = np.column_stack([messages[name] for name in names]).astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def _command_rows(messages: Messages) -> Array:
    rows = np.column_stack([_leans(_floats(messages, "q")), _floats(messages, "thrust")])
    rows[messages["type_mask"] & _THRUST_OR_ATTITUDE_IGNORED > 0] = np.nan
    return rows


def _quaternions(angles: Array) -> Array:
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    return np.column_stack([w, x, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy])


def _leans(quaternions: Array) -> Array:
    """How far the thrust leans north and east. Yaw then drops out of the fit."""
    w, x, y, z = quaternions.T
    up = w * w - x * x - y * y + z * z
    leans = np.column_stack(
        [np.arctan2(-2 * (x * z + w * y), up), np.arctan2(-2 * (y * z - w * x), up)]
    )
    return np.where(np.abs((quaternions**2).sum(axis=1) - 1)[:, None] < 0.05, leans, np.nan)
