"""A route's margins, held against what its mission asks, and the slower pace that mends them."""

import math

import numpy as np

from offline.route.margins import DECIMALS, Margins
from offline.route.pacing import SMOOTHING_S, Pace, Paced
from uaro.arrays import Array
from uaro.models.route import Route
from uaro.route.limits import GRAVITY

# The mission's name for each, its unit, and whether it is an upper limit.
ROWS = (
    ("corridor", "m", True),
    ("height_corridor", "m", True),
    ("clearance", "m", False),
    ("tilt_max", "rad", True),
    ("thrust_min", "m/s²", False),
    ("thrust_max", "m/s²", True),
)
PLACES, INPUTS = slice(3), slice(3, None)
SLOWING = 0.85  # of the acceleration, where the vehicle strays too far
STEADY = (
    0.05  # of the acceleration: an input that changes less is a cruise, and loses speed instead
)
# Of the push, each time that the input falls short. It is by the shortfall, within these.
PUSH_FACTORS = 0.6, 0.96


def values(found: Margins) -> Array:
    """By row and step."""
    lengths = found.corridor_m, found.height_corridor_m, found.clearance_m
    return np.array([*lengths, found.lean_rad, found.least_thrust, found.most_thrust])


def shortfalls(route: Route, found: Margins) -> Array:
    """By row and step; zero where it is kept. It leaves room to round the promise."""
    limits = [math.inf if (at := getattr(route, name)) is None else at for name, *_ in ROWS]
    signs = np.array([1 if is_upper else -1 for *_, is_upper in ROWS])[:, None]
    excess = signs * (values(found) - np.array(limits)[:, None]) + 10.0**-DECIMALS
    return np.asarray(np.maximum(np.nan_to_num(excess, nan=math.inf), 0.0))


def slowed(pace: Pace, path: Paced, short: Array, step_s: float) -> Pace:
    """On the sides that lead up to each step that falls `short`."""
    steps = np.arange(len(path.inputs))
    span = round(2 * SMOOTHING_S / step_s)
    firsts, lasts = np.maximum(steps - span, 0), np.minimum(steps + span // 4, steps[-1])

    def by_side(amounts: Array) -> Array:
        most, chosen = np.zeros(len(pace.push)), np.flatnonzero(amounts)
        sides, ends = path.sides[firsts[chosen]], path.sides[lasts[chosen]]
        for later in range(int((ends - sides).max(initial=0)) + 1):
            np.maximum.at(most, np.minimum(sides + later, ends), amounts[chosen])
        return most

    changes = np.abs(np.diff(path.inputs, axis=0, prepend=0)).sum(axis=1).cumsum()
    steady = changes[lasts] - changes[firsts] < STEADY * pace.acceleration[path.sides]
    strays = short[PLACES].any(axis=0)
    hurried, fast = by_side(1.0 * (strays & ~steady)) > 0, by_side(1.0 * (strays & steady)) > 0
    speed = np.where(fast, SLOWING**0.5, np.where(hurried, SLOWING**0.2, 1.0))
    lacking = (short[INPUTS].T * [GRAVITY, 1.0, 1.0]).max(axis=1)
    sudden, lasting = (
        np.where(most > 0, np.clip(1 - most / pace.push, *PUSH_FACTORS), 1.0)
        for most in (by_side(lacking * ~steady), by_side(lacking * steady))
    )
    acceleration = np.minimum(sudden, np.where(hurried, SLOWING, 1.0))
    return pace.slowed(speed, acceleration, np.minimum(lasting, sudden**0.2))
