"""A PX4 board in HITL mode, on a serial port. It runs on its own clock, so nothing waits for it.

Outside that mode its motors would turn. So it gets nothing but a heartbeat until it has reported
the mode, and nothing at all once it has reported another.
"""

import contextlib
import select
import time
from collections.abc import Sequence

from firmware_bridge.transports.serial_line import SerialLine
from firmware_bridge.url import SerialAddress
from hil.firmware.firmware import PILOT
from hil.firmware.px4 import Px4
from hil.firmware.sensors import Sensors
from hil.simulator.wire import Message, Sender, Splitter, build, mavlink
from uaro.errors import Unavailable

FIRST_HEARTBEAT_S = 10.0
CALL_EVERY_S = 0.5  # On USB, PX4 may not speak until it is spoken to.
SILENT_S = 3.0  # without a heartbeat, after which its mode is no longer known


class Px4Board(Px4):
    def __init__(self, address: SerialAddress, stack: contextlib.ExitStack) -> None:
        super().__init__()
        self._device = address.device
        self._line = stack.enter_context(contextlib.closing(SerialLine(address)))
        self._splitter = Splitter()
        self._heard: list[Message] = []
        self._heartbeat: Message | None = None
        self._vouched_s = time.monotonic()
        self._await_heartbeat()
        self._due_s = time.monotonic()

    def exchange(self, time_us: int, sensors: Sensors) -> Sequence[float]:
        # The physics must not run ahead of the board, as they could while it boots.
        self._due_s += self.STEP_US / 1e6
        time.sleep(max(self._due_s - time.monotonic() - self.STEP_US / 1e6, 0.0))
        self._listen(0.0)
        self.write(self._readings(time_us, sensors))
        return self._signals

    def read(self) -> list[Message]:
        heard, self._heard = self._heard, []
        return heard

    def write(self, frame: bytes) -> None:
        self._listen(0.0)
        if time.monotonic() - self._vouched_s > SILENT_S:
            raise self.failure(f"has sent no heartbeat for {SILENT_S:g} s")
        self._line.write(frame)

    def failure(self, what: str) -> Exception:
        return Unavailable(f"the board on {self._device} {what}. Check its cable and its power.")

    def _await_heartbeat(self) -> None:
        caller, end_s = Sender(*PILOT), time.monotonic() + FIRST_HEARTBEAT_S
        call = build("HEARTBEAT", autopilot=mavlink.MAV_AUTOPILOT_INVALID, mavlink_version=3)
        called_s = 0.0
        while self._heartbeat is None:
            if (now_s := time.monotonic()) > end_s:
                raise self.failure(f"sent no heartbeat in {FIRST_HEARTBEAT_S:g} s")
            if now_s > called_s + CALL_EVERY_S:
                self._line.write(caller.pack(call))
                called_s = now_s
            self._listen(CALL_EVERY_S)
        if self._heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED:
            raise Unavailable(f"the board on {self._device} is armed. Restart it.")

    def _listen(self, at_most_s: float) -> None:
        while select.select([self._line], [], [], at_most_s)[0]:
            at_most_s = 0.0
            messages = self._splitter.feed(self._line.read())
            for message in messages:
                self._check_mode(message)
            self._take_controls(messages)
            self._heard += messages

    def _check_mode(self, message: Message) -> None:
        if message.get_type() != "HEARTBEAT" or message.autopilot == mavlink.MAV_AUTOPILOT_INVALID:
            return
        if message.autopilot != mavlink.MAV_AUTOPILOT_PX4:
            raise Unavailable(
                f"the board on {self._device} does not run PX4, and only PX4 has a HITL mode. "
                "Fly its firmware in SITL."
            )
        if not message.base_mode & mavlink.MAV_MODE_FLAG_HIL_ENABLED:
            raise Unavailable(
                f"the board on {self._device} does not report HITL mode, so its motors would turn. "
                "Select the airframe HIL Quadcopter X, set SYS_HITL to 1, and restart it."
            )
        self._heartbeat, self._vouched_s = message, time.monotonic()
