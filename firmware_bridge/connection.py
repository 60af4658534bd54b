"""A conversation with one vehicle. All waiting goes through `pump`, which keeps it alive."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from firmware_bridge.clock import LockstepClock, VehicleClock
from firmware_bridge.confidential import holds_secret
from firmware_bridge.discovery import Identity, announce, find_vehicle
from firmware_bridge.framing import Frame
from firmware_bridge.link import Link, LinkOptions
from firmware_bridge.order import REMEMBERED_S, Arrival, Order
from firmware_bridge.pace import Pace, is_handshake
from firmware_bridge.probes import Probes
from firmware_bridge.setpoints import Setpoint
from firmware_bridge.telemetry import Telemetry

SETPOINT_PERIOD_S = 0.02
SPARE_COPIES = 2
HEARTBEAT_PERIOD_S = 1.0
TIMESYNC_PERIOD_S = 0.2
MODE_PERIOD_S = 0.1  # PX4's own heartbeat shows a takeover up to a second late.
STALLED_S = 1.0
TEXTS_KEPT = 8
ROUNDING_S = 1e-6

REQUEST_MESSAGE = 512
HEARTBEAT_ID = 0
MANOEUVRE_MARK = b"uaro_start"


class Connection:
    """`watch` is called after every wait and before any setpoint, and may raise to end it.

    `tend` is called after it, and `on_text` receives what the autopilot says in words. While
    `polls_mode` is set or setpoints stream, the mode is asked for and a stalled link is reset.
    """

    def __init__(self, link: Link, pace: Pace, heartbeat: Frame) -> None:
        identity = Identity.of(heartbeat)
        assert identity is not None
        self.link = link
        self.pace = pace
        self.identity = identity
        self.telemetry = Telemetry()
        self.order = Order()
        self.clock = self._new_clock()
        self.watch: Callable[[], None] = lambda: None
        self.tend: Callable[[], None] = lambda: None
        self.on_text: Callable[[str], None] = lambda text: None
        self.polls_mode = False
        self.mode_proved_s = -math.inf  # on our clock: the last heartbeat was sent after this
        self.recent_texts: deque[tuple[float, str]] = deque(maxlen=TEXTS_KEPT)
        self.vehicle_signs = heartbeat.signed
        self._setpoints: Callable[[], Setpoint] | None = None
        self._probes = Probes(pace.now_s())
        self._modes_heard_s = {heartbeat.message.custom_mode: pace.now_s()}
        self._heartbeat_s = self._timesync_s = self._setpoint_s = pace.now_s()
        self._heard_s = self._fed_s = pace.now_s()
        link.system, link.version, pace.may_lock = identity.system, heartbeat.version, False
        link.keep_to(heartbeat)
        self.telemetry.read(heartbeat)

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
        return self.pace.now_s() - self._probes.answered_s

    @property
    def starved_s(self) -> float:
        """For how long the vehicle may have had no setpoint."""
        return self.pace.now_s() - min(self._fed_s, self._probes.proved_s)

    @property
    def streaming(self) -> bool:
        return self._setpoints is not None

    def record(self, recorder: Callable[[bytes, float], None]) -> None:
        """From now on, give the frames to `recorder` instead."""
        _tap(self.link, self.pace, recorder)

    def send(self, name: str, /, **fields: object) -> None:
        """Send a message that has a target, to this vehicle."""
        target = self.identity
        self.link.send(
            name, target_system=target.system, target_component=target.component, **fields
        )

    def command(self, number: int, parameters: Sequence[float], attempt: int = 0) -> None:
        values = [*parameters, *[0.0] * (7 - len(parameters))]
        fields = {f"param{index + 1}": value for index, value in enumerate(values)}
        self.send("COMMAND_LONG", command=number, confirmation=attempt, **fields)

    def mark_manoeuvre(self, time_s: float, steps: int) -> None:
        """Tell whoever listens when the first step is. It asks nothing of the vehicle."""
        time_ms = round(time_s * 1e3) % 2**32
        self.link.send("NAMED_VALUE_INT", time_boot_ms=time_ms, name=MANOEUVRE_MARK, value=steps)

    def ask_mode(self) -> None:
        """Ask for a heartbeat, behind a TIMESYNC whose answer shows that it is no old one."""
        self._probe(MODE_PERIOD_S)
        self.command(REQUEST_MESSAGE, [HEARTBEAT_ID])

    def reset_link(self) -> None:
        """Drop what we sent and is still queued, so that it cannot arrive when it is wrong."""
        self.link.reset()
        self._probes.give_up()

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
        """Wait a moment, take in what arrived, and send what is due. Gives the new frames."""
        wait_s = min(at_most_s, SETPOINT_PERIOD_S)
        if self._setpoints:
            wait_s = min(wait_s, self._setpoint_s - self.pace.now_s())
        vehicle = self.identity.system, self.identity.component
        frames = [f for f in self.pace.wait(wait_s) if f.sender == vehicle and self._take_in(f)]
        self.watch()
        self._send_setpoint()
        self.tend()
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

    def _take_in(self, frame: Frame) -> bool:
        """Tells whether `frame` is new. One that is not changes nothing that is known."""
        host_s, stamp_s = self.pace.now_s(), self.telemetry.stamp_s(frame)
        arrival = self.order.judge(frame, stamp_s, host_s)
        if arrival is not Arrival.REPEATED and frame.name in ("HEARTBEAT", "CURRENT_MODE"):
            self._note_mode(frame.message.custom_mode, arrival)
        if arrival is not Arrival.NEW:
            return False
        self._heard_s = host_s
        self.link.version = max(self.link.version, frame.version)
        self.telemetry.read(frame)
        if stamp_s is not None:
            self.clock.stamp(stamp_s, host_s)
        elif frame.name == "HEARTBEAT":
            self.mode_proved_s = self._probes.proved_s
        elif frame.name == "TIMESYNC" and frame.message.tc1:
            self._read_clock(frame.message.ts1, frame.message.tc1 / 1e9)
        while self.telemetry.texts:
            text = self.telemetry.texts.popleft()
            self.recent_texts.append((host_s, text))
            self.on_text(text)
        return True

    def _note_mode(self, mode: int, arrival: Arrival) -> None:
        """A late report is still the only sign of a takeover, if no other showed that mode."""
        host_s = self.pace.now_s()
        is_known = host_s - self._modes_heard_s.get(mode, -math.inf) < REMEMBERED_S
        if arrival is Arrival.LATE and not is_known and mode != self.telemetry.mode:
            self.telemetry.read_past_mode(mode)
        self._modes_heard_s[mode] = self._modes_heard_s[self.telemetry.mode] = host_s

    def _read_clock(self, token: int, vehicle_s: float) -> None:
        host_s = self.pace.now_s()
        if not self._probes.take_answer(token, vehicle_s, host_s):
            return
        if self._probes.clock_fell_back:
            self.clock = self._new_clock()
            self.order.restart()
            self.telemetry.restart()
        self.telemetry.clock_s = vehicle_s
        self.clock.reply(self._probes.proved_s, vehicle_s, host_s)

    def _send_setpoint(self) -> None:
        host_s = self.pace.now_s()
        if self._setpoints and host_s >= self._setpoint_s - ROUNDING_S:
            self._setpoints().send(self.link, self.identity.system, self.identity.component)
            self._fed_s = host_s
            # After a stall the rhythm starts again: a burst would only repeat one setpoint.
            self._setpoint_s += SETPOINT_PERIOD_S
            if self._setpoint_s <= host_s:
                self._setpoint_s = host_s + SETPOINT_PERIOD_S

    def _keep_in_touch(self) -> None:
        host_s = self.pace.now_s()
        if host_s >= self._heartbeat_s - ROUNDING_S:
            self._heartbeat_s = host_s + HEARTBEAT_PERIOD_S
            announce(self.link)
        in_charge = self.polls_mode or self.streaming
        if in_charge and self.link.queues and self._probes.waiting_s(host_s) > STALLED_S:
            self.reset_link()
        if host_s < self._timesync_s - ROUNDING_S:
            return
        if in_charge:
            self.ask_mode()
        else:
            self._probe(TIMESYNC_PERIOD_S)

    def _probe(self, next_in_s: float) -> None:
        host_s = self.pace.now_s()
        self._timesync_s = host_s + next_in_s
        self.link.send("TIMESYNC", tc1=0, ts1=self._probes.token(host_s))

    def _new_clock(self) -> VehicleClock:
        return LockstepClock() if self.pace.lockstep else VehicleClock()


@contextlib.contextmanager
def connect(
    options: LinkOptions, record: Callable[[bytes, float], None] = lambda data, unix_s: None
) -> Iterator[Connection]:
    """Open the link and find the vehicle. `record` gets the frames, with their Unix times."""
    with contextlib.closing(Link(options)) as link:
        pace = Pace(link)
        _tap(link, pace, record)
        yield Connection(link, pace, find_vehicle(link, pace, options))


def _tap(link: Link, pace: Pace, record: Callable[[bytes, float], None]) -> None:
    def tap(frame: Frame) -> None:
        if not (is_handshake(frame) or holds_secret(frame)):
            record(frame.data, pace.unix_s())

    link.tap = tap
