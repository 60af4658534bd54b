"""Did a flight along a route keep its plan's promises, by its true path?

Like `hil.judge`, it shares no code with `fly`'s verdict, and none with the planner's margins.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from hil.judge import Judgement, Margin
from hil.true_path import TruePath
from uaro.arrays import Array
from uaro.route.course import Zone
from uaro.route.tube import Tube

GRAVITY = 9.81
TOLERANCE = 1e-6
HALVINGS = 30


def judge_route(tube: Tube, path: TruePath, inputs: Array) -> Judgement:
    """`inputs` has a row for each step that was flown to its end."""
    time_s, *columns = path.column("time_s", "north", "east", "down", "v_north", "v_east", "v_down")
    steps = min(len(inputs), int(time_s.max(initial=0.0) / tube.step_s + 1e-4))
    during = (time_s >= 0) & (time_s <= steps * tube.step_s + TOLERANCE)
    states = np.transpose(columns)[during] * [1, 1, -1, 1, 1, -1]
    if not steps or not len(states):
        return Judgement(None, None, (), np.empty(0), np.empty((0, 6)))
    found = margins(tube, time_s[during], states, inputs[:steps])
    whole, kept = steps == tube.steps, all(margin.kept for margin in found)
    cost = tube.promise.corridor_m - found[0].value if whole else None
    return Judgement(kept if whole or not kept else None, cost, found, time_s[during], states)


def promised(tube: Tube) -> tuple[Margin, ...]:
    """Each margin counts from what is proved, so the plan itself promises none."""
    flown = margins(tube, np.array([0.0, tube.steps * tube.step_s]), np.zeros((2, 6)), tube.inputs)
    return tuple(Margin(item.name, 0.0, item.unit, 0.0, True) for item in flown)


def margins(tube: Tube, time_s: Array, states: Array, inputs: Array) -> tuple[Margin, ...]:
    """The corridor's comes first. `states` are north, east, up and their speeds, at `time_s`."""
    found = []
    for name, unit, room, at_s in _rooms(tube, time_s, states, inputs):
        least = int(np.nan_to_num(room, nan=-np.inf).argmin())
        value = float(room[least])
        found.append(Margin(name, value, unit, float(at_s[least]), value >= -TOLERANCE))
    return tuple(found)


def _rooms(
    tube: Tube, time_s: Array, states: Array, inputs: Array
) -> Iterator[tuple[str, str, Array, Array]]:
    promise, waypoints, places = tube.promise, tube.course.places, states[:, :3]
    passed_s = tube.passes * tube.step_s
    legs = np.searchsorted(passed_s[1:-1], time_s - TOLERANCE)
    widths_m = np.array([promise.corridor_m, promise.height_corridor_m])
    rooms_m = widths_m - _offsets_m(places, waypoints[legs], waypoints[legs + 1], widths_m)
    yield "corridor", "m", rooms_m[:, 0], time_s
    yield "height corridor", "m", rooms_m[:, 1], time_s
    if (reached := passed_s <= time_s[-1] + TOLERANCE).any():
        at = np.transpose([np.interp(passed_s[reached], time_s, column) for column in places.T])
        rooms_m = widths_m - _sizes_m(at - waypoints[reached])
        yield "waypoints", "m", rooms_m.min(axis=1), passed_s[reached]
    if promise.clearance_m is not None:
        yield (
            "clearance",
            "m",
            clearances_m(tube.course.zones, places) - promise.clearance_m,
            time_s,
        )
    thrusts, steps_s = (
        inputs + np.array([0, 0, GRAVITY]),
        np.arange(len(inputs), dtype=float) * tube.step_s,
    )
    sizes, limits = np.linalg.norm(thrusts, axis=1), tube.limits
    yield "lean", "rad", limits.lean_rad - np.arccos(thrusts[:, 2] / sizes), steps_s
    yield (
        "thrust",
        "m/s²",
        np.minimum(sizes - limits.least_thrust, limits.most_thrust - sizes),
        steps_s,
    )
    if len(inputs) == tube.steps:
        room = promise.final_speed_m_s - np.linalg.norm(states[-1:, 3:], axis=1)
        yield "final speed", "m/s", room, time_s[-1:]


def clearances_m(zones: tuple[Zone, ...], places: Array) -> Array:
    points, least_m = shapely.points(places[:, :2]), np.full(len(places), np.inf)
    for zone in zones:
        if len(zone.points) == 1:
            outside_m = np.hypot(*(places[:, :2] - zone.points[0]).T) - zone.radius_m
        else:
            polygon = shapely.Polygon(zone.points)
            signs = np.where(shapely.contains_xy(polygon, *places[:, :2].T), -1, 1)
            outside_m = signs * shapely.distance(polygon.exterior, points)
        found_m = -outside_m if zone.keep_inside else outside_m
        if zone.top_m is not None:
            over_m = places[:, 2] - zone.top_m
            found_m = np.where(over_m > 0, np.hypot(found_m.clip(0), over_m), found_m)
        least_m = np.minimum(least_m, found_m)
    return least_m


def _offsets_m(places: Array, firsts: Array, lasts: Array, widths_m: Array) -> Array:
    """Level and in height, from the point of the leg whose cylinder holds each place best. That
    measure is convex along a leg, and the sum breaks its ties."""

    def offsets_m(shares: Array) -> Array:
        return _sizes_m(places - firsts - shares[:, None] * (lasts - firsts))

    def measure(shares: Array) -> Array:
        used = offsets_m(shares) / widths_m
        return np.asarray(used.max(axis=1) + 1e-4 * used.sum(axis=1))

    low, high = np.zeros(len(places)), np.ones(len(places))
    for _ in range(HALVINGS):
        middle, nudge = (low + high) / 2, (high - low) * 1e-3
        rises = measure(middle + nudge) > measure(middle - nudge)
        low, high = np.where(rises, low, middle - nudge), np.where(rises, middle + nudge, high)
    return offsets_m(low)


def _sizes_m(offsets: Array) -> Array:
    return np.asarray(np.c_[np.hypot(offsets[:, 0], offsets[:, 1]), np.abs(offsets[:, 2])])
