"""Closed-loop Monte Carlo on the plan's own model, with disturbances uniform over W."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.campaigns import route_loop
from hil.campaigns.closed_loop import TOLERANCE, ClosedLoop, Path, Run
from hil.campaigns.workers import Workers
from uaro.arrays import Array
from uaro.plan import Plan


@dataclass(frozen=True)
class Statistics:
    runs: int
    broken_runs: int  # in any of the three ways below
    violations: int  # runs that broke a constraint
    broken_bounds: int  # runs whose cost passed a bound, or whose bound rose
    failures: int  # runs with a void guarantee, or with no finite end
    first_failure: str | None
    bound: float
    mean_cost: float
    worst_cost: float
    worst_violation: float
    mean_bound_by_step: Array
    fallbacks: int  # steps
    step_ms: dict[str, float]  # median, p99, max
    mean_run_ms: float  # spent in the controller

    @property
    def held(self) -> bool:
        return not self.broken_runs


def random_run(seed: int, loop: ClosedLoop, index: int) -> Run:
    """Each run draws from a stream of its own, so it does not matter who runs it, or when."""
    model = loop.plan.model
    rng = np.random.default_rng([seed, index])
    ws = model.disturbances.sample(rng, model.horizon)
    start, roots = model.start.sample(rng, 1)[0], rng.uniform(size=model.horizon)

    def nature(k: int, path: Path) -> tuple[Array, Array]:
        return ws[k], loop.plant.step(k, path.xs[k], path.us[k], ws[k], roots[k])

    return loop.run(start, nature)


def simulate(
    plan: Plan,
    workers: Workers,
    runs: int,
    seed: int = 0,
    progress: Callable[[str], None] = lambda text: None,
) -> Statistics:
    costs, violations = np.empty(runs), np.empty(runs)
    step_ms = np.empty((runs, plan.model.horizon))
    bound_sums = np.zeros(plan.model.horizon)
    broken_runs = broken_bounds = failures = fallbacks = 0
    first_failure = None
    job = functools.partial(random_run if plan.route is None else route_loop.random_run, seed)
    for index, run in enumerate(workers.map(job, range(runs))):
        costs[index], violations[index], step_ms[index] = run.cost, run.violation, 1e3 * run.step_s
        bound_sums += run.bounds[1:]
        broken_runs += not run.held
        broken_bounds += run.broke_a_bound
        fallbacks += run.fallbacks
        if run.failure:
            failures += 1
            first_failure = first_failure or f"run {index}: {run.failure}"
        progress(f"run {index + 1} of {runs}")
    median, p99, longest = map(float, np.nanpercentile(step_ms, [50, 99, 100]))
    return Statistics(
        runs=runs,
        broken_runs=broken_runs,
        violations=int((violations > TOLERANCE).sum()),
        broken_bounds=broken_bounds,
        failures=failures,
        first_failure=first_failure,
        bound=plan.bound,
        mean_cost=float(costs.mean()),
        worst_cost=float(costs.max()),
        worst_violation=float(violations.max()),
        mean_bound_by_step=bound_sums / runs,
        fallbacks=fallbacks,
        step_ms={"median": median, "p99": p99, "max": longest},
        mean_run_ms=float(np.nansum(step_ms) / runs),
    )
