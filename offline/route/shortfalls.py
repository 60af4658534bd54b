"""A route's margins, held against what its mission asks."""

import math

import numpy as np

from offline.route.margins import DECIMALS, Margins
from uaro.arrays import Array
from uaro.models.route import Route

# The mission's name for each, its unit, and whether it is an upper limit.
ROWS = (
    ("corridor", "m", True),
    ("height_corridor", "m", True),
    ("clearance", "m", False),
    ("tilt_max", "rad", True),
    ("thrust_min", "m/s²", False),
    ("thrust_max", "m/s²", True),
)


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
