"""`uaro plan`: the offline stage."""

import argparse
import dataclasses
import math
import time
from pathlib import Path

from offline import planner, plot
from offline.bound_words import bound_in_words
from offline.end_state import EndState, worst_end
from offline.route import summary
from uaro import contents
from uaro.errors import BadInput, Infeasible, LimitReached
from uaro.files import check_writable
from uaro.models import missions
from uaro.plan import METHODS, Plan, ranges
from uaro.shell.command import Answer, progress

COARSE = 1e-3  # of a state's range: the monitor takes a larger error for a fault


def add_arguments(parser: argparse.ArgumentParser) -> None:
    missions.add_arguments(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="PLAN", help="the file to write")
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="uaro",
        help="ro is the paper's baseline, which plans on no future correction",
    )
    parser.add_argument(
        "--budget",
        type=int,
        default=planner.DEFAULT_BUDGET,
        metavar="NODES",
        help="the largest scenario tree; feedback closes the later steps (default %(default)s)",
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="S", help="return the best plan checked by then"
    )
    parser.add_argument(
        "--prove", action="store_true", help="give up what it takes to prove the plan"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the multistart")
    parser.add_argument("--workers", type=int, metavar="N", help="cores to use (default: all)")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the plan's trajectories (.png, .svg, .pdf)"
    )


def run(arguments: argparse.Namespace) -> Answer:
    began = time.monotonic()
    output: Path | None = arguments.output
    if output is not None:
        if output.suffix.lower() in (".py", ".toml"):
            raise BadInput(f"{output} looks like a mission. Give the plan a name ending in .uaro.")
        check_writable(output, contents.PLAN)
    if arguments.plot is not None:
        plot.check_path(arguments.plot)
    mission = missions.load(arguments.mission, arguments.set)
    try:
        with progress("planning") as update:
            plan = planner.solve(
                mission.stated,
                arguments.method,
                seed=arguments.seed,
                budget=arguments.budget,
                time_limit_s=arguments.time_limit,
                workers=arguments.workers,
                progress=update,
                prove=arguments.prove,
            )
    except Infeasible as error:
        return _refusal(error, time.monotonic() - began)
    seconds = time.monotonic() - began
    plan = dataclasses.replace(plan, mission=mission.name, parameters=mission.parameters)
    tube = plan.route
    end = worst_end(plan) if plan.model.vehicle and not tube else EndState(None, None)
    lines = summary.lines(tube, seconds) if tube else describe(plan, seconds, end)
    if arguments.prove and not plan.proved:
        lines.append(
            "No proof was reached, so no room was given up. `uaro prove` says what stays open."
        )
    if output is None:
        lines.append("Not saved: add -o FILE to keep it.")
    else:
        plan.save(output)
        lines.append(f"Wrote {output}. Check it with `uaro verify {output}`.")
    if arguments.plot is not None:
        with progress("drawing"):
            plot.draw(plan, arguments.plot)
        lines.append(f"Drew {arguments.plot}.")
    data: dict[str, object] = {
        "feasible": True,
        "proved": plan.proved,
        "bound": plan.bound,
        "optimistic_bound": plan.optimistic_bound,
        "first_input": plan.first_input,
        "scenarios": len(plan.scenarios),
        "seconds": seconds,
        "method": plan.method,
        "horizon": plan.model.horizon,
        "branching_steps": plan.branching_steps,
        "stopped_early": plan.stopped_early,
        "discretisation_error": plan.discretisation_error,
        "final_lean_rad": end.lean_rad,
        "final_speed_m_s": end.speed_m_s,
        "plan": output,
    }
    data |= summary.facts(tube) if tube else {}
    return Answer(plan.proved or not arguments.prove, data, "\n".join(lines))


def describe(plan: Plan, seconds: float, end: EndState | None = None) -> list[str]:
    steps, depth = plan.model.horizon, plan.branching_steps
    nodes = sum(len(level) for level in plan.policy.nodes[: depth + 1])
    if plan.method == "ro":
        shape = "one input sequence (RO)"
    elif depth == steps - 1:
        shape = f"a full scenario tree of {nodes} nodes"
    elif depth == 0:
        shape = "a tube: one nominal trajectory, with state feedback"
    else:
        shape = f"branches for {depth} of {steps} steps ({nodes} nodes), then state feedback"
    if plan.model.lifted.layout.gain:
        shape = shape.replace("state feedback", "feedback on an observer's estimate")
    lines = [
        f"Bound        {bound_in_words(plan)}",
        f"Could gain   {_room_to_gain(plan)}",
        f"First input  {', '.join(f'{value:.4g}' for value in plan.first_input)}",
        f"Policy       {shape}",
        f"Search       {len(plan.scenarios)} scenarios kept, none found beyond the bound or the "
        f"constraints; {seconds:.1f} s",
    ]
    lines.append(
        "Proof        the plan's policy is proved to keep them, within the guarantee's tolerance"
        if plan.proved
        else "Proof        none; see `uaro prove` and --prove"
    )
    lines += (_at_the_end(end) if end else []) + _step_error(plan)
    if plan.model.doubt_about_step:
        lines.append(plan.model.doubt_about_step)
    if plan.stopped_early:
        lines.append(
            "The time limit cut planning short. This plan passed the full check; more time may "
            "give a better one."
        )
    return lines


def _at_the_end(end: EndState) -> list[str]:
    parts = []
    if end.lean_rad is not None:
        parts.append(f"a lean of {end.lean_rad:.2f} rad ({math.degrees(end.lean_rad):.0f}°)")
    if end.speed_m_s is not None:
        parts.append(f"a speed of {end.speed_m_s:.2f} m/s")
    return [f"At the end   the worst found is {', and '.join(parts)}"] if parts else []


def _step_error(plan: Plan) -> list[str]:
    errors = plan.discretisation_error
    if errors is None:
        unknown = "Step error   not known: a much finer discretisation was too stiff, or not finite"
        return [] if plan.model.ode is None else [unknown]
    shares = errors / ranges(plan)
    worst = int(shares.argmax())
    size = f"{errors[worst]:.2g} in {plan.model.state_names[worst]}"
    size = (
        f"up to {size} ({100 * shares[worst]:.2g} % of its range)" if errors.any() else "none seen"
    )
    lines = [f"Step error   {size}, against a much finer discretisation"]
    if plan.room is None and (plan.model.uncertain or shares[worst] > COARSE):
        lines.append(f"{'':13}The bound is about these steps. More substeps bring them closer.")
    return lines


def _room_to_gain(plan: Plan) -> str:
    if plan.optimistic_bound is None:
        return "not known: no optimum was found for a relaxed problem"
    # The solver's tolerance can leave a sum of squares just below zero.
    least = (
        max(plan.optimistic_bound, 0.0) if plan.mission == "gate-dash" else plan.optimistic_bound
    )
    return (
        f"up to about {plan.bound - least:.3g}: the best found for a relaxed "
        f"problem, of a few scenarios, is {least:.6g}"
    )


def _refusal(error: Infeasible, seconds: float) -> Answer:
    data = {
        "feasible": False,
        "proved": False,
        "bound": None,
        "optimistic_bound": None,
        "first_input": None,
        "scenarios": len(error.disturbances),
        "seconds": seconds,
        "stopped_early": isinstance(error, LimitReached),
        "reason": str(error),
        "constraint": error.constraint,
        "step": error.step,
        "violation": error.violation,
        "disturbances": error.disturbances,
        "conflicts": [dataclasses.asdict(conflict) for conflict in error.conflicts],
    }
    return Answer(False, data, f"{str(error)[0].upper()}{str(error)[1:]}")
