"""Mission Planner's and MAVProxy's text files, QGC WPL 110 and 120. A fence has the same header."""

import math
import re

from uaro.errors import BadInput
from uaro.route.stations.items import Fence, Filed, Item, check_count, on_globe

_HEADER = re.compile(r"(?:\s*#.*\n)*\s*QGC\s+WPL\s+(\d+)", re.IGNORECASE)
VERSIONS = (110, 120)
FIELDS = 11  # A twelfth, autocontinue, may follow.
WAYPOINT, ABOVE_SEA = 16, 0
RETURN_POINT, RALLY_POINT = 5000, 5100
# By command, whether the vehicle stays inside.
POLYGONS, CIRCLES = {5001: True, 5002: False}, {5003: True, 5004: False}


def recognises(text: str) -> bool:
    return _HEADER.match(text[:10_000]) is not None


def parse(text: str) -> Filed:
    header = _HEADER.match(text)
    assert header is not None
    if (version := int(header[1][:9])) not in VERSIONS:
        raise BadInput(f"it is QGC WPL {version}. Save it as version 110 or 120.")
    first, lines = text.count("\n", 0, header.end()) + 1, text.split("\n")
    check_count(len(lines))
    rows = [
        _row(words, number)
        for number, line in enumerate(lines[first:], first + 1)
        if (words := line.partition("#")[0].split())
    ]
    home = None
    if version == 110 and rows and _is_home(rows[0]):
        latitude, longitude, altitude_m = map(rows.pop(0).value, (5, 6, 7))
        home = (latitude, longitude, altitude_m) if latitude or longitude else None
    own = (*POLYGONS, *CIRCLES, RETURN_POINT, RALLY_POINT)
    notes = tuple(
        f"{row.name} is left to the autopilot's own failsafes."
        for row in rows
        if row.command in (RETURN_POINT, RALLY_POINT)
    )
    items = tuple(row for row in rows if row.command not in own)
    return Filed(items, home, _fences(rows), notes=notes)


def _row(words: list[str], line: int) -> Item:
    try:
        values = [float(word.replace(",", ".")) for word in words]
        if len(values) not in (FIELDS, FIELDS + 1) or any(map(math.isinf, values)):
            raise ValueError
        number, _, frame, command = map(int, values[:4])
    except ValueError:
        raise BadInput(
            f"line {line} is not {FIELDS + 1} numbers. Save the file again from the ground station."
        ) from None
    return Item(number, command, frame, tuple(None if math.isnan(v) else v for v in values[4:11]))


def _is_home(row: Item) -> bool:
    """Some files lack it, and begin with a waypoint in the air."""
    on_ground = row.frame == ABOVE_SEA or not row.value(7)
    return row.number == 0 and row.command in (0, WAYPOINT) and on_ground


def _fences(rows: list[Item]) -> tuple[Fence, ...]:
    fences, left = [], [row for row in rows if row.command in POLYGONS | CIRCLES]
    while left:
        first = left[0]
        circle = first.command in CIRCLES
        count = 1 if circle else int(first.value(1))
        own, left = left[:count], left[count:]
        same = all((row.command, row.value(1)) == (first.command, first.value(1)) for row in own)
        if not (circle or (len(own) == count >= 3 and same)) or first.value(1) <= 0:
            raise BadInput(f"the fence at {first.name} lacks corners or a radius. Save it again.")
        points = tuple(on_globe(row.value(5), row.value(6), row.name) for row in own)
        inside = (POLYGONS | CIRCLES)[first.command]
        fences.append(
            Fence(f"the fence at item {first.number}", points, first.value(1) * circle, inside)
        )
    return tuple(fences)
