"""From a file's items to a course, read as an autopilot would fly them.

An item is flown, or noted, or refused by its number and name. None is dropped.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from geographiclib.geodesic import Geodesic

from uaro.errors import BadInput
from uaro.route.course import MOST_WAYPOINTS, Action, Course, Home, Point, Waypoint, Zone
from uaro.route.stations.items import Degrees, Fence, Filed, Item, check_count, on_globe

WAYPOINT, LOITER, CIRCLE, HOLD, RETURN, LAND, TAKE_OFF, CLIMB = 16, 17, 18, 19, 20, 21, 22, 31
SPLINE, DELAY, YAW, JUMP, SPEED, LANDING_MARK, TAG, JUMP_TO_TAG = (
    82,
    93,
    115,
    177,
    178,
    189,
    600,
    601,
)
PLACES = (WAYPOINT, LOITER, CIRCLE, HOLD, LAND, TAKE_OFF, CLIMB, SPLINE)
LOOK_AT, LOOK_AHEAD = (195, 201), 197
RELAYS, GIMBALS = range(181, 185), (196, LOOK_AHEAD, *LOOK_AT, 204, 205, 220, 1000, 1001)
CAMERAS = (200, 202, 203, 206, 214, *range(530, 535), *range(2000, 2004), *range(2500, 2504))
ACTIONS = (*RELAYS, *GIMBALS, *CAMERAS)
KNOWN = (*PLACES, RETURN, DELAY, YAW, JUMP, SPEED, LANDING_MARK, TAG, JUMP_TO_TAG, *ACTIONS)
VTOL_COMMANDS = (84, 85, 3000)
ABOVE_SEA, ABOVE_HOME, ABOVE_TERRAIN = (0, 5), (2, 3, 6), (10, 11)
CORNERS_PER_TURN = 36
MOST_NAMED = 3


def course_of(filed: Filed) -> Course:
    if not filed.items and filed.fences:
        raise BadInput("it holds a fence, and no waypoints. Name it as a mission's fence_file.")
    faults = [f"{item.name} {fault}" for item in filed.items if (fault := _fault(item, filed))]
    if faults:
        more = f"; and {len(faults) - MOST_NAMED} more" * (len(faults) > MOST_NAMED)
        raise BadInput(
            f"{'; '.join(faults[:MOST_NAMED])}{more}. Replace such items with plain waypoints, "
            "at heights above home."
        )
    if filed.vehicle:
        raise BadInput(f"it was planned for {filed.vehicle}. Plan it for a multirotor.")
    return _Itinerary(filed).course()


def zones_of(fences: Sequence[Fence], home: Home) -> list[Zone]:
    return [
        Zone(f.name, tuple(metres(home, p) for p in f.points), f.radius_m, None, f.keep_inside)
        for f in fences
    ]


def metres(home: Home, place: Degrees) -> Point:
    """North and east, at the true distance and bearing from home on WGS 84."""
    line = Geodesic.WGS84.Inverse(home.latitude_deg, home.longitude_deg, *place)
    bearing = math.radians(line["azi1"])
    return line["s12"] * math.cos(bearing), line["s12"] * math.sin(bearing)


def _fault(item: Item, filed: Filed) -> str | None:
    if item.unflyable:
        return "holds no waypoints"
    if item.command in VTOL_COMMANDS:
        return "is for a VTOL"
    if item.command not in KNOWN:
        return "is not a command that a route can fly"
    if item.command in PLACES and item.command != LAND:
        if item.frame in ABOVE_TERRAIN:
            return "has a height above terrain, which is not known here"
        if item.frame not in ABOVE_SEA + ABOVE_HOME:
            return f"has its place in frame {item.frame}, which is not on the globe"
        if item.frame in ABOVE_SEA and item.value(7) and filed.home is None:
            return "has a height above the sea, and the file has no home"
    if item.command in (JUMP, JUMP_TO_TAG) and item.value(2) < 0:
        return "repeats for ever"
    if item.command == DELAY and item.value(1) < 0:
        return "waits for a time of day"
    if item.command == SPEED and item.value(1) > 1:
        return "sets a climb rate, which is the mission's climb_speed"
    return None


def _in_order(items: Sequence[Item]) -> Iterator[Item]:
    """With the jumps taken. As on both autopilots, a jump's count is never reset."""
    numbered = {item.number: index for index, item in enumerate(items)}
    tagged = {item.value(1): index for index, item in enumerate(items) if item.command == TAG}
    taken, index, count = [0] * len(items), 0, 0
    while index < len(items):
        item = items[index]
        check_count(count := count + 1)
        if item.command in (JUMP, JUMP_TO_TAG) and taken[index] < item.value(2):
            taken[index] += 1
            target = (numbered if item.command == JUMP else tagged).get(int(item.value(1)))
            if target is None:
                raise BadInput(f"{item.name} jumps to {item.value(1):g}, which the file lacks.")
            index = target
        else:
            yield item
            index += 1


