"""Where the search for the roots of implicit dynamics starts, offline and onboard alike."""

import numpy as np

from uaro.arrays import Array, rounding
from uaro.sets import Box

NEWTON_ITERATIONS = 40
ROOT_TOLERANCE = 1e-11  # of the box of states
SAME_ROOT = 1e-7  # likewise
SEEDS_PER_STATE = 16
MAX_SEEDS = 64


def tolerance(states: Box) -> Array:
    """For each state, a Newton step so short that it has ended on a root. One state's rounding
    disturbs all."""
    widths, blur = states.upper - states.lower, rounding([states.lower, states.upper]).max(axis=0)
    share = (blur[states.wide] / widths[states.wide]).max(initial=ROOT_TOLERANCE)
    return np.asarray(np.maximum(share * widths, blur))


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
