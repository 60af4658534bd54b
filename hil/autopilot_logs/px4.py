"""PX4's topics, whose fields have changed over its versions, as a `History`."""

import contextlib
import io
import re
from collections.abc import Iterator

import numpy as np
import pyulog
from numpy.typing import NDArray
from pyulog.px4_events import PX4Events

from hil import rotations
from hil.autopilot_logs import history, px4_doubts, ulog
from hil.autopilot_logs.history import Contents, Entry, History, Signals, States, series
from hil.autopilot_logs.px4_topics import Topics
from hil.series import Series
from onboard.flight_log.senders import Identity
from onboard.flight_log.tlog import Sender
from uaro.arrays import Array

AUTOPILOT = 12  # in MAV_AUTOPILOT
ARMED = 2
SAME_MOMENT_US = 100_000
TOPICS = (
    "battery_status",
    "event",
    px4_doubts.SELECTOR,
    "sensor_gps",
    "vehicle_attitude",
    "vehicle_attitude_setpoint",
    "vehicle_command_ack",
    "vehicle_gps_position",
    "vehicle_land_detected",
    "vehicle_local_position",
    "vehicle_status",
)
NAV_STATES = {
    0: "Manual",
    1: "Altitude",
    2: "Position",
    3: "Mission",
    4: "Hold",
    5: "Return",
    10: "Acro",
    12: "Descend",
    13: "Termination",
    14: "OFFBOARD",
    15: "Stabilized",
    17: "Takeoff",
    18: "Land",
    19: "Follow",
    20: "Precision land",
    21: "Orbit",
    22: "VTOL takeoff",
}
_SEVERITIES = ("EMERGENCY", "ALERT", "CRITICAL", "ERROR", "WARNING", "NOTICE", "INFO", "DEBUG")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # for the console
_MOTION = {
    "x": "xy_valid",
    "y": "xy_valid",
    "z": "z_valid",
    "vx": "v_xy_valid",
    "vy": "v_xy_valid",
    "vz": "v_z_valid",
}


def read_history(data: NDArray[np.uint8]) -> History:
    parsed = ulog.parse(data, TOPICS, whole=[px4_doubts.STATUS])
    log, topics = parsed.log, Topics(parsed.log)
    answers = topics.read("vehicle_command_ack", "command", "result")
    contents = Contents(
        "ULog", _firmware(log), len(data), parsed.damage, parsed.counts, _dropped(log)
    )
    return history.assemble(
        _identity(log, sum(parsed.counts.values())),
        contents,
        _signals(topics),
        _states(topics),
        [*_texts(log), *history.refusals(answers), *_faults(log, topics)],
        px4_doubts.read_doubts(topics),
        NAV_STATES,
        (_start_s(log, topics), log.last_timestamp / 1e6),
        _boot_unix_s(topics),
    )


def _start_s(log: pyulog.ULog, topics: Topics) -> float:
    """The header's, unless the attitudes show that it is damaged or was never set."""
    stated_s, time_s = float(log.start_timestamp / 1e6), topics.times_s("vehicle_attitude")
    if len(time_s) and not stated_s <= np.median(time_s) < stated_s + history.LONGEST_S:
        return float(np.median(time_s[:3]))
    return stated_s


def _identity(log: pyulog.ULog, records: int) -> Identity:
    def parameter(name: str, default: int) -> int:
        value = log.initial_parameters.get(name)
        return value if isinstance(value, int) else default

    sender = Sender(parameter("MAV_SYS_ID", 1), parameter("MAV_COMP_ID", 1))
    return Identity(sender, records, parameter("MAV_TYPE", 0), AUTOPILOT)


def _firmware(log: pyulog.ULog) -> str:
    text, release = "PX4", log.msg_info_dict.get("ver_sw_release")
    if isinstance(release, int) and release:
        major, minor, patch, kind = log.get_version_info()
        text += f" v{major}.{minor}.{patch}{'' if kind == 0xFF else '-dev'}"
    board = log.msg_info_dict.get("ver_hw")
    return f"{text} on {board}" if board else text


def _dropped(log: pyulog.ULog) -> str:
    total_ms = sum(dropout.duration for dropout in log.dropouts)
    return f"{total_ms:,} ms of data" if total_ms else ""