class _Itinerary:
    """The course begins above home, at the first height. Zero stands for "as now"."""

    def __init__(self, filed: Filed) -> None:
        self._filed, self._notes = filed, dict.fromkeys(filed.notes)
        flown = [item for item in filed.items if item.command in PLACES]
        first = next(filter(None, map(_degrees, flown)), None)
        highs = [item for item in flown if item.command != LAND and item.value(7)]
        if first is None or not highs:
            raise BadInput("it has no waypoint with a place and a height. Add one.")
        latitude, longitude, altitude_m = filed.home or (*first, 0.0)
        above_sea = any(item.frame in ABOVE_SEA for item in highs)
        self._home = Home(*on_globe(latitude, longitude, "home"), altitude_m if above_sea else None)
        if filed.home is None:
            self._notes["the file has no home, so positions count from its first place."] = None
        self._waypoints = [Waypoint("home", (0.0, 0.0, self._height_m(highs[0])))]
        self._speed_m_s = filed.speed_m_s
        self._heading_rad: float | None = None
        self._facing: Point | None = None
        self._ended_by: Item | None = None

    def course(self) -> Course:
        for item in _in_order(self._filed.items):
            self._take(item)
            if len(self._waypoints) > MOST_WAYPOINTS:
                raise BadInput(f"it has over {MOST_WAYPOINTS:,} waypoints. Split it into flights.")
        zones = zones_of(self._filed.fences, self._home)
        return Course(tuple(self._waypoints), tuple(zones), self._home, tuple(self._notes))

    def _take(self, item: Item) -> None:
        last, command = self._waypoints[-1], item.command
        if command in (*PLACES, RETURN):
            if self._ended_by and command != LAND:
                raise BadInput(
                    f"{item.name} comes after {self._ended_by.name}, which ends the flight. "
                    "Split the route there."
                )
            self._fly(item)
        elif command in ACTIONS:
            self._act(item)
        elif command == DELAY:
            self._waypoints[-1] = replace(last, hold_s=last.hold_s + item.value(1))
        elif command == SPEED and item.value(2) not in (0, -1):
            self._speed_m_s = item.value(2) if item.value(2) > 0 else self._filed.speed_m_s
        elif command == YAW:
            turn_rad = math.radians(item.value(1))
            relative = self._last_heading_rad() + math.copysign(turn_rad, item.value(3) or 1)
            self._heading_rad = math.remainder(relative if item.value(4) else turn_rad, math.tau)
            self._note(item, "is turned to the short way, at the mission's yaw_rate")
        elif command == LANDING_MARK:
            self._note(item, "only marks a place for the autopilot's own failsafes")

    def _fly(self, item: Item) -> None:
        command, (north, east, up) = item.command, self._waypoints[-1].place
        if command == RETURN:
            north = east = 0.0
        elif place := _degrees(item):
            north, east = metres(self._home, place)
        if command not in (RETURN, LAND) and item.value(7):
            up = self._height_m(item)
        if command in (RETURN, LAND, LOITER):
            self._ended_by = item
            then = "holds" if command == LOITER else "lands, if `fly` has --arm"
            self._note(item, f"ends the route {up:g} m above home. There the autopilot {then}")
        elif command == SPLINE:
            self._note(item, "is flown on straight legs")
        yaw = item.parameters[3] if command in (WAYPOINT, TAKE_OFF, LAND) else None
        if yaw or (yaw == 0 and self._filed.zero_is_north):
            self._heading_rad = math.radians(yaw)
        hold_s = max(item.value(1), 0.0) * (command in (WAYPOINT, HOLD, SPLINE))
        if command == CIRCLE and item.value(3) and item.value(1) > 0:
            self._circle(item, (north, east, up))
        else:
            self._add(item, (north, east, up), hold_s)
            if command == CIRCLE:
                self._note(item, "has no radius, so its place is passed without a circle")

    def _add(self, item: Item, place: tuple[float, float, float], hold_s: float = 0.0) -> None:
        last = self._waypoints[-1]
        added = Waypoint(
            f"item {item.number}", place, self._speed_m_s, hold_s, self._heading_rad, self._facing
        )
        if (
            math.dist(place, last.place) < 1e-3
            and not (hold_s or last.actions)
            and added.heading_rad is None
        ):
            return
        self._waypoints.append(added)
        self._heading_rad = None

    def _circle(self, item: Item, centre: tuple[float, float, float]) -> None:
        """From its nearest point, and clockwise for a positive radius."""
        (north, east, up), radius_m = centre, abs(item.value(3))
        last = self._waypoints[-1].place
        first_rad = math.atan2(last[1] - east, last[0] - north)
        corners = min(math.ceil(item.value(1) * CORNERS_PER_TURN), MOST_WAYPOINTS)
        for corner in range(corners + 1):
            angle = (
                first_rad
                + math.copysign(math.tau * item.value(1), item.value(3)) * corner / corners
            )
            self._add(
                item, (north + radius_m * math.cos(angle), east + radius_m * math.sin(angle), up)
            )
        self._note(item, f"is flown as a polygon of {CORNERS_PER_TURN} corners")

    def _act(self, item: Item) -> None:
        place = _degrees(item) if item.command in LOOK_AT else None
        if item.command in (*LOOK_AT, LOOK_AHEAD):
            self._facing = place and metres(self._home, place)
        action = Action(item.name, item.command, item.parameters, item.frame if place else None)
        last = self._waypoints[-1]
        self._waypoints[-1] = replace(last, actions=(*last.actions, action))

    def _height_m(self, item: Item) -> float:
        home_m = self._home.altitude_m or 0.0
        return item.value(7) - home_m * (item.frame in ABOVE_SEA)

    def _last_heading_rad(self) -> float:
        *_, before, last = self._waypoints[0], *self._waypoints
        along_rad = math.atan2(last.place[1] - before.place[1], last.place[0] - before.place[0])
        return along_rad if last.heading_rad is None else last.heading_rad

    def _note(self, item: Item, what: str) -> None:
        self._notes[f"{item.name} {what}."] = None


def _degrees(item: Item) -> Degrees | None:
    latitude, longitude = item.value(5), item.value(6)
    return on_globe(latitude, longitude, item.name) if latitude or longitude else None
