"""What the verdicts of `fly` and of the report share: their caveats, and reading a bound."""

from onboard.flight.stop import Stop
from onboard.flight.wind import Wind
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.models.gate_dash import from_goal_m
from uaro.naming import cost_is_depth, height_origin
from uaro.plan import Plan
from uaro.rounding import promised_height
from uaro.vehicle import Vehicle

LEAST_TOLD_M_S2 = 0.1


def caveats(
    vehicle: Vehicle,
    sideways_m: float | None,
    wind: Wind | None,
    uncovered: str | None,
    stopped: str | None = None,
) -> list[str]:
    """`uncovered` is why the plan does not cover the estimate's error, and `stopped` a clause on
    the way from the last sample on."""
    went = "The distance flown sideways is not known"
    if sideways_m is not None:
        went = f"The vehicle went {sideways_m:.2f} m sideways"
    planar = vehicle.state_index("right") is None
    sentences = [
        f"{went}; this plan is planar, and promises nothing about that" if planar else went
    ]
    if stopped:
        sentences[0] += f". {stopped}"
    if wind is not None and wind.size >= LEAST_TOLD_M_S2:
        sentences.append(f"The steady wind was {wind}")
        if wind.trim(vehicle).size:
            sentences[-1] += ", and the plan's angles and thrust count from the trim against it"
    if uncovered:
        sentences.append(uncovered[0].upper() + uncovered[1:])
    return [f"{sentence}." for sentence in sentences]


def stop_clause(model: Model, last: Array, stop: Stop | None) -> str:
    """`last` is the state at the last sample."""
    if stop is None:
        return "It was not seen to stand still after the last sample"
    went = f"After the last sample it went {stop.largest_m:.2f} m, level, until it stood still"
    if wall := stop.past_wall(model, last):
        return f"{went}, and so {wall[1]:.2f} m past {wall[0]}. Plan with more room to stop"
    return went


def proof_sentence(plan_proved: bool, proved_steps: int | None, steps: int) -> str:
    if not plan_proved:
        return "The plan is not proved: its bound is the worst case that a search found."
    if proved_steps is None:
        return "The plan is proved."
    return f"The plan is proved, and so was the policy flown at {proved_steps} of {steps} steps."


def result_clause(plan: Plan, cost: float) -> str:
    """What was reached and what was promised, in metres where the cost is known to be a length."""
    if cost_is_depth(plan.model):
        return (
            f"the vehicle reached {-cost:.2f} m{height_origin(plan.model)}, and the plan promised "
            f"at least {promised_height(plan.bound, 2):.2f} m"
        )
    if plan.mission == "gate-dash":
        return (
            f"the vehicle ended {from_goal_m(cost):.2f} m from its goal, and the plan promised at "
            f"most {from_goal_m(plan.bound):.2f} m"
        )
    return f"the cost was {cost:.4g}, and the plan promised at most {plan.bound:.4g}"
