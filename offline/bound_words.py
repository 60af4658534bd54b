"""A plan's bound, with what it means where the cost is a height or a distance."""

from uaro.models.gate_dash import from_goal_m
from uaro.naming import cost_is_depth, start_height_m
from uaro.plan import Plan
from uaro.rounding import promised_height


def bound_in_words(plan: Plan) -> str:
    bound = f"{plan.bound:.6g}"
    if plan.mission == "gate-dash":
        return f"{bound} (it ends within {from_goal_m(plan.bound):.2f} m of the goal)"
    if not cost_is_depth(plan.model):
        return bound
    start_m = start_height_m(plan.model)
    origin = f", from a start at {start_m:g} m" if start_m else " above the start"
    return f"{bound} (a height of at least {promised_height(plan.bound, 3):.3f} m{origin})"
