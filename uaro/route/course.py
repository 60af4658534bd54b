"""Where a route goes and what stands near it, in metres north, east and up from home."""

import functools
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from uaro.arrays import Array, finite_array
from uaro.errors import BadInput

# No multirotor's battery lasts that long.
MOST_LENGTH_M = 50_000.0
MOST_WAYPOINTS = 10_000
MOST_STEPS = 72_000
MOST_ZONE_POINTS = 10_000

Point = tuple[float, float]
Place = tuple[float, float, float]


@dataclass(frozen=True)
class Action:
    """A command for a camera, a gimbal or a relay, as the ground station's file has it."""

    name: str
    command: int
    parameters: tuple[float | None, ...]
    frame: int | None = None  # where its last three parameters are a place on the globe


@dataclass(frozen=True)
class Waypoint:
    """The speed and the heading are those of the leg that ends here."""

    name: str
    place: Place
    speed_m_s: float | None = None
    hold_s: float = 0.0
    heading_rad: float | None = None
    facing: Point | None = None
    actions: tuple[Action, ...] = ()


@dataclass(frozen=True)
class Zone:
    """An obstacle, or a fence to stay inside. It is a polygon, or a circle about one point."""

    name: str
    points: tuple[Point, ...]
    radius_m: float = 0.0
    top_m: float | None = None
    keep_inside: bool = False


@dataclass(frozen=True)
class Home:
    """What fixes a route on the globe. `altitude_m` is set if it has heights above the sea."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None = None


@dataclass(frozen=True)
class Course:
    """`notes` tell where it differs from the file that it came from."""

    waypoints: tuple[Waypoint, ...]
    zones: tuple[Zone, ...] = ()
    home: Home | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 2 <= len(self.waypoints) <= MOST_WAYPOINTS:
            raise BadInput(
                f"a route needs 2 to {MOST_WAYPOINTS:,} waypoints, and this one has "
                f"{len(self.waypoints):,}."
            )
        if self.length_m > MOST_LENGTH_M:
            raise BadInput(
                f"the route is {self.length_m / 1e3:,.0f} km long, and the limit is "
                f"{MOST_LENGTH_M / 1e3:g} km. Split it into flights."
            )
        if (points := sum(len(zone.points) for zone in self.zones)) > MOST_ZONE_POINTS:
            raise BadInput(
                f"the obstacles and fences have {points:,} corners, and the limit is "
                f"{MOST_ZONE_POINTS:,}. Simplify them."
            )

    @functools.cached_property
    def places(self) -> Array:
        return finite_array([item.place for item in self.waypoints], "waypoints").reshape(-1, 3)

    @functools.cached_property
    def distances_m(self) -> Array:
        """Of each waypoint from the first, level and along the legs."""
        return np.asarray(np.r_[0.0, np.hypot(*np.diff(self.places[:, :2], axis=0).T).cumsum()])

    @property
    def length_m(self) -> float:
        return float(self.distances_m[-1])

    def leg_name(self, leg: int) -> str:
        return f"leg {leg + 1} ({self.waypoints[leg].name} to {self.waypoints[leg + 1].name})"

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Course":
        def action(item: dict[str, Any]) -> Action:
            return Action(**_frozen(item))

        waypoints = (
            replace(Waypoint(**_frozen(item)), actions=tuple(map(action, item["actions"])))
            for item in data["waypoints"]
        )
        zones = tuple(Zone(**_frozen(item)) for item in data["zones"])
        home = data["home"] and Home(**data["home"])
        return cls(tuple(waypoints), zones, home, tuple(data["notes"]))


def _frozen(fields: dict[str, Any]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

    return {name: frozen(value) for name, value in fields.items()}
