"""QGroundControl's `.plan`, and the `.mission` files that came before it."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from uaro.errors import BadInput
from uaro.route.stations.items import Fence, Filed, Item, check_count, on_globe

_MARK = re.compile(r'"(groundStation|fileType|plannedHomePosition)"')
PX4 = 12
# By MAV_TYPE.
OTHER_VEHICLES = {1: "a fixed wing", 10: "a rover", 11: "a boat", 12: "a submarine"}
OTHER_VEHICLES |= dict.fromkeys(range(19, 26), "a VTOL")
PATTERNS = {
    "StructureScan": "a structure scan",
    "fwLandingPattern": "a fixed wing's landing",
    "vtolLandingPattern": "a VTOL's landing",
    "survey": "a survey in an old layout",
}


def recognises(text: str) -> bool:
    return text.lstrip().startswith("{") and _MARK.search(text) is not None


def parse(text: str) -> Filed:
    try:
        return _filed(json.loads(text))
    except BadInput:
        raise
    except json.JSONDecodeError as error:
        cause = f"it is damaged at line {error.lineno}"
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        cause = "a part of it is missing or malformed"
    raise BadInput(f"{cause}. Save it again from QGroundControl.")


def _filed(document: dict[str, Any]) -> Filed:
    mission = document.get("mission", document)
    entries = [*mission.get("items", ()), *mission.get("complexItems", ())]
    items: list[Item] = []
    notes = []
    for entry in _flattened(entries):
        items.append(item := _item(entry, items[-1].number + 1 if items else 1))
        check_count(len(items))
        if entry.get("autoContinue") is False:
            notes.append(f"{item.name} asks to wait for the operator, and the route goes on.")
    if (document.get("rallyPoints") or {}).get("points"):
        notes.append("the rally points are left to the autopilot's own failsafes.")
    home = mission.get("plannedHomePosition")
    home = [
        _number(value) or 0.0
        for value in (home["coordinate"] if isinstance(home, dict) else home or ())
    ]
    speed_m_s = _number(mission.get("hoverSpeed"))
    return Filed(
        tuple(items),
        (home[0], home[1], home[2]) if any(home[:2]) else None,
        tuple(_fences(document.get("geoFence") or {})),
        speed_m_s if speed_m_s and speed_m_s > 0 else None,
        zero_is_north=mission.get("firmwareType") == PX4 and "mission" in document,
        vehicle=OTHER_VEHICLES.get(mission.get("vehicleType")),
        notes=tuple(notes),
    )


def _flattened(entries: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A survey and a corridor scan hold their own items."""
    for entry in entries:
        yield from entry.get("TransectStyleComplexItem", {}).get("Items") or [entry]


def _item(entry: dict[str, Any], next_number: int) -> Item:
    number = int(entry.get("doJumpId", entry.get("id", next_number)))
    if "command" not in entry:
        kind = str(entry.get("complexItemType", entry["type"]))
        return Item(number, 0, 0, (None,) * 7, PATTERNS.get(kind, f"a pattern, {kind[:40]!r}"))
    given = entry["params"] if "params" in entry else [entry[f"param{i}"] for i in range(1, 5)]
    parameters = tuple(map(_number, [*given, *entry.get("coordinate", ())][:7]))
    if len(parameters) != 7:
        raise ValueError
    return Item(number, int(entry["command"]), int(entry["frame"]), parameters)


def _fences(fence: dict[str, Any]) -> Iterator[Fence]:
    """Version 1 has one polygon to stay inside."""
    polygons = [{"polygon": fence["polygon"]}] if fence.get("polygon") else []
    for number, entry in enumerate([*polygons, *fence.get("polygons", ())], 1):
        name = f"the file's polygon {number}"
        if len(entry["polygon"]) < 3:
            raise BadInput(f"{name} has fewer than three corners. Complete it, or delete it.")
        points = tuple(on_globe(float(lat), float(lon), name) for lat, lon, *_ in entry["polygon"])
        yield Fence(name, points, 0.0, bool(entry.get("inclusion", True)))
    for number, entry in enumerate(fence.get("circles", ()), 1):
        name, (latitude, longitude, *_) = f"the file's circle {number}", entry["circle"]["center"]
        if not 0 < (radius_m := float(entry["circle"]["radius"])) < math.inf:
            raise BadInput(f"{name} has no radius. Give it one, or delete it.")
        centre = on_globe(float(latitude), float(longitude), name)
        yield Fence(name, (centre,), radius_m, bool(entry.get("inclusion", True)))


def _number(value: Any) -> float | None:
    """null and NaN both mean "unchanged"."""
    if value is None or math.isnan(number := float(value)):
        return None
    if math.isinf(number):
        raise ValueError
    return number
