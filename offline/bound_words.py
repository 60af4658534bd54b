"""A plan's bound, with what it means where the mission's cost is a distance."""

from uaro.models.gate_dash import from_goal_m
from uaro.models.multirotor import HEIGHT
from uaro.plan import Plan
from uaro.rounding import promised_height


def bound_in_words(plan: Plan) -> str:
    bound = f"{plan.bound:.6g}"
    if plan.mission == "gate-dash":
        return f"{bound} (it ends within {from_goal_m(plan.bound):.2f} m of the goal)"
    if plan.mission not in ("planar-quadrotor", "corridor-climb", "shaft-climb"):
        return bound
    start_m = plan.model.x0[HEIGHT]
    origin = f", from a start at {start_m:g} m" if start_m else " above the start"
    return f"{bound} (a height of at least {promised_height(plan.bound, 3):.3f} m{origin})"
