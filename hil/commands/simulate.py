"""`uaro simulate`: closed-loop Monte Carlo, on local cores or on a Dask cluster."""

import argparse
import contextlib
import dataclasses

from hil.campaigns import cluster, options
from hil.campaigns.monte_carlo import Statistics, simulate
from hil.campaigns.workers import LocalWorkers, Workers
from uaro.plan import Plan
from uaro.shell.command import Answer, progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    options.add_runs(parser)
    options.add_seed_and_workers(parser)
    options.add_scheduler(parser)


def run(arguments: argparse.Namespace) -> Answer:
    options.check_one_place(arguments)
    plan = Plan.load(arguments.plan)
    with progress("Simulating") as show, contextlib.ExitStack() as stack:
        workers: Workers
        if arguments.scheduler is None:
            workers = LocalWorkers(plan, count=arguments.workers)
        else:
            workers = stack.enter_context(cluster.connect(arguments.scheduler, plan))
        found = simulate(plan, workers, arguments.runs, arguments.seed, show)
    data = dataclasses.asdict(found) | {"seed": arguments.seed}
    return Answer(found.held, data, _text(found, plan.route is not None))


def _text(found: Statistics, is_route: bool) -> str:
    headline = f"All {found.runs} runs kept the constraints and the bound."
    if not found.held:
        headline = (
            f"The guarantee is broken: of {found.runs} runs, {found.violations} broke a constraint "
            f"and {found.broken_bounds} a bound."
        )
    rows = {
        "plan's bound": f"{found.bound:.6g}",
        "worst cost": f"{found.worst_cost:.6g}",
        "mean cost": f"{found.mean_cost:.6g}",
        "mean bound by step": " ".join(f"{bound:.5g}" for bound in found.mean_bound_by_step),
    }
    if is_route:
        headline = headline.replace("the bound", "the corridor").replace("a bound", "the corridor")
        rows = {
            "proved corridor": f"{found.bound:g} m",
            "off the line": f"{found.worst_cost:.3f} m at most, {found.mean_cost:.3f} m on average",
        }
    rows |= {
        "fallbacks": f"{found.fallbacks} of {found.runs * len(found.mean_bound_by_step)} steps",
        "step time": ", ".join(f"{name} {ms:.2f} ms" for name, ms in found.step_ms.items()),
    }
    if found.failures:
        rows["failed runs"] = f"{found.failures}; the first is {found.first_failure}"
    return "\n".join([headline, *(f"  {name:<20}{value}" for name, value in rows.items())])
