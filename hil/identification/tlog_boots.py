"""The motion and the commands in anyone's `.tlog`, on the vehicle's clock."""

import numpy as np
from numpy.typing import NDArray

from hil import rotations
from hil.autopilot_logs.doubts import Doubt
from hil.identification.setpoints import (
    AIRBORNE_M,
    OBEYING_MODES,
    Boot,
    held_targets,
    upward_motion,
)
from hil.identification.tlog_doubts import tlog_doubts
from hil.series import Series
from onboard.flight_log.plain import wire_text
from onboard.flight_log.senders import Identity
from onboard.flight_log.tlog import Messages, Tlog
from uaro.arrays import Array
from uaro.errors import BadInput

_ARMED, _IN_AIR = 128, 2
_THRUST_OR_ATTITUDE_IGNORED = 64 | 128
_THRUST_AS_THRUST = 8  # in ArduCopter's GUID_OPTIONS


def tlog_boots(log: Tlog, vehicle: Identity) -> list[Boot]:
    _check_streams(log, vehicle)
    return [stretch.boot() for stretch in _stretches(log, vehicle)]


def doubts_around(log: Tlog, vehicle: Identity, time_s: float) -> list[Doubt]:
    """Those of the last boot whose clock passed `time_s`."""
    for stretch in reversed(_stretches(log, vehicle)):
        if len(stretch.clock_s) and stretch.clock_s.min() <= time_s <= stretch.clock_s.max():
            return stretch.doubts()
    return []


def _stretches(log: Tlog, vehicle: Identity) -> list["_Stretch"]:
    rows = log.rows("LOCAL_POSITION_NED", vehicle.sender)
    time_ms = log.decode("LOCAL_POSITION_NED", rows)["time_boot_ms"].astype(float)
    restarts = np.flatnonzero(np.diff(time_ms) < -1000)
    firsts, lasts = [0, *rows[restarts + 1]], [*rows[restarts], len(log.records)]
    edges = zip(map(int, firsts), map(int, lasts), strict=True)
    return [_Stretch(log, vehicle, first, last) for first, last in edges]


def _check_streams(log: Tlog, vehicle: Identity) -> None:
    sent = log.counts(vehicle.sender)
    missing = [] if {"ATTITUDE", "ATTITUDE_QUATERNION"} & set(sent) else ["ATTITUDE"]
    missing += [] if "LOCAL_POSITION_NED" in sent else ["LOCAL_POSITION_NED"]
    if "ATTITUDE_TARGET" not in sent and not len(log.rows("SET_ATTITUDE_TARGET")):
        missing.append("attitude and thrust setpoints (SET_ATTITUDE_TARGET or ATTITUDE_TARGET)")
    if missing:
        raise BadInput(f"it has no {' and no '.join(missing)}. Record those at 20 Hz or more.")


class _Stretch:
    """The records between two restarts of the vehicle's clock."""

    def __init__(self, log: Tlog, vehicle: Identity, first: int, last: int) -> None:
        self.log, self.vehicle, self.first, self.last = log, vehicle, first, last
        self.clock_rows, fixes = self._read("LOCAL_POSITION_NED")
        self.clock_s, self.arrival_s = fixes["time_boot_ms"] / 1e3, fixes.elapsed_s
        self.motion = upward_motion(self.clock_s, _floats(fixes, "x", "y", "z", "vx", "vy", "vz"))
        angles, turns = self._read("ATTITUDE")[1], self._read("ATTITUDE_QUATERNION")[1]
        if len(turns) > len(angles):
            leans = rotations.leans(_floats(turns, "q1", "q2", "q3", "q4"))
            self.tilt = Series.tidy(turns["time_boot_ms"] / 1e3, leans)
        else:
            leans = rotations.leans(rotations.quaternions(_floats(angles, "roll", "pitch", "yaw")))
            self.tilt = Series.tidy(angles["time_boot_ms"] / 1e3, leans)

    def boot(self) -> Boot:
        commands = self._setpoints(), self._targets()
        head = self.vehicle.autopilot, self.motion, self.tilt, *commands
        return Boot(*head, self._airborne, self._obeying, self.doubts())

    def doubts(self) -> list[Doubt]:
        def timed(name: str) -> tuple[Array, Messages]:
            messages = self._read(name)[1]
            return self._on_clock(messages), messages

        return list(tlog_doubts(timed))

    def _read(self, name: str, anyone: bool = False) -> tuple[NDArray[np.intp], Messages]:
        rows = self.log.rows(name, None if anyone else self.vehicle.sender)
        rows = rows[(self.first <= rows) & (rows <= self.last)]
        return rows, self.log.decode(name, rows)

    def _on_clock(self, messages: Messages) -> Array:
        return np.asarray(np.interp(messages.elapsed_s, self.arrival_s, self.clock_s))

    def _targets(self) -> Series:
        targets = self._read("ATTITUDE_TARGET")[1]
        return held_targets(targets["time_boot_ms"] / 1e3, _command_rows(targets))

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
        modes = np.isin(beats["custom_mode"], OBEYING_MODES[self.vehicle.autopilot])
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


def _floats(messages: Messages, *names: str) -> Array:
    with np.errstate(invalid="ignore"):
        values = np.column_stack([messages[name] for name in names]).astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def _command_rows(messages: Messages) -> Array:
    rows = np.column_stack([rotations.leans(_floats(messages, "q")), _floats(messages, "thrust")])
    rows[messages["type_mask"] & _THRUST_OR_ATTITUDE_IGNORED > 0] = np.nan
    return rows
