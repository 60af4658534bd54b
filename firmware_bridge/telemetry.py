"""What one vehicle has said, as typed values. Its messages go no further than this."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

from firmware_bridge.frames import Attitude, Position, turn_between
from firmware_bridge.framing import Frame

HISTORY = 512  # of each stream: ten seconds at 50 Hz
REBOOT_STEP_S = 0.5  # A clock that falls back by less is a datagram out of order.
RESET_JUMP_M = 0.3
RESET_JUMP_RAD = 0.2
MAX_JERK_M_S3 = 200.0
MAX_TURN_RAD_S = 3.0
STEEP_PITCH_RAD = 1.0  # Yaw swings as the nose passes the vertical.
TEXT_CHUNK_CHARACTERS = 50

ARMED_FLAG = 128
PREARM_CHECK_BIT = 1 << 28
ON_GROUND, IN_AIR = 1, 2
EKF_ABSOLUTE_POSITION_FLAG = 16


@dataclass(frozen=True)
class Throttle:
    """The collective thrust that the autopilot asks of itself, from 0 to 1."""

    time_s: float
    value: float


class Telemetry:
    """Every `time_s` is on the vehicle's clock. Counters only rise, so a reader can compare."""

    def __init__(self) -> None:
        self.mode = 0
        self.armed = False
        self.mode_reports = 0
        self.reboots = 0
        self.resets = 0
        self.last_reset = ""
        self.fence_breached = False
        self.frames = 0
        self.lost_frames = 0
        self.counts: Counter[int] = Counter()  # frames by message id
        self.texts: deque[str] = deque(maxlen=HISTORY)
        self.positions: deque[Position] = deque(maxlen=HISTORY)
        self.attitudes: deque[Attitude] = deque(maxlen=HISTORY)
        self.throttles: deque[Throttle] = deque(maxlen=HISTORY)
        self._stamps_s: dict[str, float] = {}
        self._forget()

    def _forget(self) -> None:
        self.checks_pass = False
        self.has_absolute_position = False
        self.has_home = False
        self.on_ground: bool | None = None
        self.not_in_air_s = -math.inf  # when it was last landed, taking off or landing
        self.altitude_m: float | None = None  # above sea level
        self._sequence: int | None = None
        self._reset_counter: int | None = None
        self._text = ""
        for history in (self.positions, self.attitudes, self.throttles, self._stamps_s):
            history.clear()

    @property
    def state_time_s(self) -> float:
        """The newest time for which both position and attitude are known."""
        if not (self.positions and self.attitudes):
            return -math.inf
        return min(self.positions[-1].time_s, self.attitudes[-1].time_s)

    def read(self, frame: Frame) -> None:
        self.frames += 1
        if self._sequence is not None:
            gap = (frame.sequence - self._sequence - 1) % 256
            self.lost_frames += gap if gap < 128 else 0
        self._sequence = frame.sequence
        if frame.message is not None:
            self.counts[frame.message.get_msgId()] += 1
        reader = getattr(self, f"_read_{frame.name.lower()}", None)
        if reader:
            reader(frame.message)

    def read_heartbeat(self, frame: Frame) -> None:
        """Take in a heartbeat from before we listened. What came after it was not lost."""
        self.read(frame)
        self._sequence = None

    def _is_new(self, stream: str, time_s: float) -> bool:
        last_s = self._stamps_s.get(stream, -math.inf)
        if time_s < last_s - REBOOT_STEP_S:
            self.reboots += 1
            self._forget()
        elif time_s <= last_s:
            return False
        self._stamps_s[stream] = time_s
        return True

    def _reset(self, what: str) -> None:
        self.resets += 1
        self.last_reset = what

    def _read_heartbeat(self, message: Any) -> None:
        self.armed = bool(message.base_mode & ARMED_FLAG)
        self._read_current_mode(message)

    def _read_current_mode(self, message: Any) -> None:
        self.mode = message.custom_mode
        self.mode_reports += 1

    def _read_timesync(self, message: Any) -> None:
        if message.tc1:
            self._is_new("clock", message.tc1 / 1e9)

    def _read_local_position_ned(self, message: Any) -> None:
        metres, velocity = (message.x, message.y, message.z), (message.vx, message.vy, message.vz)
        new = Position(message.time_boot_ms / 1e3, metres, velocity)
        if not (math.isfinite(sum(metres + velocity)) and self._is_new("position", new.time_s)):
            return
        if self.positions:
            old = self.positions[-1]
            gap_s = new.time_s - old.time_s
            expected = [
                place + gap_s * (before + after) / 2
                for place, before, after in zip(old.metres, old.velocity_m_s, velocity, strict=True)
            ]
            jump_m = math.dist(metres, expected)
            if jump_m > RESET_JUMP_M + MAX_JERK_M_S3 * gap_s**3 / 12:  # the trapezoid's own error
                self._reset(f"it jumped by {jump_m:.2f} m")
        self.positions.append(new)

    def _read_attitude(self, message: Any) -> None:
        angles = (message.roll, message.pitch, message.yaw)
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed)
        new = Attitude(message.time_boot_ms / 1e3, *angles, rates)
        if not (math.isfinite(sum(angles + rates)) and self._is_new("attitude", new.time_s)):
            return
        if self.attitudes and abs(new.pitch) < STEEP_PITCH_RAD:
            old = self.attitudes[-1]
            jump_rad = abs(turn_between(old.yaw, new.yaw))
            if jump_rad > RESET_JUMP_RAD + MAX_TURN_RAD_S * (new.time_s - old.time_s):
                self._reset(f"its heading jumped by {math.degrees(jump_rad):.0f}°")
        self.attitudes.append(new)

    def _read_odometry(self, message: Any) -> None:
        if self._reset_counter not in (None, message.reset_counter):
            self._reset("the estimator says so")
        self._reset_counter = message.reset_counter

    def _read_attitude_target(self, message: Any) -> None:
        time_s = message.time_boot_ms / 1e3
        # PX4 stamps this with the setpoint's own time, which can stand still.
        is_new = not self.throttles or time_s > self.throttles[-1].time_s
        if is_new and math.isfinite(message.thrust):
            self.throttles.append(Throttle(time_s, message.thrust))

    def _read_sys_status(self, message: Any) -> None:
        self.checks_pass = bool(message.onboard_control_sensors_health & PREARM_CHECK_BIT)

    def _read_ekf_status_report(self, message: Any) -> None:
        self.has_absolute_position = bool(message.flags & EKF_ABSOLUTE_POSITION_FLAG)

    def _read_home_position(self, message: Any) -> None:
        self.has_home = True

    def _read_global_position_int(self, message: Any) -> None:
        self.altitude_m = message.alt / 1e3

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
