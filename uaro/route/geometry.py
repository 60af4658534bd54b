"""How far places are from a course's legs, obstacles and fences, for a bundle without Shapely."""

import math
from collections.abc import Sequence

import numpy as np

from uaro.arrays import Array, Indices
from uaro.route.course import Course, Zone

MOST_PAIRS = 500_000  # of a place and an edge, in memory at once
TINY = 1e-12


def deviations(
    course: Course, legs: Indices, places: Array, corridor_m: tuple[float, float]
) -> Array:
    """Of each place from its leg: level, and in height.

    Each is the least to any point of the leg that is within the other's corridor. So a place is in
    the corridor just if both are within theirs.
    """
    firsts = course.places[legs]
    ways, since = course.places[legs + 1] - firsts, places - firsts
    parts, nearest, spans = (slice(2), slice(2, 3)), [], []
    for own, width_m in zip(parts, corridor_m, strict=True):
        square = np.maximum((ways[:, own] ** 2).sum(axis=1), TINY)
        share = (since[:, own] * ways[:, own]).sum(axis=1) / square
        left = width_m**2 - ((since - share[:, None] * ways)[:, own] ** 2).sum(axis=1)
        half = np.where(left < 0, np.inf, np.sqrt(np.abs(left) / square))
        nearest.append(share)
        spans.append((share - half, share + half))
    shares = np.clip(nearest[0], *spans[1]), np.clip(nearest[1], *spans[0])
    offsets = (
        (since - np.clip(s, 0, 1)[:, None] * ways)[:, own]
        for s, own in zip(shares, parts, strict=True)
    )
    return np.column_stack([np.linalg.norm(part, axis=1) for part in offsets])


class Hazards:
    """A course's obstacles and fences, as edges. A circle has one, of no length."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        self.zones = zones
        counts = np.array([len(zone.points) for zone in zones], np.intp)
        self._firsts = counts.cumsum() - counts
        self._owners = np.arange(len(zones)).repeat(counts)
        corners = [np.array(zone.points) for zone in zones] or [np.empty((0, 2))]
        self._starts = np.concatenate(corners)
        self._ways = np.concatenate([np.roll(c, -1, axis=0) for c in corners]) - self._starts
        self._squares = np.maximum((self._ways**2).sum(axis=1), TINY)
        self._radii_m = np.array([zone.radius_m for zone in zones])
        self._tops_m = np.array([math.inf if z.top_m is None else z.top_m for z in zones])
        self._sides = np.array([-1.0 if zone.keep_inside else 1.0 for zone in zones])

    def least_m(self, places: Array) -> Array:
        """Each place's clearance. It is negative inside an obstacle, or outside a fence."""
        if not self.zones:
            return np.full(len(places), math.inf)
        parts = np.array_split(places, len(places) * len(self._starts) // MOST_PAIRS + 1)
        return np.concatenate([self.clearances(part)[0].min(axis=1) for part in parts])

    def near(self, place: Array, within_m: float, most: int) -> "Hazards":
        found_m = self.clearances(place[None])[0][0]
        return Hazards([self.zones[i] for i in found_m.argsort()[:most] if found_m[i] < within_m])

    def clearances(self, places: Array) -> tuple[Array, Array]:
        """By place and zone, with the direction in which it grows fastest."""
        since = places[:, None, :2] - self._starts
        shares = np.clip((since * self._ways).sum(axis=2) / self._squares, 0, 1)
        away = since - shares[..., None] * self._ways
        apart_m = np.hypot(away[..., 0], away[..., 1])
        least_m = np.minimum.reduceat(apart_m, self._firsts, axis=1)
        is_nearest = apart_m == least_m[:, self._owners]
        away = np.add.reduceat(away * is_nearest[..., None], self._firsts, axis=1)
        # A place is inside a polygon if a ray to the north crosses an odd number of its edges.
        east, across = since[..., 1], self._ways[:, 1]
        crossed = ((east < 0) != (east < across)) & (
            (east * self._ways[:, 0] - since[..., 0] * across) * across > 0
        )
        outside = 1.0 - 2 * np.logical_xor.reduceat(crossed, self._firsts, axis=1)
        level_m = self._sides * (outside * least_m - self._radii_m)
        away *= (self._sides * outside / np.maximum(np.linalg.norm(away, axis=2), TINY))[..., None]
        above_m = places[:, None, 2] - self._tops_m
        beside_m, over_m = np.maximum(level_m, 0), np.maximum(above_m, 0)
        found_m = np.where(above_m > 0, np.hypot(beside_m, over_m), level_m)
        sideways = np.where(above_m > 0, beside_m / np.maximum(found_m, TINY), 1.0)
        upward = over_m / np.maximum(found_m, TINY)
        return found_m, np.concatenate([sideways[..., None] * away, upward[..., None]], axis=2)
