"""One number for a policy's cost and violations together, to judge a step by."""

from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array, Indices
from uaro.worst_case.rows import COST

STIFFNESS = 10.0
PRICE_RANGE = (0.05, 1e4)
PRICE_MARKUP = 2.0  # over a row's multiplier
PRICE_MEMORY = 0.8  # a price rises at once, and falls slowly


@dataclass(frozen=True, eq=False)
class Merit:
    """An augmented Lagrangian, whose slope in each row stops growing at the row's price.

    Near a limit it charges the multiplier and little more. So a good step along a curved limit is
    not refused for the slight violation that it brings.
    """

    rows: Indices  # the cost's first
    multipliers: Array
    prices: Array
    margins: Array

    def __call__(self, levels: Array) -> float:
        limits = self.rows[1:]
        paid = self.multipliers[limits]
        prices = np.maximum(self.prices[limits], paid)
        excess = np.maximum((levels + self.margins)[limits], -paid / STIFFNESS)
        near = np.minimum(excess, (prices - paid) / STIFFNESS)
        total = levels[COST] + (paid + STIFFNESS / 2 * near) @ near + prices @ (excess - near)
        return float(np.nan_to_num(total, nan=np.inf, posinf=np.inf))


def repriced(prices: Array, multipliers: Array) -> Array:
    wanted = np.clip(PRICE_MARKUP * multipliers, *PRICE_RANGE)
    prices = np.maximum(wanted, PRICE_MEMORY * prices + (1 - PRICE_MEMORY) * wanted)
    prices[COST] = 1.0
    return np.asarray(prices)
