"""Where the search for the roots of implicit dynamics starts, offline and onboard alike."""

import numpy as np

from uaro.arrays import Array
from uaro.sets import Box

NEWTON_ITERATIONS = 40
ROOT_TOLERANCE = 1e-10
SEEDS_PER_STATE = 16
MAX_SEEDS = 64


def seeds(states: Box) -> Array:
    """Points spread over `states` by an additive recurrence, which avoids symmetric positions."""
    size = states.dimension
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (size + 1))
    count = min(SEEDS_PER_STATE * size, MAX_SEEDS)
    fractions = (0.45 + np.outer(np.arange(count - 2), ratio ** -np.arange(1.0, size + 1))) % 1
    return np.vstack([states.from_unit(2 * fractions - 1), states.lower, states.upper])


def seeds_per_point(points: int) -> int:
    """In a scan of W the points take the seeds in turn: a root reaches far past one point."""
    return max(2, -(-5 * MAX_SEEDS // points))
