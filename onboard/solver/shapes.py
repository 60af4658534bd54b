"""The sizes of reduced problem that acados solvers of one stage are generated for."""

import bisect

from onboard.solver.stages import Stages
from onboard.tree_growth import in_hand
from uaro.modelling.search_limits import has_few_dimensions, solved_steps
from uaro.plan import Plan

# A step takes the smallest that holds its variables.
VARIABLES = (7, 15, 23, 31, 43, 63, 83, 103, 159)
CASES_PER_VARIABLE, SPARE_CASES = 2, 18


def cases(variables: int) -> int:
    return CASES_PER_VARIABLE * variables + SPARE_CASES


def needed(plan: Plan) -> tuple[int, ...]:
    """For a lifted plan. A step that is solved by stages needs none of them."""
    model, staged = plan.model, Stages.of(plan) is not None

    def has_one_stage(k: int, depth: int) -> bool:
        few = not model.uncertain and has_few_dimensions(model, model.horizon - k)
        return model.horizon - k <= solved_steps(model) and (not staged or bool(depth) or few)

    sizes = [nodes for k, depth, nodes in in_hand(model, plan.policy) if has_one_stage(k, depth)]
    return VARIABLES[: bisect.bisect_left(VARIABLES, max(sizes, default=0) * model.nu) + 1]
