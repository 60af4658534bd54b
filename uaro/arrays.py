"""The array type of the project, and the check that turns users' numbers into one."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from uaro.errors import BadInput

Array: TypeAlias = npt.NDArray[np.float64]
Indices: TypeAlias = npt.NDArray[np.intp]

ROUNDING = 16 * 2.0**-52  # of a value: what a few operations on it may lose


def finite_array(value: object, field: str, *, unbounded: bool = False) -> Array:
    """A read-only copy of `value`, or an error that names `field`. `unbounded` allows ±∞."""
    try:
        array = np.array(value.full() if hasattr(value, "full") else value, dtype=float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        raise BadInput(f"{field} must be a list of numbers, not {value!r:.60}.") from None
    if np.isnan(array).any() or (np.isinf(array).any() and not unbounded):
        raise BadInput(f"{field} holds a NaN or an infinity. Give finite numbers.")
    array.flags.writeable = False
    return array


def finite_vector(
    value: object, field: str, size: int | None = None, *, unbounded: bool = False
) -> Array:
    """As `finite_array`, for a number, a list, a row or a column."""
    array = finite_array(value, field, unbounded=unbounded)
    if array.size == 0 or array.size != max(array.shape, default=1):
        raise BadInput(f"{field} must be a flat list of numbers, not of shape {array.shape}.")
    if size is not None and array.size != size:
        raise BadInput(f"{field} has {array.size} numbers and needs {size}.")
    return array.reshape(-1)


def rounding(values: npt.ArrayLike) -> Array:
    """The only part of a tolerance that may grow with a value's distance from its origin."""
    return np.asarray(ROUNDING * np.abs(values))


def dense(array: Array) -> Array:
    """As C reads it: doubles, row by row. It is copied only if it is not so already."""
    return np.ascontiguousarray(array, dtype=float)
