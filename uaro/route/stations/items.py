"""What a ground station's file holds, whichever layout it has. Places are still on the globe."""

import functools
from dataclasses import dataclass

from uaro.errors import BadInput

MOST_ITEMS = 100_000

Degrees = tuple[float, float]  # latitude and longitude


@dataclass(frozen=True)
class Item:
    number: int  # as the ground station shows it, and as a jump names it
    command: int
    frame: int
    parameters: tuple[float | None, ...]  # all seven
    unflyable: str | None = None  # the name of a pattern that holds no items

    @property
    def name(self) -> str:
        return f"item {self.number} ({self.unflyable or _command_name(self.command)})"

    def value(self, number: int) -> float:
        """Parameter 1 to 7, or zero."""
        return self.parameters[number - 1] or 0.0


@dataclass(frozen=True)
class Fence:
    name: str
    points: tuple[Degrees, ...]
    radius_m: float
    keep_inside: bool


@dataclass(frozen=True)
class Filed:
    items: tuple[Item, ...]
    home: tuple[float, float, float] | None  # with its altitude above the sea
    fences: tuple[Fence, ...] = ()
    speed_m_s: float | None = None
    zero_is_north: bool = False  # in a waypoint's heading. Otherwise zero asks for none.
    vehicle: str | None = None  # if the file says that it is no multirotor
    notes: tuple[str, ...] = ()


def on_globe(latitude: float, longitude: float, name: str) -> Degrees:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise BadInput(f"{name} is at {latitude:g}, {longitude:g}, which is not on the globe.")
    return latitude, longitude


def check_count(count: int) -> None:
    if count > MOST_ITEMS:
        raise BadInput(f"it has over {MOST_ITEMS:,} items. Split it into flights.")


@functools.cache
def _command_name(command: int) -> str:
    from pymavlink.dialects.v20 import ardupilotmega

    known = ardupilotmega.enums["MAV_CMD"].get(command)
    return str(known.name).removeprefix("MAV_CMD_") if known else f"command {command}"
