"""A route's map, to scale, and its height profile. The plan's picture and the report share them."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offline import maps
from uaro.arrays import Array
from uaro.route.course import Zone
from uaro.route.tube import Tube
from uaro.route.zones import shape

LINE, PLANNED, CORRIDOR, OBSTACLE = "#3b4554", "#1d7a46", "#cfe6d7", "#b93226"
MOST_NUMBERED, MOST_NAMED = 30, 8
# A fence is in the picture if it is within this share of the route's size.
FENCE_SHARE = 0.5
BORDER = 0.08


def figure(tube: Tube) -> Figure:
    result = Figure((10.0, 6.4), layout="constrained")
    axes = result.subplot_mosaic([["map", "height"], ["map", "table"]], width_ratios=[3, 2])
    draw_map(axes["map"], tube)
    draw_heights(axes["height"], tube)
    axes["table"].axis("off")
    table = axes["table"].table(
        promises(tube), colLabels=("", "proved"), loc="center", cellLoc="left", edges="horizontal"
    )
    table.auto_set_font_size(False)
    table.scale(1, 1.6)
    entries = {
        label: item for item, label in zip(*axes["map"].get_legend_handles_labels(), strict=True)
    }
    result.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    result.suptitle(
        f"A route of {tube.course.length_m:,.0f} m, flown in {tube.steps * tube.step_s:,.0f} s"
    )
    return result


def promises(tube: Tube) -> list[tuple[str, str]]:
    promise = tube.promise
    rows = [
        ("off the line, level", f"at most {promise.corridor_m:.3f} m"),
        ("off the line, in height", f"at most {promise.height_corridor_m:.3f} m"),
    ]
    if promise.clearance_m is not None:
        rows.append(("clearance", f"at least {promise.clearance_m:.3f} m"))
    return [
        *rows,
        ("lean", f"at most {promise.lean_rad:.3f} rad"),
        ("thrust", f"{promise.least_thrust:.3f} to {promise.most_thrust:.3f} m/s²"),
        ("final speed", f"at most {promise.final_speed_m_s:.3f} m/s"),
    ]


def draw_map(axes: Axes, tube: Tube) -> None:
    """North is up."""
    course, promise = tube.course, tube.promise
    line = shapely.LineString(course.places[:, :2])
    corridor = line.buffer(promise.corridor_m)
    for zone in course.zones:
        # The proof keeps the vehicle out of these too.
        if zone.top_m is None or zone.top_m > course.places[:, 2].max() + promise.height_corridor_m:
            corridor = _clear_of(corridor, zone, promise.clearance_m or 0.0)
    _fill(axes, corridor, facecolor=CORRIDOR, edgecolor="none", label="proved corridor")
    axes.plot(*course.places[:, 1::-1].T, "--", color=LINE, linewidth=0.8, label="waypoints")
    axes.plot(*tube.places[:, 1::-1].T, color=PLANNED, linewidth=1, label="planned path")
    _number(axes, course.places)
    shown, size_m = (
        [corridor.union(line.buffer(promise.corridor_m))],
        _size_m(line) + promise.corridor_m,
    )
    for zone in course.zones:
        outline = shape(zone).buffer(
            max(zone.radius_m, 1e-3 * size_m * (len(zone.points) == 1)), 32
        )
        if zone.keep_inside:
            _fill(axes, outline, fill=False, edgecolor=OBSTACLE, linestyle="-.", label="fence")
        else:
            _fill(axes, outline, color=OBSTACLE, alpha=0.55, linewidth=0.5, label="obstacle")
            if len(course.zones) <= MOST_NAMED:
                _name(axes, zone, outline)
        shown.append(outline.intersection(line.envelope.buffer(FENCE_SHARE * size_m).envelope))
    south, west, north, east = shapely.total_bounds(shown) + BORDER * size_m * np.array(
        [-1, -1, 1, 1]
    )
    axes.ignore_existing_data_limits = True
    axes.update_datalim([(west, south), (east, north)])
    axes.set(xlabel="east of home (m)", ylabel="north of home (m)")
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.spines[["top", "right"]].set_visible(False)


def draw_heights(axes: Axes, tube: Tube) -> None:
    """Against time, in which a climb on the spot shows too."""
    course, legs, time_s = tube.course, tube.legs, np.arange(tube.steps + 1) * tube.step_s
    firsts, ways = course.places[legs], course.places[legs + 1] - course.places[legs]
    shares = ((tube.places - firsts) * ways).sum(axis=1) / np.maximum((ways**2).sum(axis=1), 1e-12)
    line_m, width_m = firsts[:, 2] + shares.clip(0, 1) * ways[:, 2], tube.promise.height_corridor_m
    axes.fill_between(time_s, line_m - width_m, line_m + width_m, color=CORRIDOR, linewidth=0)
    axes.plot(time_s, line_m, "--", color=LINE, linewidth=0.8)
    axes.plot(time_s, tube.places[:, 2], color=PLANNED, linewidth=1)
    axes.set(xlabel="time (s)", ylabel="height above home (m)", xlim=(0, time_s[-1]))
    axes.margins(y=0.15)
    axes.spines[["top", "right"]].set_visible(False)


def _clear_of(corridor: Any, zone: Zone, clearance_m: float) -> Any:
    if zone.keep_inside:
        return corridor.intersection(shape(zone).buffer(zone.radius_m - clearance_m, 64))
    margin = shape(zone).buffer(zone.radius_m + clearance_m, 16)
    return corridor.difference(margin) if corridor.intersects(margin) else corridor


def _size_m(shapes: Any) -> float:
    south, west, north, east = shapes.bounds
    return float(max(north - south, east - west))


def _number(axes: Axes, places: Array) -> None:
    """Waypoints above one another share a label."""
    numbers: dict[tuple[float, float], list[str]] = {}
    for i in range(len(places)) if len(places) <= MOST_NUMBERED else (0, len(places) - 1):
        north, east = places[i, :2].round(1)
        numbers.setdefault((east, north), []).append(str(i + 1))
    for place, labels in numbers.items():
        axes.plot(*place, "o", color=LINE, markersize=3)
        axes.annotate(
            ", ".join(labels), place, (-7, 7), textcoords="offset points", ha="right", color=LINE
        )


def _name(axes: Axes, zone: Zone, outline: Any) -> None:
    top = "" if zone.top_m is None else f",\n{zone.top_m:g} m high"
    south, _, north, east = outline.bounds
    place = east, (south + north) / 2
    axes.annotate(
        zone.name + top,
        place,
        (4, 0),
        textcoords="offset points",
        va="center",
        color=OBSTACLE,
        size=8,
    )


def _fill(axes: Axes, area: Any, **style: Any) -> None:
    maps.fill(axes, shapely.transform(area, lambda points: points[:, ::-1]), **style)
