"""One number for a policy's cost and violations together. `rows` have the cost's first."""

from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array, Indices
from uaro.worst_case.rows import COST

STIFFNESS = 10.0
PRICE_RANGE = (0.05, 1e4)


@dataclass(frozen=True, eq=False)
class Merit:
    """An augmented Lagrangian, whose slope in each row stops growing at the row's price.

    Near a limit it charges the multiplier and little more. So a good step along a curved limit is
    not refused for the slight violation that it brings (the Maratos effect).
    """

    rows: Indices
    multipliers: Array
    prices: Array
    margins: Array

    def __call__(self, levels: Array) -> float:
        limits = self.rows[1:]
        paid = self.multipliers[limits]
        prices = np.maximum(self.prices[limits], paid)
        excess = np.maximum((levels + self.margins)[limits], -paid / STIFFNESS)
        near = np.minimum(excess, (prices - paid) / STIFFNESS)
        charged = (paid + STIFFNESS / 2 * near) @ near + prices @ (excess - near)
        return float(np.nan_to_num(levels[COST] + charged, nan=np.inf, posinf=np.inf))


def repriced(prices: Array, multipliers: Array) -> Array:
    """Powell's rule (1978), toward twice the multipliers: up at once, and down by halves."""
    wanted = np.clip(2 * multipliers, *PRICE_RANGE)
    prices = np.maximum(wanted, (prices + wanted) / 2)
    prices[COST] = 1.0
    return np.asarray(prices)
