"""Shifting a course's line within its corridor, to clear the obstacles and fences.

Where a leg comes near one, dynamic programming picks one of a grid of offsets at each station along
it. The corners that a straight line can skip are then dropped.
"""

from dataclasses import dataclass

import numpy as np

from offline.route.clearance import clearances
from offline.route.pacing import Line
from uaro.arrays import Array, Indices
from uaro.route.course import Course
from uaro.route.tube import bearings

STATION_M = 0.2
OFFSETS, RISES, DIRECTIONS = 12, 4, 24  # to each side; upward; and about a waypoint
STEEPEST = 2  # offsets crossed from one station to the next
MOST_STATIONS = 2000  # of a leg. Beyond that they lie further apart.


class Blocked(Exception):
    def __init__(self, leg: int, zone: int, clearance_m: float) -> None:
        self.leg, self.zone = leg, zone
        self.clearance_m = clearance_m  # the most that the corridor leaves there


@dataclass(frozen=True)
class Shifter:
    """The vehicle strays from the line by `widths_m`, and the line may be shifted by `room_m`. Both
    are level and then vertical."""

    course: Course
    clearance_m: float
    widths_m: tuple[float, float]
    room_m: tuple[float, float]

    def line(self) -> Line:
        """Raises Blocked."""
        places = self.course.places
        if not self.course.zones:
            return Line(places, np.arange(len(places)))
        ends = places.copy()
        for i in np.flatnonzero(self._spare_m(places[:, None])[0] < 0):
            ends[i] = self._moved(int(i))
        legs = [ends[i : i + 2] for i in range(len(ends) - 1)]
        for leg in np.flatnonzero(self._spare_m(np.array(legs))[0] < 0):
            legs[leg] = self._straightened(self._detour(int(leg), legs[leg]))
        corners = np.concatenate([ends[:1], *(leg[1:] for leg in legs)])
        return Line(corners, np.cumsum([0, *(len(leg) - 1 for leg in legs)]))

    def _spare_m(self, shapes: Array, beyond_m: float = 0.0) -> tuple[Array, Indices]:
        lowest_m = shapes[..., 2].min(axis=1) - self.widths_m[1]
        found_m, zones = clearances(
            self.course.zones,
            shapes[..., :2],
            lowest_m,
            self.widths_m[0],
            self.clearance_m + beyond_m,
        )
        return found_m - self.clearance_m, zones

    def _rises_m(self) -> Array:
        has_tops = any(zone.top_m is not None for zone in self.course.zones)
        return np.unique(np.linspace(0, self.room_m[1] * has_tops, RISES + 1))

    def _moved(self, waypoint: int) -> Array:
        """The nearest place that is clear. The first waypoint is where the vehicle is."""
        turns = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
        level = np.outer(np.linspace(0, self.room_m[0], OFFSETS + 1), turns).ravel()
        moves = np.array([(z.real, z.imag, up) for up in self._rises_m() for z in level])
        moves = moves[np.argsort((moves**2).sum(axis=1))][: len(moves) if waypoint else 1]
        spare_m, zones = self._spare_m((self.course.places[waypoint] + moves)[:, None])
        if spare_m.max() < 0:
            best = spare_m.argmax()
            raise Blocked(max(waypoint - 1, 0), zones[best], spare_m[best] + self.clearance_m)
        return np.asarray(self.course.places[waypoint] + moves[np.argmax(spare_m >= 0)])

    def _detour(self, leg: int, ends: Array) -> Array:
        first, last = self.course.places[leg : leg + 2]
        (north, east), length_m = bearings(self.course)[leg], np.linalg.norm(last - first)
        middles = np.linspace(first, last, int(length_m / STATION_M) + 3)[1:-1]
        reach_m = np.hypot(*self.room_m) + STATION_M
        near = np.flatnonzero(self._spare_m(middles[:, None], reach_m)[0] < reach_m)
        near = near[:: len(near) // MOST_STATIONS + 1]
        if not len(near):
            return ends
        across, rises = np.arange(-OFFSETS, OFFSETS + 1), self._rises_m()
        sideways = np.outer(across * self.room_m[0] / OFFSETS, [-east, north, 0])
        moves = (sideways[:, None] + np.outer(rises, [0, 0, 1])).reshape(-1, 3)
        places = middles[near, None] + moves
        spare_m, zones = (a.reshape(len(near), -1) for a in self._spare_m(places.reshape(-1, 1, 3)))
        changes = ((moves[:, None] - moves) ** 2).sum(axis=2)
        column = across.repeat(len(rises))
        # Between neighbouring stations a steep change could cross a thin obstacle.
        steepest = max(STEEPEST, OFFSETS * STATION_M / max(self.room_m[0], 1e-9))
        gradual = np.where(abs(column[:, None] - column) <= steepest, changes, np.inf)
        costs, choices = np.zeros(len(moves)), []
        for i, apart in enumerate(np.diff(near, prepend=-np.inf)):
            ways = costs + (gradual if apart == 1 else changes)
            choices.append(ways.argmin(axis=1))
            costs = np.where(spare_m[i] >= 0, ways.min(axis=1) + (moves**2).sum(axis=1), np.inf)
            if np.isinf(costs).all():
                tightest = int(spare_m.max(axis=1).argmin())
                at = (tightest, spare_m[tightest].argmax())
                at = at if spare_m[at] < 0 else (i, spare_m[i].argmin())
                raise Blocked(leg, zones[at], spare_m[at] + self.clearance_m)
        path = [int(costs.argmin())]
        for choice in choices[:0:-1]:
            path.append(choice[path[-1]])
        return np.concatenate([ends[:1], places[np.arange(len(near)), path[::-1]], ends[1:]])

    def _straightened(self, corners: Array) -> Array:
        """As Douglas and Peucker's: a side that is not clear is split at its furthest corner."""
        kept = np.array([0, len(corners) - 1])
        while True:
            sides = np.c_[kept[:-1], kept[1:]]
            unclear = sides[(self._spare_m(corners[sides])[0] < 0) & (np.diff(kept) > 1)]
            if not len(unclear):
                return np.asarray(corners[kept])
            for first, last in unclear:
                way, between = corners[last] - corners[first], corners[first + 1 : last]
                off = np.linalg.norm(np.cross(between - corners[first], way), axis=1)
                furthest = np.flatnonzero(off >= off.max() - 1e-9)
                kept = np.union1d(kept, [first + 1 + furthest[len(furthest) // 2]])
