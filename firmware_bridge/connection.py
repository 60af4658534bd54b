"""A conversation with one vehicle. All waiting goes through `pump`, which keeps it alive."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator

from firmware_bridge.clock import LockstepClock, VehicleClock
from firmware_bridge.discovery import Identity, announce, find_vehicle
from firmware_bridge.framing import Frame
from firmware_bridge.link import Link, LinkOptions
from firmware_bridge.pace import Pace, is_handshake
from firmware_bridge.setpoints import Setpoint
from firmware_bridge.telemetry import Telemetry

SETPOINT_PERIOD_S = 0.02
SPARE_COPIES = 2
HEARTBEAT_PERIOD_S = 1.0
TIMESYNC_PERIOD_S = 0.2
TIMESYNCS_AWAITED = 64
TEXTS_KEPT = 8
ROUNDING_S = 1e-6


class Connection:
    """`watch` is called after every wait and before any setpoint, and may raise to end it.

    `on_text` receives what the autopilot says in words.
    """

    def __init__(self, link: Link, pace: Pace, heartbeat: Frame) -> None:
        identity = Identity.of(heartbeat)
        assert identity is not None
        self.link = link
        self.pace = pace
        self.identity = identity
        self.telemetry = Telemetry()
        self.clock = self._new_clock()
        self.watch: Callable[[], None] = lambda: None
        self.on_text: Callable[[str], None] = lambda text: None
        self.recent_texts: deque[tuple[float, str]] = deque(maxlen=TEXTS_KEPT)
        self.vehicle_signs = heartbeat.signed
        self._setpoints: Callable[[], Setpoint] | None = None
        self._timesyncs: deque[tuple[int, float]] = deque(maxlen=TIMESYNCS_AWAITED)
        self._heartbeat_s = self._timesync_s = self._setpoint_s = pace.now_s()
        self._heard_s = self._answered_s = pace.now_s()
        link.system, link.version, pace.may_lock = identity.system, heartbeat.version, False
        self.telemetry.read_heartbeat(heartbeat)

    def now_s(self) -> float:
        """The present on the vehicle's clock; minus infinity until that is known."""
        return self.clock.now_s(self.pace.now_s())

    @property
    def state_age_s(self) -> float:
        """How long ago the newest position and attitude were measured, wherever they waited."""
        time_s = self.telemetry.state_time_s
        return self.now_s() - time_s if math.isfinite(time_s) else math.inf

    @property
    def silence_s(self) -> float:
        """How long ago anything last came from the vehicle."""
        return self.pace.now_s() - self._heard_s

    @property
    def unanswered_s(self) -> float:
        """How long ago the vehicle last showed that it hears us."""
        return self.pace.now_s() - self._answered_s

    @property
    def streaming(self) -> bool:
        return self._setpoints is not None

    def record(self, recorder: Callable[[bytes, float], None]) -> None:
        """From now on, give every frame to `recorder` instead."""
        _tap(self.link, self.pace, recorder)

    def send(self, name: str, /, **fields: object) -> None:
        """Send a message that has a target, to this vehicle."""
        target = self.identity
        self.link.send(
            name, target_system=target.system, target_component=target.component, **fields
        )

    def stream(self, setpoints: Callable[[], Setpoint] | None) -> None:
        """Send what `setpoints` gives, now and then at 50 Hz. None stops the stream."""
        self._setpoints = setpoints
        # A change that is lost comes 20 ms late, which can use up half of a typical W.
        for _ in range(SPARE_COPIES if setpoints else 0):
            self._setpoint_s = self.pace.now_s()
            self._send_setpoint()
        self._setpoint_s = self.pace.now_s()
        self._send_setpoint()

    def pump(self, at_most_s: float = SETPOINT_PERIOD_S) -> list[Frame]:
        """Wait a moment, take in what arrived, and send what is due. Gives the vehicle's frames."""
        wait_s = min(at_most_s, SETPOINT_PERIOD_S)
        if self._setpoints:
            wait_s = min(wait_s, self._setpoint_s - self.pace.now_s())
        vehicle = self.identity.system, self.identity.component
        frames = [frame for frame in self.pace.wait(wait_s) if frame.sender == vehicle]
        for frame in frames:
            self._read(frame)
        self.watch()
        self._send_setpoint()
        self._keep_in_touch()
        return frames

    def listen(self, duration_s: float) -> Iterator[Frame]:
        """The vehicle's frames as they arrive, for `duration_s`."""
        end_s = self.pace.now_s() + duration_s
        while (left_s := end_s - self.pace.now_s()) > ROUNDING_S:
            yield from self.pump(left_s)

    def wait_until(self, done: Callable[[], object], timeout_s: float) -> bool:
        end_s = self.pace.now_s() + timeout_s
        while not done():
            left_s = end_s - self.pace.now_s()
            if left_s <= ROUNDING_S:
                return False
            self.pump(left_s)
        return True

    def pause(self, duration_s: float) -> None:
        self.wait_until(lambda: False, duration_s)

    def _read(self, frame: Frame) -> None:
        telemetry = self.telemetry
        host_s = self._heard_s = self.pace.now_s()
        self.link.version = max(self.link.version, frame.version)
        reboots = telemetry.reboots
        telemetry.read(frame)
        if telemetry.reboots != reboots:
            self.clock = self._new_clock()
        if frame.name in ("ATTITUDE", "LOCAL_POSITION_NED"):
            self.clock.stamp(frame.message.time_boot_ms / 1e3, host_s)
        elif frame.name == "TIMESYNC" and frame.message.tc1:
            sent_s = dict(self._timesyncs).get(frame.message.ts1)
            if sent_s is not None:  # Otherwise it answers another client.
                self._answered_s = host_s
                self.clock.reply(sent_s, frame.message.tc1 / 1e9, host_s)
        while telemetry.texts:
            text = telemetry.texts.popleft()
            self.recent_texts.append((host_s, text))
            self.on_text(text)

    def _send_setpoint(self) -> None:
        host_s = self.pace.now_s()
        if self._setpoints and host_s >= self._setpoint_s - ROUNDING_S:
            self._setpoints().send(self.link, self.identity.system, self.identity.component)
            # After a stall the rhythm starts again: a burst would only repeat one setpoint.
            self._setpoint_s += SETPOINT_PERIOD_S
            if self._setpoint_s <= host_s:
                self._setpoint_s = host_s + SETPOINT_PERIOD_S

    def _keep_in_touch(self) -> None:
        host_s = self.pace.now_s()
        if host_s >= self._heartbeat_s - ROUNDING_S:
            self._heartbeat_s = host_s + HEARTBEAT_PERIOD_S
            announce(self.link)
        if host_s >= self._timesync_s - ROUNDING_S:
            self._timesync_s = host_s + TIMESYNC_PERIOD_S
            token = round(host_s * 1e9) + 1
            self._timesyncs.append((token, host_s))
            self.link.send("TIMESYNC", tc1=0, ts1=token)

    def _new_clock(self) -> VehicleClock:
        return LockstepClock() if self.pace.lockstep else VehicleClock()


@contextlib.contextmanager
def connect(
    options: LinkOptions, record: Callable[[bytes, float], None] = lambda data, unix_s: None
) -> Iterator[Connection]:
    """Open the link and find the vehicle. `record` gets every frame, with its Unix time."""
    with contextlib.closing(Link(options)) as link:
        pace = Pace(link)
        _tap(link, pace, record)
        yield Connection(link, pace, find_vehicle(link, pace, options))


def _tap(link: Link, pace: Pace, record: Callable[[bytes, float], None]) -> None:
    def tap(frame: Frame) -> None:
        if not is_handshake(frame):
            record(frame.data, pace.unix_s())

    link.tap = tap
