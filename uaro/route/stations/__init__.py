"""Routes and fences from the files of QGroundControl and Mission Planner."""

from pathlib import Path

from uaro.errors import BadInput
from uaro.files import read_typed_text
from uaro.route.course import Course, Home, Zone
from uaro.route.stations import itinerary, qgc, waypoint_list
from uaro.route.stations.items import Filed

LIMIT_BYTES = 20_000_000


def recognises(text: str) -> bool:
    return waypoint_list.recognises(text) or qgc.recognises(text)


def read(path: Path) -> Course:
    text = read_typed_text(path, "route", LIMIT_BYTES)
    try:
        return itinerary.course_of(_filed(text))
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def read_fence(path: Path, home: Home | None) -> list[Zone]:
    text = read_typed_text(path, "fence", LIMIT_BYTES)
    try:
        if home is None:
            raise BadInput("a fence on the globe needs a route on the globe. Give that as `file`.")
        if not (fences := _filed(text).fences):
            raise BadInput("it holds no fence. Leave out fence_file.")
        return itinerary.zones_of(fences, home)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _filed(text: str) -> Filed:
    if waypoint_list.recognises(text):
        return waypoint_list.parse(text)
    if qgc.recognises(text):
        return qgc.parse(text)
    raise BadInput(
        "it is neither QGroundControl's JSON nor a list that begins with QGC WPL. Save it again "
        "from the ground station."
    )