def _signals(topics: Topics) -> Signals:
    motion = topics.read("vehicle_local_position", *_MOTION)
    motion.values[topics.read("vehicle_local_position", *_MOTION.values()).values == 0] = np.nan
    battery = topics.read("battery_status", "voltage_v")
    aim = "vehicle_attitude_setpoint"
    # Up to v1.8 the thrust was one number.
    scalar, vector = topics.read(aim, "thrust"), topics.read(aim, *_indexed("thrust_body", 3))
    upward = np.fmax(scalar.values[:, 0], -vector.values[:, 2])
    total = np.fmax(scalar.values[:, 0], np.linalg.norm(vector.values, axis=1))
    aimed = _turns(topics, aim, "q_d", "_body")
    return Signals(
        motion=motion,
        attitude=_turns(topics, "vehicle_attitude", "q", ""),
        targets=series(aimed.time_s, aimed.values, np.where(upward > 0, upward, np.nan)),
        setpoints=Series.empty(5),  # those of OFFBOARD are among the targets
        thrust=series(aimed.time_s, total),
        battery_v=battery.take(battery.values[:, 0] > 0),
    )


def _turns(topics: Topics, topic: str, quaternion: str, suffix: str) -> Series:
    """Early versions leave the quaternion at zero where they give angles."""
    given = topics.read(topic, *_indexed(quaternion, 4))
    angles = topics.read(topic, *(f"{name}{suffix}" for name in ("roll", "pitch", "yaw")))
    turns = rotations.only_unit(given.values)
    unset = np.isnan(turns[:, 0])
    turns[unset] = rotations.quaternions(angles.values[unset])
    return Series(given.time_s, turns)


def _indexed(name: str, count: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(count)]


def _states(topics: Topics) -> States:
    arming = topics.read("vehicle_status", "arming_state")
    ground = topics.read("vehicle_land_detected", "landed", "maybe_landed")
    return States(
        armed=series(arming.time_s, arming.values == ARMED),
        airborne=series(ground.time_s, ~(ground.values == 1).any(axis=1)),
        mode=topics.read("vehicle_status", "nav_state"),
    )


def _texts(log: pyulog.ULog) -> Iterator[Entry]:
    said = _events(log)
    tagged = [text for texts in log.logged_messages_tagged.values() for text in texts]
    moments = {time_us // SAME_MOMENT_US for time_us, _, _ in said}
    said += [
        (text.timestamp, text.log_level_str(), text.message)
        for text in [*log.logged_messages, *tagged]
        # A text that ends in a tab repeats an event, if that could be read.
        if not (text.message.endswith("\t") and text.timestamp // SAME_MOMENT_US in moments)
    ]
    for time_us, level, message in said:
        alarming = level in _SEVERITIES[: history.WARNING_SEVERITY + 1]
        yield Entry(int(time_us) / 1e6, level.lower(), _COLOUR.sub("", message).strip(), alarming)


def _events(log: pyulog.ULog) -> list[tuple[int, str, str]]:
    """Since v1.13 many warnings are numbered events, and the log may carry their wording."""
    if "metadata_events" not in log.msg_info_multiple_dict:
        return []
    events = PX4Events()
    events.set_default_json_definitions_cb(lambda _: None)  # or it would download them
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            found = events.get_logged_events(log)
        except Exception:  # damaged wording fails in many ways, and the texts remain
            return []
    return [(int(at), level, text) for at, level, text in found if "[Unknown event" not in text]


def _faults(log: pyulog.ULog, topics: Topics) -> Iterator[Entry]:
    """The crash reports that were appended. Their place is the log's end."""
    ends_s = topics.times_s("vehicle_attitude")[-1:].tolist()
    for parts in log.msg_info_multiple_dict.get("hardfault_plain", []):
        lines = [line.strip() for line in "".join(map(str, parts)).splitlines()]
        cause = next((line for line in lines if line.startswith("Type:")), "")
        text = f"the autopilot crashed. {cause}".strip()
        yield Entry(max(ends_s, default=0.0), "fault", text, True)


def _boot_unix_s(topics: Topics) -> float | None:
    for topic in ("vehicle_gps_position", "sensor_gps"):
        fixes = topics.read(topic, "time_utc_usec")
        leads_s: Array = (fixes.values[:, 0] / 1e6 - fixes.time_s)[fixes.values[:, 0] > 0]
        if len(leads_s):
            return float(np.median(leads_s))
    return None
