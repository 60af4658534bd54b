"""Obstacles and fences as users type them, and as shapes for Shapely."""

from collections.abc import Mapping
from typing import Any

from uaro.arrays import finite_array
from uaro.errors import BadInput
from uaro.models.settings import convert, once
from uaro.route.course import MOST_ZONE_POINTS, Zone

_KEYS = ("centre", "radius", "polygon", "name")
KEYS = {"obstacle": (*_KEYS, "top"), "fence": _KEYS}
LONGEST_NAME = 60
FURTHEST_M = 1e6
_EXAMPLE = "{ centre = [north, east], radius = R } or { polygon = [[north, east], …] }"


def typed(given: object, kind: str) -> list[Zone]:
    """`kind` is "obstacle" or "fence"."""
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or len(tables) > MOST_ZONE_POINTS:
        raise BadInput(f"{kind}s must be a list of at most {MOST_ZONE_POINTS:,}, each {_EXAMPLE}.")
    zones = []
    for number, table in enumerate(tables, 1):
        try:
            zones.append(_zone(table, kind, f"{kind} {number}"))
        except BadInput as error:
            raise BadInput(f"{kind} {number}: {error}") from None
    return zones


def _zone(table: object, kind: str, name: str) -> Zone:
    if not isinstance(table, Mapping):
        raise BadInput(f"write it as {_EXAMPLE}.")
    pairs = [("centre" if str(k).lower() == "center" else str(k), v) for k, v in table.items()]
    given: dict[str, Any] = once(pairs, KEYS[kind], "key")
    if given.keys() & {"centre", "radius", "polygon"} not in ({"centre", "radius"}, {"polygon"}):
        raise BadInput(f"write it as {_EXAMPLE}.")
    circle = "centre" in given
    points = finite_array([given["centre"]] if circle else given["polygon"], "its place")
    if points.ndim != 2 or points.shape[1] != 2 or abs(points).max() > FURTHEST_M:
        raise BadInput("a point needs two numbers: north and east from home, in m.")
    if not circle and len(points) < 3:
        raise BadInput("a polygon needs at least three corners.")
    radius_m = convert("radius", given.get("radius", 0.0), float)
    if not 0 <= radius_m <= FURTHEST_M:
        raise BadInput(f"radius must be from 0 to {FURTHEST_M:g} m.")
    top_m = convert("top", given["top"], float) if "top" in given else None
    label = " ".join(str(given.get("name", "")).split())[:LONGEST_NAME]
    name = f"{name} ({label})" if label and label.isprintable() else name
    return Zone(name, tuple(map(tuple, points.tolist())), radius_m, top_m, kind == "fence")


def shape(zone: Zone) -> Any:
    """A circle's is its centre."""
    import shapely

    return shapely.Point(zone.points[0]) if len(zone.points) == 1 else shapely.Polygon(zone.points)


def check_shape(zone: Zone) -> None:
    if not shape(zone).is_valid:
        raise BadInput(
            f"{zone.name} crosses itself, or has no area. List its corners in order round its edge."
        )
