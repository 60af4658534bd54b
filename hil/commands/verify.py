"""`uaro verify`: search for disturbances that beat the real controller."""

import argparse
import dataclasses

from hil.campaigns import options
from hil.campaigns.closed_loop import TOLERANCE
from hil.campaigns.route_verification import verify_route
from hil.campaigns.verification import Verdict, verify
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.plan import Plan
from uaro.shell.command import Answer, progress

LEAST_EFFORT, MOST_EFFORT = 0.1, 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument(
        "--fallback", action="store_true", help="test the fallback policy alone, with no solver"
    )
    parser.add_argument(
        "--effort",
        type=float,
        default=1.0,
        metavar="X",
        help="multiply the number of runs (default: 1)",
    )
    options.add_seed_and_workers(parser)


def run(arguments: argparse.Namespace) -> Answer:
    if not LEAST_EFFORT <= arguments.effort <= MOST_EFFORT:
        raise BadInput(f"--effort must be from {LEAST_EFFORT} to {MOST_EFFORT}.")
    plan = Plan.load(arguments.plan)
    with progress("Verifying") as show:
        verdict = (verify if plan.route is None else verify_route)(
            plan,
            fallback=arguments.fallback,
            effort=arguments.effort,
            seed=arguments.seed,
            workers=arguments.workers,
            progress=show,
        )
    data = dataclasses.asdict(verdict) | {"fallback": arguments.fallback, "tolerance": TOLERANCE}
    return Answer(verdict.holds, data, _text(verdict, plan, arguments.fallback))


def _text(verdict: Verdict, plan: Plan, fallback: bool) -> str:
    who = "the fallback policy alone" if fallback else "the controller"
    headline = f"The guarantee holds: no breach found in {verdict.runs} runs against {who}."
    if not verdict.holds:
        headline = f"The guarantee is broken: {verdict.breach}."
    if plan.route is not None:
        found = f"The worst run came {verdict.worst_cost:.3f} m off its line"
        if not verdict.holds:
            return f"{headline}\n{found}. Do not rely on this plan. Run `uaro plan` again."
        return f"{headline}\n{found}. The corridor of {verdict.bound:g} m was proved again."
    rows = {
        "plan's bound": f"{verdict.bound:.6g}",
        "worst cost": f"{verdict.worst_cost:.6g}",
        "worst constraint violation": f"{verdict.worst_violation:.2g}",
        "worst cost above a step's bound": f"{verdict.worst_step_excess:.2g}",
        "worst rise of the bound": f"{verdict.worst_rise:.2g}",
    }
    if plan.model.start.wide.any():
        rows["worst start"] = _vector(verdict.worst_start)
    rows["worst disturbances"] = " ".join(_vector(w) for w in verdict.worst_disturbances)
    for name, values in (("constants", verdict.worst_constants), ("bias", verdict.worst_bias)):
        if values is not None:
            rows[f"worst {name}"] = _vector(values)
    if verdict.worst_noise is not None:
        rows["worst noise"] = " ".join(map(_vector, verdict.worst_noise))
    if plan.model.implicit:
        rows["their states"] = " ".join(_vector(x) for x in verdict.worst_states)
    if verdict.late_steps and not fallback:
        rows["with the solver late at steps"] = ", ".join(map(str, verdict.late_steps))
    lines = [headline, *(f"  {name:<33}{value}" for name, value in rows.items())]
    if not verdict.holds:
        lines.append(
            "Do not rely on this plan. Plan again with another --seed or a larger --budget."
        )
    elif fallback:
        lines.append(f"With no solver at all, it secures a cost of {verdict.worst_cost:.6g}.")
    return "\n".join(lines)


def _vector(values: Array) -> str:
    text = ", ".join(f"{value:.6g}" for value in values)
    return f"({text})" if len(values) > 1 else text
