"""The sizes of reduced problem that acados solvers are generated for, and which a plan needs."""

import bisect

from onboard.tree_growth import most_nodes
from uaro.plan import Plan

# A step takes the smallest that holds its variables.
VARIABLES = (7, 15, 23, 31, 43, 63, 83, 103, 159)
CASES_PER_VARIABLE, SPARE_CASES = 2, 18


def cases(variables: int) -> int:
    return CASES_PER_VARIABLE * variables + SPARE_CASES


def needed(plan: Plan) -> tuple[int, ...]:
    largest = most_nodes(plan.model, plan.policy) * plan.model.nu
    return VARIABLES[: bisect.bisect_left(VARIABLES, largest) + 1]
