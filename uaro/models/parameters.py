"""Range checks that the built-in models share."""

import math
import numbers

from uaro.arrays import Array, finite_vector
from uaro.errors import BadInput
from uaro.sets import Box

LARGEST = 1e6


def check_positive(model: object, *names: str, zero: bool = False) -> None:
    """Each named parameter is a positive number (or zero, if allowed), or is not set."""
    for name in names:
        value = getattr(model, name)
        if value is None:
            continue
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not number or not math.isfinite(value) or value < 0 or (value == 0 and not zero):
            wanted = "zero or more" if zero else "above zero"
            raise BadInput(f"{name} must be a finite number, {wanted}, not {value!r}.")
        if value > LARGEST:
            raise BadInput(f"{name} is {value:g}; the limit is {LARGEST:g}. Check its unit.")


def half_widths(value: object, name: str, size: int) -> Array:
    widths = finite_vector(value, name, size)
    if (widths < 0).any():
        raise BadInput(f"{name} holds half-widths, which cannot be negative.")
    return widths


def start_box(x0: object, spread: object) -> Box:
    centre, widths = finite_vector(x0, "x0", 6), half_widths(spread, "x0_spread", 6)
    return Box(centre - widths, centre + widths)
