"""Whoever holds the transmitter. The link's faults do not reach it: it has its own radio."""

from hil.firmware.firmware import PILOT, Firmware
from hil.simulator.wire import Message, Sender, build, mavlink

STICKS_US = 100_000
CUSTOM_MODE = 1


class Pilot:
    """One who is `attentive` keeps the sticks centred."""

    def __init__(self, firmware: Firmware, attentive: bool) -> None:
        self.system, self.armed = 1, False  # the vehicle's
        self._firmware = firmware
        self._attentive = attentive
        self._sender = Sender(*PILOT)
        self._due_us = 0

    def tend(self, time_us: int) -> None:
        if time_us >= self._due_us:
            self._due_us = time_us + STICKS_US
            if sticks := self._firmware.sticks(self.system, self._attentive, self.armed):
                self.send(sticks)

    def take_over(self) -> None:
        self.command(mavlink.MAV_CMD_DO_SET_MODE, CUSTOM_MODE, *self._firmware.PILOT_MODE)

    def command(self, number: int, *values: float) -> None:
        fields = {f"param{index}": value for index, value in enumerate(values, 1)}
        self.ask("COMMAND_LONG", command=number, **fields)

    def ask(self, name: str, /, **fields: object) -> None:
        self.send(build(name, target_system=self.system, target_component=1, **fields))

    def send(self, message: Message) -> None:
        self._firmware.write(self._sender.pack(message))
