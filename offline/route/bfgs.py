"""BFGS with a weak Wolfe line search, for a function with kinks (Lewis and Overton, 2013).

SciPy's asks for the strong condition, which no step meets at a kink, and then gives up.
"""

import math
from collections.abc import Callable

import numpy as np

from uaro.arrays import Array

ARMIJO, WOLFE = 1e-4, 0.9
MOST_TRIALS = 14  # in one line search
# It ends once STALLED_STEPS steps in a row have gained less than this, together.
LEAST_GAIN, STALLED_STEPS = 3e-4, 12


def minimise(
    function: Callable[[Array], tuple[float, Array]], x: Array, inverse: Array, most_calls: int
) -> tuple[Array, Array]:
    """`function` gives a value and its gradient. `inverse` is the Hessian's, as far as it is
    known. It is returned with the best point, for a like problem to start from."""
    (value, slope), values, calls = function(x), [], 0
    while calls < most_calls and math.isfinite(value):
        values.append(value)
        if len(values) > STALLED_STEPS and values[-STALLED_STEPS] - value < LEAST_GAIN:
            break
        way, low, high, length, found = -inverse @ slope, 0.0, math.inf, 1.0, None
        for _ in range(MOST_TRIALS):
            tried, calls = function(x + length * way), calls + 1
            if not tried[0] <= value + ARMIJO * length * (slope @ way):
                high = length
            else:
                low, found = length, tried
                if tried[1] @ way >= WOLFE * (slope @ way):
                    break
            length = 2 * low if math.isinf(high) else (low + high) / 2
        if found is None:
            break
        step, change = low * way, found[1] - slope
        x, (value, slope) = x + step, found
        if (curvature := step @ change) > 0:
            turned = np.eye(len(x)) - np.outer(step, change) / curvature
            inverse = turned @ inverse @ turned.T + np.outer(step, step) / curvature
    return x, inverse
