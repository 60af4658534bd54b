"""The vehicles, their link and the scripted events, on one clock that someone else turns."""

import dataclasses
import math
from collections.abc import Callable

from hil.simulator.aircraft import Aircraft
from hil.simulator.assembly import Options, Subject, fit_out
from hil.simulator.autopilot import COMPONENT
from hil.simulator.bystanders import Bystanders
from hil.simulator.channel import Channel, damaged
from hil.simulator.events import Event
from hil.simulator.tracker import Tracker
from hil.simulator.truth import Truth
from hil.simulator.wire import Message, Sender, Verifier, frame_length

MANOEUVRE_MARK = "uaro_start"
LINK_EVENTS = ("cut", "stall", "unplug")

# It is given the function that puts one of its frames, with the message's id, on the link.
MakeAircraft = Callable[[Callable[[bytes, int], None]], Aircraft]


class Simulation:
    """Its aircraft is one of our own profiles, unless `make_aircraft` gives another."""

    def __init__(
        self,
        mission: Subject,
        options: Options,
        truth: Truth,
        make_aircraft: MakeAircraft | None = None,
    ) -> None:
        self.now_us = 0
        self.unplugged = False
        self._options = options
        self._truth = truth
        self._events = list(options.events)
        self._up: Channel[Message] = Channel(options.faults, f"up {options.seed}")
        self._down: Channel[bytes] = Channel(options.faults, f"down {options.seed}")
        self._verifier = Verifier(options.signing_key) if options.signing_key else None
        self._overrun_bytes = 0
        self._bystanders = None
        if options.other_senders:
            self._bystanders = Bystanders(options.system, self._sender, self._send)
        if make_aircraft is None:
            self._vehicle = self._fit_out(mission, options, truth)
        else:
            self._vehicle = make_aircraft(self._send_frame)
        self._tracker: Tracker | None = None
        self._vehicles = [self._vehicle]
        if options.second_vehicle is not None:
            parked = dataclasses.replace(options, system=options.second_vehicle, hovering=False)
            self._vehicles.insert(0, self._fit_out(mission, parked, Truth()))

    def power_up(self) -> None:
        for vehicle in self._vehicles:
            vehicle.power_up()

    def track(self, step_s: float) -> Tracker:
        """Record the true motion, once the client has announced its manoeuvre."""
        self._tracker = Tracker(self._vehicle, step_s)
        return self._tracker

    def hear(self, message: Message) -> None:
        """Put a client's message on the link, now."""
        # Read ahead of the link's faults: it tells the test, not the vehicle, what time it is.
        if message.get_type() == "NAMED_VALUE_INT" and message.name == MANOEUVRE_MARK:
            self._vehicle.expect_manoeuvre(message.time_boot_ms)
        self._up.send(self.now_us, message, message.get_msgId(), len(message.get_msgbuf()))

    def hear_reset(self) -> None:
        """The client has reset its connection, which drops what a stall holds up."""
        self._truth.write(self.now_us, "reset")
        self._up.drop_stalled(self.now_us)
        self._down.drop_stalled(self.now_us)

    def next_output_us(self) -> float:
        """No frame reaches the client before this time, unless the client says something."""
        return min(self._next_us(), self._down.next_us)

    def advance(self, to_us: int) -> None:
        self._settle()
        while self.now_us < to_us and not self.unplugged:
            self.now_us = int(min(to_us, max(self._next_us(), self.now_us + 1)))
            for vehicle in self._vehicles:
                vehicle.advance(self.now_us)
            self._settle()

    def take_frames(self) -> list[bytes]:
        """What has reached the client's end of the link."""
        frames = []
        for delivery in self._down.arrived(self.now_us):
            frame = delivery.item
            if delivery.damage is not None:
                frame = damaged(frame, delivery.damage)
                # The bytes after a marker may be those of the next frame, so allow for any length.
                claims = (at + frame_length(frame + b"\xff\x01", at) for at in range(len(frame)))
                self._overrun_bytes = max(self._overrun_bytes, *claims)
            self._overrun_bytes = max(0, self._overrun_bytes - len(frame))
            frames.append(frame)
        return frames

    def take_padding(self) -> bytes:
        """Enough zeros to end any frame that a parser may believe it is in, after damage."""
        padding, self._overrun_bytes = bytes(self._overrun_bytes), 0
        return padding

    def _next_us(self) -> float:
        return min(
            self._up.next_us,
            self._bystanders.next_us if self._bystanders else math.inf,
            self._tracker.next_us if self._tracker else math.inf,
            *(vehicle.next_us() for vehicle in self._vehicles),
            *(self._event_us(event) for event in self._events),
        )

    def _settle(self) -> None:
        """Everything that happens at this instant."""
        if self._tracker:
            self._tracker.look(self.now_us)
        for event in [event for event in self._events if self._event_us(event) <= self.now_us]:
            self._events.remove(event)
            self._truth.write(self.now_us, "event", name=event.name)
            self._happen(event)
        if self._bystanders:
            self._bystanders.speak(self.now_us)
        for vehicle in self._vehicles:
            vehicle.speak()
        for delivery in self._up.arrived(self.now_us):
            # A damaged frame fails its checksum, so the autopilot never sees it.
            if delivery.damage is None:
                self._deliver(delivery.item)

    def _deliver(self, message: Message) -> None:
        if self._verifier and not self._verifier.accepts(message):
            return
        self._truth.received(self.now_us, message)
        if self._bystanders:
            self._bystanders.receive(message)
        for vehicle in self._vehicles:
            vehicle.receive(message)

    def _event_us(self, event: Event) -> float:
        vehicle, follows = self._vehicle, self._options.events_follow_manoeuvre
        start_us = vehicle.manoeuvre_us if follows else vehicle.first_command_us
        if event.from_boot:
            return event.after_us
        return math.inf if start_us is None else start_us + event.after_us

    def _happen(self, event: Event) -> None:
        until_us = self.now_us + event.value * 1e6
        match event.name:
            case "cut":
                self._up.cut_until_us = self._down.cut_until_us = until_us
            case "stall":
                self._up.stall(until_us)
                self._down.stall(until_us)
            case "unplug":
                self.unplugged = True
            case _:
                self._vehicle.happen(event)

    def _fit_out(self, mission: Subject, options: Options, truth: Truth) -> Aircraft:
        sender = self._sender(options.system, COMPONENT)
        return fit_out(
            mission, options, truth, lambda message, urgent: self._send(sender, message, urgent)
        )

    def _sender(self, system: int, component: int) -> Sender:
        return Sender(system, component, self._options.mavlink, self._options.signing_key)

    def _send(self, sender: Sender, message: Message, urgent: bool = True) -> None:
        if frame := sender.pack(message):
            self._send_frame(frame, message.get_msgId(), urgent)

    def _send_frame(self, frame: bytes, message_id: int, urgent: bool = False) -> None:
        self._down.send(self.now_us, frame, message_id, len(frame), urgent)
