"""What one vehicle has said, as typed values. Its messages go no further than this."""

import functools
import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from firmware_bridge.estimate import Accuracy, Estimate
from firmware_bridge.evidence import Evidence, announces_reset, blur_m, unexplained
from firmware_bridge.frames import Attitude, Fix, Home, Position, turn_between
from firmware_bridge.framing import Frame

HISTORY = 512  # of each stream: ten seconds at 50 Hz
WRAP_S = 2**32 / 1e3  # of `time_boot_ms`: 49.7 days
RESET_JUMP_M = 0.3
RESET_JUMP_RAD = 0.2
MAX_TURN_RAD_S = 3.0
STEEP_PITCH_RAD = 1.0  # Yaw swings as the nose passes the vertical.
TEXT_CHUNK_CHARACTERS = 50

ARMED_FLAG = 128
CRITICAL_STATES = (5, 6, 8)  # MAV_STATE: critical, emergency, flight termination
RECEIVER_BIT = 1 << 16
PREARM_CHECK_BIT = 1 << 28
ON_GROUND, IN_AIR = 1, 2


@dataclass(frozen=True)
class Throttle:
    """The collective thrust that the autopilot asks of itself, from 0 to 1."""

    time_s: float
    value: float


@dataclass(frozen=True)
class Status:
    """Who is flying, as a heartbeat tells it."""

    mode: int
    armed: bool
    failsafe: bool = False


