"""How far shapes in the air stay from a course's obstacles and fences."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from uaro.arrays import Array, Indices
from uaro.route.course import Zone
from uaro.route.zones import shape

BLOCK = 64  # neighbouring shapes, which a far zone skips together


def clearances(
    zones: Sequence[Zone], points: Array, lowest_m: Array, radius_m: float, near_m: float
) -> tuple[Array, Indices]:
    """For each shape, its least clearance and the zone that has it. It is negative inside a zone.

    A shape is the hull of its level `points`, widened by `radius_m`, from `lowest_m` upward. A
    clearance is exact if it is under `near_m` or is the least of all. Others may be infinite.
    """
    count = len(points)
    least_m, nearest = np.full(count, math.inf), np.zeros(count, np.intp)
    if not zones or not count:
        return least_m, nearest
    hulls = shapely.convex_hull(shapely.linestrings(np.concatenate([points, points[:, :1]], 1)))
    firsts = np.arange(0, count, BLOCK)
    low, high = (
        extreme.reduceat(extreme.reduce(points, 1), firsts) for extreme in (np.minimum, np.maximum)
    )
    middles, spans_m = shapely.points((low + high) / 2), np.hypot(*(high - low).T) / 2
    for index, zone in enumerate(zones):
        outline = shape(zone)
        shapely.prepare(outline)
        at_least_m = _level_m(zone, outline, middles) - spans_m - radius_m
        blocks = at_least_m <= max(near_m, least_m.min())
        own = np.flatnonzero(blocks.repeat(BLOCK)[:count])
        level_m = _level_m(zone, outline, hulls[own]) - radius_m
        above_m = lowest_m[own] - (math.inf if zone.top_m is None else zone.top_m)
        found_m = np.where(above_m > 0, np.hypot(np.maximum(level_m, 0), above_m), level_m)
        nearer = found_m < least_m[own]
        least_m[own[nearer]], nearest[own[nearer]] = found_m[nearer], index
    return least_m, nearest


def _level_m(zone: Zone, outline: Any, shapes: Any) -> Array:
    """It is zero or less for a shape that touches the forbidden side."""
    if not zone.keep_inside:
        return np.asarray(shapely.distance(outline, shapes) - zone.radius_m)
    if len(zone.points) == 1:
        return np.asarray(zone.radius_m - shapely.hausdorff_distance(outline, shapes))
    inside = shapely.contains(outline, shapes)
    return np.asarray(shapely.distance(outline.boundary, shapes) * inside)
