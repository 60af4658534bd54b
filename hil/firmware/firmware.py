"""One running autopilot: its motors and sensors, its MAVLink line, and its pilot's controls."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from hil.firmware.sensors import Sensors
from hil.simulator.wire import Message

PILOT = (255, 190)  # the ids of the transmitter, which both firmwares take for a ground station


class Firmware(ABC):
    """Its methods raise `Unavailable`, with the cause, once it has died or hung."""

    STEP_US: ClassVar[int]  # of the physics
    EARTH_RADIUS_M: ClassVar[float]  # by which it turns degrees into metres
    MODES: ClassVar[Mapping[int, str]]
    PILOT_MODE: ClassVar[tuple[int, int]]  # holds its place under centred sticks: 176's p2 and p3

    @abstractmethod
    def exchange(self, time_us: int, sensors: Sensors) -> Sequence[float]:
        """Give it the readings at that time. It answers with its motors' signals, from 0 to 1."""

    @abstractmethod
    def read(self) -> list[Message]:
        """What it has said on its MAVLink line."""

    @abstractmethod
    def write(self, frame: bytes) -> None: ...

    @abstractmethod
    def sticks(self, system: int, held: bool, armed: bool) -> Message | None:
        """What it hears of a transmitter whose sticks are `held` centred, or left alone."""

    @abstractmethod
    def failure(self, what: str) -> Exception:
        """The error for a firmware that `what`, with whatever else is known of it."""
