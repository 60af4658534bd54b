"""Look-up tables, as arithmetic that a plan can store, a proof enclose and C repeat."""

from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import finite_array, finite_vector
from uaro.errors import BadInput

MAX_POINTS = 1000


def table(x: Any, points: npt.ArrayLike, values: npt.ArrayLike) -> Any:
    """The curve through `values` at the rising `points`: linear between them, level beyond them.

    `x` is a CasADi expression, or numbers. Each of its entries is looked up.
    """
    at = finite_vector(points, "table's points")
    heights = finite_vector(values, "table's values", len(at))
    if not 2 <= len(at) <= MAX_POINTS:
        raise BadInput(f"a table needs 2 to {MAX_POINTS} points, not {len(at)}.")
    for index in np.flatnonzero(np.diff(at) <= 0):
        raise BadInput(
            f"table's points must rise, and {at[index + 1]:g} follows {at[index]:g}. "
            "Sort them, and give each once."
        )
    if type(x).__name__ not in ("SX", "MX"):
        return np.interp(finite_array(x, "table's x", unbounded=True), at, heights)
    import casadi as ca

    # One hinge for each point: a kink that the planner can round, and that the prover sees once.
    slopes = np.diff(heights) / np.diff(at)
    inside = ca.fmin(ca.fmax(x, at[0]), at[-1])
    value = heights[0] + slopes[0] * (inside - at[0])
    for point, bend in zip(at[1:-1], np.diff(slopes), strict=True):
        value += bend * ca.fmax(inside - point, 0)
    return value
