"""What a simulation needs of a vehicle with its autopilot, imitated or real."""

from typing import Protocol

from hil.simulator.airframe import Motion
from hil.simulator.events import Event
from hil.simulator.wire import Message


class Aircraft(Protocol):
    """Times are on the simulation's clock. `manoeuvre_us` is when the client's first step is."""

    first_command_us: int | None
    manoeuvre_us: int | None

    def power_up(self) -> None: ...

    def next_us(self) -> float:
        """The next time at which it may have something to say or to switch."""

    def advance(self, to_us: int) -> None:
        """Fly on to a time that is no later than `next_us()`."""

    def speak(self) -> None:
        """Send what is due now."""

    def receive(self, message: Message) -> None: ...

    def happen(self, event: Event) -> None:
        """Any event but those of the link."""

    def expect_manoeuvre(self, time_boot_ms: int) -> None:
        """Set `manoeuvre_us`, from a time on the autopilot's own clock."""

    def true_motion(self) -> tuple[int, Motion]:
        """The newest that is known, and its time."""
