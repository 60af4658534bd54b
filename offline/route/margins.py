"""What the enclosures say of each step of a route: its corridor, its clearance and its input.

The corridor is the leg widened by an upright cylinder. That is convex, so it holds a step's whole
path once it holds the boxes of the step's two samples, widened for the way between them.
"""

import math
from dataclasses import dataclass

import numpy as np

from offline.route.clearance import clearances
from offline.route.enclosure import Drift, Enclosure, Widths
from uaro.arrays import Array, Indices
from uaro.route.axis import P
from uaro.route.course import Course
from uaro.route.limits import demanded
from uaro.route.tube import LEVEL, UP, Promise, Sleeve, bearings, legs_of, nominal_states

DECIMALS = 3  # to which a promise is rounded, toward the safe side


@dataclass(frozen=True, eq=False)
class Margins:
    """By step."""

    corridor_m: Array
    height_corridor_m: Array
    clearance_m: Array
    zones: Indices  # the nearest
    lean_rad: Array
    least_thrust: Array
    most_thrust: Array
    final_speed_m_s: float
    sleeve: Sleeve
    widths: tuple[Widths, Widths]

    def promise(self) -> Promise:
        least_m = float(self.clearance_m.min())
        return Promise(
            _up(self.corridor_m.max()),
            _up(self.height_corridor_m.max()),
            -_up(-least_m) if least_m < math.inf else None,
            _up(self.lean_rad.max()),
            -_up(-self.least_thrust.min()),
            _up(self.most_thrust.max()),
            _up(self.final_speed_m_s),
        )


def margins(
    course: Course,
    inputs: Array,
    passes: Indices,
    enclosures: tuple[Enclosure, Enclosure],
    near_m: float,
    guessed: tuple[Widths, Widths] | None = None,
) -> Margins | None:
    """None if a loop is not shown stable. With `guessed` widths it is an estimate, and no proof.
    Clearances beyond `near_m` are not all worked out."""
    states = nominal_states(course, enclosures[0].loop, enclosures[1].loop, inputs)
    legs = legs_of(passes, len(inputs))
    ahead = bearings(course)[legs]
    level = enclosures[0].drift(states[..., LEVEL], inputs[:, LEVEL], ahead)
    vertical = enclosures[1].drift(states[..., UP], inputs[:, UP], None)
    widths = guessed or (enclosures[0].widths(level), enclosures[1].widths(vertical))
    if math.isinf(widths[0].true_m + widths[1].true_m):
        return None
    boxes = np.concatenate([_boxes(level, widths[0]), _boxes(vertical, widths[1])], axis=2)
    corners = states[:, None, P] + _corners(boxes, ahead)
    radii_m = np.array([widths[0].true_m, widths[1].true_m])
    both = np.concatenate([corners[:-1], corners[1:]], axis=1)
    off_m = _off_leg(both, course.places[legs[1:]], course.places[legs[1:] + 1], radii_m)
    at_waypoints = _sizes(corners[passes] - course.places[:, None])
    np.maximum.at(off_m, np.maximum(passes - 1, 0), at_waypoints)
    lowest_m = both[..., 2].min(axis=1) - radii_m[1]
    pushes = level.inputs[:, 1] + _input_widths(widths[0], len(inputs))
    lifts = vertical.inputs + np.outer(_input_widths(widths[1], len(inputs)), [-1, 1])
    speeds = level.final_speed + widths[0].speed_m_s, vertical.final_speed + widths[1].speed_m_s
    noises = np.array([item.loop.axis.noise_m_s for item in enclosures])
    boxes[..., 2] += np.array([-1, 1]) * widths[1].measured_m
    return Margins(
        off_m[:, 0] + radii_m[0],
        off_m[:, 1] + radii_m[1],
        *clearances(course.zones, both[:, ::2, :2], lowest_m, radii_m[0], near_m),
        *demanded(pushes, *lifts.T),
        final_speed_m_s=math.hypot(*speeds),
        sleeve=Sleeve(boxes, widths[0].measured_m, math.hypot(*(speeds + noises))),
        widths=widths,
    )


def _boxes(drift: Drift, widths: Widths) -> Array:
    early = _by_step(widths.early[:, 0], len(drift.boxes))
    return np.asarray(drift.boxes + np.outer(early, [-1, 1])[..., None])


def _input_widths(widths: Widths, steps: int) -> Array:
    return widths.input + _by_step(widths.early[:, 1], steps)


def _by_step(early: Array, count: int) -> Array:
    return np.pad(early[:count], (0, max(count - len(early), 0)))


def _corners(boxes: Array, ahead: Array) -> Array:
    """By sample, corner and direction. Those that differ only in height are neighbours."""
    along, across, up = (
        boxes[:, sides, i] for i, sides in enumerate(np.indices((2, 2, 2)).reshape(3, -1))
    )
    cos, sin = ahead.T[..., None]
    return np.stack([cos * along - sin * across, sin * along + cos * across, up], axis=2)


def _off_leg(points: Array, firsts: Array, lasts: Array, radii_m: Array) -> Array:
    """How far, level and in height, each step's points are from a place on its leg."""
    ways, since = (lasts - firsts)[:, None], points - firsts[:, None]
    weighted = ways / radii_m[[0, 0, 1]] ** 2
    shares = (since * weighted).sum(axis=2) / np.maximum((ways * weighted).sum(axis=2), 1e-300)
    return _sizes(since - np.clip(shares, 0, 1)[..., None] * ways)


def _sizes(offsets: Array) -> Array:
    level_m = np.hypot(offsets[..., 0], offsets[..., 1])
    return np.asarray(np.c_[level_m.max(axis=1), np.abs(offsets[..., 2]).max(axis=1)])


def _up(value: float) -> float:
    return float(math.ceil(value * 10**DECIMALS) / 10**DECIMALS)
