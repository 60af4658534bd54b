"""Corners and space-filling points of any of our convex sets."""

import numpy as np

from uaro.arrays import Array
from uaro.sets import Box, ConvexSet

MOST_SIDES = 12


def halton(count: int, dimension: int, seed: int) -> Array:
    """Points in the unit cube. Every leading part of them is evenly spread too."""
    from scipy.stats import qmc  # slow to import, and a Monte Carlo worker never needs it

    return np.asarray(qmc.Halton(dimension, seed=seed).random(count))


def place(region: ConvexSet, cube: Array) -> Array:
    """Points of the unit cube moved into `region`. Those that fall outside go to its boundary."""
    return region.project(region.from_unit(2 * cube - 1))


def fill(region: ConvexSet, count: int) -> Array:
    return place(region, halton(count, region.dimension, seed=0))


def corners(region: ConvexSet) -> Array:
    """All of them, or a spread of them where a box has too many to list."""
    if isinstance(region, Box) and region.wide.sum() > MOST_SIDES:
        return region.support(halton(2**MOST_SIDES, region.dimension, seed=0) - 0.5)
    return region.extremes()