class Telemetry:
    """Every `time_s` is on the vehicle's clock. Counters only rise, so a reader can compare."""

    def __init__(self) -> None:
        self.statuses = [Status(0, False)]  # every change, so that a brief one is not missed
        self.mode_reports = 0
        self.reboots = 0
        self.resets = 0
        self.last_reset = ""
        self.states = 0  # the times for which both position and attitude have come
        self.firmware: tuple[int, int, int] | None = None
        self.counts: Counter[int] = Counter()  # frames by message id
        # By command, the number of its last acknowledgement among all, and its MAV_RESULT.
        self.results: dict[int, tuple[int, int]] = {}
        self.texts: deque[str] = deque(maxlen=HISTORY)
        self.positions: deque[Position] = deque(maxlen=HISTORY)
        self.attitudes: deque[Attitude] = deque(maxlen=HISTORY)
        self.throttles: deque[Throttle] = deque(maxlen=HISTORY)
        self._forget()

    def _forget(self) -> None:
        self.checks_pass = False
        self.has_sticks = False
        self.home: Home | None = None
        self.fix: Fix | None = None
        self.fence_breached = False
        self.estimate: Estimate | None = None
        self.on_ground: bool | None = None
        self.not_in_air_s = -math.inf  # when it was last landed, taking off or landing
        self.altitude_m: float | None = None  # above sea level
        self.clock_s: float | None = None  # the last answer to TIMESYNC, which never wraps
        self._estimator_accuracy: Accuracy | None = None
        self.receiver_accuracy: Accuracy | None = None
        self._reset_counter: int | None = None
        self._unpaired: set[type] = set()
        self.evidence = Evidence(deque(), deque(), deque()).with_room(HISTORY)
        self._text = ""
        for history in (self.positions, self.attitudes, self.throttles):
            history.clear()

    @property
    def mode(self) -> int:
        return self.statuses[-1].mode

    @property
    def armed(self) -> bool:
        return self.statuses[-1].armed

    @property
    def has_home(self) -> bool:
        return self.home is not None

    @property
    def accuracy(self) -> Accuracy | None:
        """The newest figures: the estimator's, or failing those the satellite receiver's."""
        return self._estimator_accuracy or self.receiver_accuracy

    @property
    def on_globe(self) -> bool:
        """Whether it has given a place on the globe. PX4 up to 1.15 claims one indoors too."""
        return self.altitude_m is not None

    @property
    def state_time_s(self) -> float:
        """The newest time for which both position and attitude are known."""
        if not (self.positions and self.attitudes):
            return -math.inf
        return min(self.positions[-1].time_s, self.attitudes[-1].time_s)

    def stamp_s(self, frame: Frame) -> float | None:
        """When the state in `frame` was measured, if it holds one."""
        is_state = frame.name in ("ATTITUDE", "LOCAL_POSITION_NED")
        return self._time_s(frame.message) if is_state else None

    def read(self, frame: Frame) -> None:
        self.counts[frame.message_id] += 1
        reader = getattr(self, f"_read_{frame.name.lower()}", None)
        if reader:
            reader(frame.message)

    def keep_evidence(self) -> Evidence:
        """The last seconds of it, and all that comes from now until a reboot."""
        self.evidence = self.evidence.with_room(None)
        return self.evidence

    def read_past_mode(self, mode: int) -> None:
        """The vehicle has been in `mode`, though a later report has already come."""
        self.statuses += [Status(mode, self.armed), self.statuses[-1]]

    def restart(self) -> None:
        """The autopilot has rebooted."""
        self.reboots += 1
        self._forget()

    def _time_s(self, message: Any) -> float:
        time_s = float(message.time_boot_ms / 1e3)
        near_s = self.clock_s or (self.attitudes[-1].time_s if self.attitudes else time_s)
        return time_s + WRAP_S * round((near_s - time_s) / WRAP_S)

    def _count_state(self, part: Position | Attitude) -> None:
        self._unpaired.add(type(part))
        if len(self._unpaired) == 2:
            self.states += 1
            self._unpaired.clear()

    def _reset(self, what: str) -> None:
        self.resets += 1
        self.last_reset = what

    def _report(self, status: Status) -> None:
        self.mode_reports += 1
        if status != self.statuses[-1]:
            self.statuses.append(status)

    def _read_heartbeat(self, message: Any) -> None:
        armed = bool(message.base_mode & ARMED_FLAG)
        self._report(Status(message.custom_mode, armed, message.system_status in CRITICAL_STATES))

    def _read_current_mode(self, message: Any) -> None:
        # It has no word on a failsafe, so that of an unchanged mode stands.
        if message.custom_mode != self.mode:
            unintended = message.intended_custom_mode not in (0, message.custom_mode)
            self._report(Status(message.custom_mode, self.armed, unintended))

    def _read_autopilot_version(self, message: Any) -> None:
        major, minor, patch, _ = message.flight_sw_version.to_bytes(4, "big")
        self.firmware = (major, minor, patch)

    def _read_local_position_ned(self, message: Any) -> None:
        metres, velocity = (message.x, message.y, message.z), (message.vx, message.vy, message.vz)
        new = Position(self._time_s(message), metres, velocity)
        if not (math.isfinite(sum(metres + velocity)) and _follows(new, self.positions)):
            return
        if self.positions:
            old = self.positions[-1]
            if (jump_m := math.hypot(*unexplained(old, new))) > RESET_JUMP_M + blur_m(old, new):
                self._reset(f"it jumped by {jump_m:.2f} m")
        self.positions.append(new)
        self.evidence.positions.append(new)
        self._count_state(new)

    def _read_attitude(self, message: Any) -> None:
        angles = (message.roll, message.pitch, message.yaw)
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed)
        new = Attitude(self._time_s(message), *angles, rates)
        if not (math.isfinite(sum(angles + rates)) and _follows(new, self.attitudes)):
            return
        if self.attitudes and abs(new.pitch) < STEEP_PITCH_RAD:
            old = self.attitudes[-1]
            jump_rad = abs(turn_between(old.yaw, new.yaw))
            if jump_rad > RESET_JUMP_RAD + MAX_TURN_RAD_S * (new.time_s - old.time_s):
                self._reset(f"its heading jumped by {math.degrees(jump_rad):.0f}°")
        self.attitudes.append(new)
        self._count_state(new)

    def _read_odometry(self, message: Any) -> None:
        if self._reset_counter not in (None, message.reset_counter):
            self._reset("the estimator says so")
            self.evidence.resets_s.append(self.state_time_s)
        self._reset_counter = message.reset_counter
        self._estimator_accuracy = Accuracy.of_estimator(message)

    def _read_gps_raw_int(self, message: Any) -> None:
        self.receiver_accuracy = Accuracy.of_receiver(message)

    def _read_attitude_target(self, message: Any) -> None:
        new = Throttle(self._time_s(message), message.thrust)
        # PX4 stamps this with the setpoint's own time, which can stand still.
        if math.isfinite(new.value) and _follows(new, self.throttles):
            self.throttles.append(new)

    def _read_sys_status(self, message: Any) -> None:
        present = message.onboard_control_sensors_present
        healthy = message.onboard_control_sensors_health
        # With ARMING_CHECK = 0, ArduPilot's checks are present, switched off, and never healthy.
        switched_off = present & ~message.onboard_control_sensors_enabled
        self.checks_pass = bool((healthy | switched_off) & PREARM_CHECK_BIT)
        self.has_sticks = bool(present & healthy & RECEIVER_BIT)

    def _read_estimator_status(self, message: Any) -> None:
        field = functools.partial(getattr, message)
        self.estimate = Estimate.of(message.get_type(), field, self.state_time_s)
        self.evidence.estimates.append(self.estimate)

    _read_ekf_status_report = _read_estimator_status

    def _read_home_position(self, message: Any) -> None:
        metres, place = (message.x, message.y, message.z), (message.latitude, message.longitude)
        self.home = Home(place[0] / 1e7, place[1] / 1e7, message.altitude / 1e3, metres)

    def _read_global_position_int(self, message: Any) -> None:
        self.altitude_m = message.alt / 1e3
        self.fix = Fix(self._time_s(message), message.lat / 1e7, message.lon / 1e7, self.altitude_m)

    def _read_command_ack(self, message: Any) -> None:
        self.results[message.command] = self.counts[message.get_msgId()], message.result

    def _read_extended_sys_state(self, message: Any) -> None:
        self.on_ground = message.landed_state == ON_GROUND if message.landed_state else None
        if message.landed_state not in (0, IN_AIR):
            self.not_in_air_s = self.state_time_s

    def _read_fence_status(self, message: Any) -> None:
        self.fence_breached = bool(message.breach_status)

    def _read_statustext(self, message: Any) -> None:
        text = "".join(c if c.isprintable() else " " for c in message.text)
        self._text = (self._text if message.chunk_seq else "") + text
        if not message.id or len(text) < TEXT_CHUNK_CHARACTERS:
            self.texts.append(self._text.strip())
            if announces_reset(self.texts[-1]):
                self.evidence.resets_s.append(self.state_time_s)


def _follows(
    new: Position | Attitude | Throttle, history: Sequence[Position | Attitude | Throttle]
) -> bool:
    return not history or new.time_s > history[-1].time_s
