"""`--other-senders`: a radio, a camera and a ground station that share the link."""

import math
from collections.abc import Callable

from hil.simulator.wire import Message, Sender, build, mavlink

INTERVAL_US = 1_000_000
RADIO = (51, 68)
GROUND_STATION = (255, 190)


class Bystanders:
    """`sender` makes a component from its ids; `send` puts a message of one on the link."""

    def __init__(
        self,
        system: int,
        sender: Callable[[int, int], Sender],
        send: Callable[[Sender, Message], None],
    ) -> None:
        self._send = send
        self._camera = sender(system, mavlink.MAV_COMP_ID_CAMERA)
        self._kinds = {
            sender(*RADIO): mavlink.MAV_TYPE_GENERIC,
            self._camera: mavlink.MAV_TYPE_CAMERA,
            sender(*GROUND_STATION): mavlink.MAV_TYPE_GCS,
        }
        self.next_us: float = 0

    def speak(self, now_us: int) -> None:
        if now_us >= self.next_us:
            self.next_us = INTERVAL_US * (math.floor(now_us / INTERVAL_US) + 1)
            for sender, kind in self._kinds.items():
                heartbeat = build(
                    "HEARTBEAT",
                    type=kind,
                    autopilot=mavlink.MAV_AUTOPILOT_INVALID,
                    mavlink_version=3,
                )
                self._send(sender, heartbeat)

    def receive(self, message: Message) -> None:
        """The camera turns down every command before the autopilot has answered it."""
        if message.get_type() in ("COMMAND_LONG", "COMMAND_INT"):
            refusal = build(
                "COMMAND_ACK",
                command=message.command,
                result=mavlink.MAV_RESULT_UNSUPPORTED,
                target_system=message.get_srcSystem(),
                target_component=message.get_srcComponent(),
            )
            self._send(self._camera, refusal)
