"""Rounding for people, without promising more than a bound does, or hiding a breach."""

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


def told_apart(value: float, limit: float, digits: int, style: str = "f") -> tuple[str, str]:
    """Both, with up to three more digits where a value past its limit would read as equal."""
    for shown in range(digits, digits + 4):
        texts = f"{value:.{shown}{style}}", f"{limit:.{shown}{style}}"
        if texts[0] != texts[1]:
            break
    return texts
