"""The check that decides a bound: what a search found for a policy as it flies."""

import math
from dataclasses import dataclass

import numpy as np

from offline.reduction.reduced_problem import Point
from uaro.arrays import Array
from uaro.policy import Policy
from uaro.worst_case.closed_loop import Found
from uaro.worst_case.rows import COST

TOLERANCE = 1e-4  # of a constraint: a tenth of the guarantee's
BOUND_BACK_OFF = 1e-5
# In many dimensions the next hill may be a little higher than any found. These shares of a row's
# nonlinearity are kept back for it. A plan aims further in, which leaves the onboard solver room.
BOUND_RESERVE = 0.01
KEPT_RESERVE = 0.05
AIMED_RESERVE = 0.15
# Where this share of random corners reach the worst cost, it hangs on few values, as a tree's does.
PLATEAU = 0.25
ON_TOP = 1e-4  # of the nonlinearity


@dataclass(frozen=True, eq=False)
class Attempt:
    point: Point  # of the reduced problem
    multipliers: Array
    found: Found  # with the inputs saturated, and no kink rounded
    bound: float
    excess: float  # the largest violation, in tolerances
    hurried: bool = False  # a time limit ended a stage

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
    excess = (worst + KEPT_RESERVE * nonlinearity + back_offs) / (
        TOLERANCE * np.minimum(1.0, output_scales)
    )
    on_top = blind >= worst[COST] - ON_TOP * nonlinearity[COST]
    reserve = ON_TOP if on_top.mean() >= PLATEAU else BOUND_RESERVE
    bound = (
        max(worst[COST], blind.max())
        + reserve * nonlinearity[COST]
        + BOUND_BACK_OFF * output_scales[COST]
        + back_offs[COST]
    )
    largest = excess[1:].max(initial=0.0) if math.isfinite(bound) else math.inf
    return Attempt(point, multipliers, found, float(bound), float(largest))
