"""Rounding a bound for people, without promising more than it does."""

import math
from fractions import Fraction


def promised_height(bound: float, decimals: int) -> float:
    """Minus `bound`, rounded down. A bound that is not finite only changes its sign."""
    if not math.isfinite(bound):
        return -bound
    # In floats, 0.29 × 100 is under 29, and other products round up to a whole number.
    height = -Fraction(repr(float(bound)))
    scale: int = 10**decimals
    return math.floor(height * scale) / scale
