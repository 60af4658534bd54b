"""ArduPilot's records, whose names and units have changed over its versions, as a `History`."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray
from pymavlink import mavutil

from firmware_bridge.estimate import FIX_3D
from hil import geodesy, rotations
from hil.autopilot_logs import history
from hil.autopilot_logs.ardupilot_doubts import in_use, read_doubts
from hil.autopilot_logs.dataflash import DataFlash
from hil.autopilot_logs.history import Contents, Entry, History, Signals, States, series
from hil.series import Series
from onboard.flight_log.framing import release
from onboard.flight_log.senders import Identity
from onboard.flight_log.tlog import Sender

AUTOPILOT = 3  # in MAV_AUTOPILOT
GPS_EPOCH_UNIX_S = 315_964_800 - 18  # less the leap seconds up to 2017
WEEK_S = 7 * 86_400

_QUADROTOR, _HELICOPTER = 2, 4
_MAV_TYPES = {"Plane": 1, "Copter": _QUADROTOR, "Tracker": 5, "Blimp": 7, "Rover": 10, "Sub": 12}
_FRAME_CLASSES = {2: 13, 3: 14, 4: 14, 5: 13, 6: 4, 7: 15, 11: 4, 13: 4}  # to MAV_TYPE
_BANNER = re.compile(rf"(?:Ardu|APM:|Antenna)?({'|'.join(_MAV_TYPES)}) V\d")
_MOTION = ("PN", "PE", "PD", "VN", "VE", "VD")
_FILTERS = {3: "XKF", 2: "NKF", 1: "EKF"}  # by AHRS_EKF_TYPE
_ARMED, _DISARMED, _LANDED, _NOT_LANDED = 10, 11, 18, 28  # in EV
_SUBSYSTEMS = {
    2: "radio",
    3: "compass",
    5: "radio failsafe",
    6: "battery failsafe",
    7: "GPS failsafe",
    8: "ground station failsafe",
    9: "fence failsafe",
    10: "flight mode",
    11: "GPS",
    12: "crash check",
    15: "parachute",
    16: "EKF check",
    17: "EKF failsafe",
    18: "barometer",
    19: "CPU",
    20: "ADS-B failsafe",
    21: "terrain",
    22: "navigation",
    23: "terrain failsafe",
    24: "EKF primary",
    25: "thrust loss check",
    26: "sensor failsafe",
    27: "leak failsafe",
    28: "pilot input",
    29: "vibration failsafe",
    30: "internal error",
    31: "dead reckoning failsafe",
}


def read_history(data: NDArray[np.uint8]) -> History:
    log = DataFlash(data)
    names = [name for _, name in log.texts("PARM", "Name")]
    parameters = dict(zip(names, log.read("PARM", "Value").values[:, 0].tolist(), strict=False))
    texts = log.texts("MSG", "Message")
    banners = (_BANNER.match(text) for _, text in [*texts, *log.texts("VER", "FWS")])
    banner = next(filter(None, banners), None)
    family = banner[1] if banner else "Copter" if log.has("CTUN", "DCRt") else ""
    counts = log.counts()
    firmware = banner.string if banner else "ArduPilot"
    contents = Contents("DataFlash", firmware, len(data), log.damage, counts, _dropped(log))
    prefix = _filter(log, parameters)
    signals, states = _signals(log, prefix), _states(log)
    doubts = list(read_doubts(log, prefix, _first_instance(log, "GPS", "Status")))
    entries = [Entry(time_s, "text", text) for time_s, text in texts]
    entries += [*_errors(log), *history.refusals(log.read("MAVC", "Cmd", "Res"))]
    boot_unix_s = _boot_unix_s(log)
    release(data)
    return history.assemble(
        _identity(family, parameters, sum(counts.values())),
        contents,
        signals,
        states,
        entries,
        doubts,
        mavutil.mode_mapping_bynumber(_MAV_TYPES.get(family)) or {},
        log.span_s,
        boot_unix_s,
    )


def _identity(family: str, parameters: Mapping[str, float], records: int) -> Identity:
    whole = {name: int(value) for name, value in parameters.items() if value.is_integer()}
    mav_type = _MAV_TYPES.get(family, 0)
    if mav_type == _QUADROTOR:
        mav_type = _FRAME_CLASSES.get(whole.get("FRAME_CLASS", 1), _QUADROTOR)
        if "H_COL_MAX" in parameters:  # Before FRAME_CLASS, only a swashplate tells.
            mav_type = _HELICOPTER
    system = whole.get("MAV_SYSID", whole.get("SYSID_THISMAV", 1))
    return Identity(Sender(system, 1), records, mav_type, AUTOPILOT)


def _dropped(log: DataFlash) -> str:
    count = np.nanmax(log.read("DSF", "Dp").values[-1:], initial=0)
    return f"{count:,.0f} of its records" if count else ""


def _signals(log: DataFlash, prefix: str) -> Signals:
    # Since 4.6, ANG is the one that can be logged at the rate of the control loop.
    angles = max(("ATT", "ANG"), key=lambda name: log.counts().get(name, 0))
    aimed = _turns(log.read(angles, "DesRoll", "DesPitch", "DesYaw"))
    asked, thrust = _throttles(log)
    targets = Series.empty(5)
    if len(aimed) and len(asked := Series.tidy(asked.time_s, asked.values)):
        targets = series(aimed.time_s, aimed.values, asked.at(aimed.time_s))
    return Signals(
        motion=in_use(log, prefix, 1, *_MOTION) or _gps_motion(log),
        attitude=_turns(log.read(angles, "Roll", "Pitch", "Yaw")),
        targets=targets,
        setpoints=_setpoints(log),
        thrust=thrust,
        battery_v=_battery(log),
    )


def _turns(degrees: Series) -> Series:
    return Series(degrees.time_s, rotations.quaternions(np.radians(degrees.values[:, :3])))


def _first_instance(log: DataFlash, name: str, *fields: str) -> Series:
    rows = log.read(name, *fields)
    for instance in ("I", "Inst", "Instance"):
        if len(rows) and len(numbers := log.read(name, instance)):
            return rows.take(numbers.values[:, 0] == 0)
    return rows


def _filter(log: DataFlash, parameters: Mapping[str, float]) -> str:
    """How the records of the filter that flew the vehicle are named; empty if there are none."""
    chosen = _FILTERS.get(int(np.nan_to_num(parameters.get("AHRS_EKF_TYPE", 0))), "")
    return next(
        (name for name in (chosen, *_FILTERS.values()) if log.has(f"{name}1", *_MOTION)), ""
    )


def _gps_motion(log: DataFlash) -> Series:
    fixes = _first_instance(log, "GPS", "Status", "Lat", "Lng", "Alt", "Spd", "GCrs", "VZ")
    fixes = fixes.take(fixes.values[:, 0] >= FIX_3D)
    _, latitude, longitude, altitude, speed, course, sink = fixes.values.T
    north, east = geodesy.north_and_east(latitude, longitude)
    velocity = speed * np.cos(np.radians(course)), speed * np.sin(np.radians(course)), sink
    return series(fixes.time_s, north, east, altitude[:1] - altitude, *velocity)


def _throttles(log: DataFlash) -> tuple[Series, Series]:
    """A copter's thrust before its boost for the tilt, and any vehicle's after, as shares."""
    if log.has("CTUN", "ThI", "ThO"):
        return log.read("CTUN", "ThI"), log.read("CTUN", "ThO")
    if len(old := log.read("CTUN", "ThrOut", "AngBst")):  # up to Copter 3.3, in thousandths
        out, boost = old.values.T / 1e3
        return series(old.time_s, out - boost), series(old.time_s, out)
    percent = log.read("CTUN", "ThO") or log.read("CTUN", "ThrOut") or log.read("THR", "ThrOut")
    return Series.empty(), Series(percent.time_s, percent.values / 100)


def _setpoints(log: DataFlash) -> Series:
    rows = log.read("GUIA", "Roll", "Pitch", "Yaw", "Thrust", "RollRt", "PitchRt")
    thrust = rows.values[:, 3]
    # The thrust is zero where a climb rate was asked, and the angles are where only rates were.
    rates_only = ~rows.values[:, :3].any(axis=1) & rows.values[:, 4:].any(axis=1)
    thrust = np.where((thrust > 0) & ~rates_only, thrust, np.nan)
    return series(rows.time_s, _turns(rows).values, thrust)


def _battery(log: DataFlash) -> Series:
    rows = _first_instance(log, "BAT", "Volt") or log.read("CURR", "Volt")
    if log.has("CURR", "Vcc") or log.has("CURR", "Throttle"):  # up to Copter 3.3, in hundredths
        rows = Series(rows.time_s, rows.values / 100)
    return rows.take(rows.values[:, 0] > 0)


def _states(log: DataFlash) -> States:
    events = log.read("EV", "Id")

    def switched(on: int, off: int) -> Series:
        rows = events.take(np.isin(events.values[:, 0], (on, off)))
        return series(rows.time_s, rows.values == on)

    def from_the_start(changes: Series) -> Series:
        """Only changes are logged, so before the first the opposite held."""
        time_s = np.append(np.zeros(min(len(changes), 1)), changes.time_s)
        return Series(time_s, np.vstack([1 - changes.values[:1], changes.values]))

    arming = switched(_ARMED, _DISARMED) or log.read("ARM", "ArmState")
    return States(
        armed=log.read("STAT", "Armed") or from_the_start(arming),
        airborne=log.read("STAT", "isFlying") or from_the_start(switched(_NOT_LANDED, _LANDED)),
        mode=log.read("MODE", "Mode") or log.read("MODE", "ModeNum"),
    )


def _errors(log: DataFlash) -> Iterator[Entry]:
    for time_s, (subsystem, code) in history.whole_rows(log.read("ERR", "Subsys", "ECode")):
        name = _SUBSYSTEMS.get(subsystem, f"subsystem {subsystem}")
        yield Entry(time_s, "error", f"{name}: {f'code {code}' if code else 'cleared'}", code > 0)


def _boot_unix_s(log: DataFlash) -> float | None:
    fixes = log.read("GPS", "GWk", "GMS") or log.read("GPS", "Week", "TimeMS")
    fixes = fixes.take(fixes.values[:, 0] > 0)
    leads_s = GPS_EPOCH_UNIX_S + fixes.values @ [WEEK_S, 1e-3] - fixes.time_s
    return float(np.median(leads_s)) if len(fixes) else None
