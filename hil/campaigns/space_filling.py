"""Space-filling points of any of our convex sets."""

import numpy as np

from uaro.arrays import Array
from uaro.sets import ConvexSet


def halton(count: int, dimension: int, seed: int) -> Array:
    """Points in the unit cube. Every leading part of them is evenly spread too."""
    from scipy.stats import qmc  # slow to import, and a Monte Carlo worker never needs it

    return np.asarray(qmc.Halton(dimension, seed=seed).random(count))


def place(region: ConvexSet, cube: Array) -> Array:
    """Points of the unit cube moved into `region`. Those that fall outside go to its boundary."""
    return region.project(region.from_unit(2 * cube - 1))


def fill(region: ConvexSet, count: int) -> Array:
    return place(region, halton(count, region.dimension, seed=0))
