"""The check that decides a bound: what a search found for a policy as it flies."""

import math
from dataclasses import dataclass

import numpy as np

from offline.reduction.reduced_problem import Point
from uaro.arrays import Array
from uaro.policy import Policy
from uaro.tolerances import PLANNED, TOLERANCES
from uaro.worst_case.closed_loop import Found
from uaro.worst_case.rows import COST

# Where this share of random corners reach the worst cost, it hangs on few values, as a tree's does.
# Then it needs next to no reserve.
PLATEAU = 0.25


@dataclass(frozen=True, eq=False)
class Attempt:
    point: Point  # of the reduced problem
    multipliers: Array
    found: Found  # with the inputs saturated, and no kink rounded
    bound: float
    excess: float  # the largest violation, in tolerances

    @property
    def policy(self) -> Policy:
        return self.point.policy

    @property
    def holds(self) -> bool:
        return self.excess <= 1 and math.isfinite(self.bound)

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.holds, self.bound if self.holds else self.excess


def audit(
    point: Point,
    multipliers: Array,
    found: Found,
    blind: Array,
    output_scales: Array,
    back_offs: Array,
) -> Attempt:
    """`blind` has the costs at random corners. `back_offs` are room for a proof."""
    outputs = len(output_scales)
    worst, nonlinearity = found.table.max(axis=0)[:outputs], found.nonlinearity[:outputs]
    excess = (worst + PLANNED.kept * nonlinearity + back_offs) / (
        TOLERANCES.audit * np.minimum(1.0, output_scales)
    )
    on_top = blind >= worst[COST] - TOLERANCES.audit * nonlinearity[COST]
    reserve = TOLERANCES.audit if on_top.mean() >= PLATEAU else PLANNED.bound
    bound = (
        max(worst[COST], blind.max())
        + reserve * nonlinearity[COST]
        + TOLERANCES.back_off * output_scales[COST]
        + back_offs[COST]
    )
    largest = excess[1:].max(initial=0.0) if math.isfinite(bound) else math.inf
    return Attempt(point, multipliers, found, float(bound), float(largest))
