"""Does a route's plan keep its promises? It is attacked, and then proved again."""

import functools
from collections.abc import Callable

import numpy as np

from hil.campaigns.route_attacks import worst_attack
from hil.campaigns.route_loop import attacked_run
from hil.campaigns.verification import Verdict
from hil.campaigns.workers import LocalWorkers
from offline.route.proof import claimed, prove_route, unproved
from uaro.plan import Plan

STEPS = 20_000  # in all, at effort 1
FEWEST_RUNS, MOST_RUNS = 6, 64


def verify_route(
    plan: Plan,
    *,
    fallback: bool,
    effort: float,
    seed: int,
    workers: int | None,
    progress: Callable[[str], None],
) -> Verdict:
    tube = claimed(plan)
    count = max(round(effort * np.clip(STEPS // tube.steps, FEWEST_RUNS, MOST_RUNS)), 2)
    flown = LocalWorkers(plan, not fallback, workers).map(
        functools.partial(attacked_run, seed), range(count)
    )
    worst, cost, violation = None, 0.0, 0.0
    for number, (run, margins) in enumerate(flown):
        progress(f"run {number + 1} of {count}")
        breach = next((f"the {item.breach}" for item in margins if not item.kept), run.failure)
        rank = breach is not None, run.cost
        worst = (rank, number, run, breach) if worst is None or rank > worst[0] else worst
        cost, violation = max(cost, run.cost), max(violation, run.violation)
    assert worst is not None
    _, number, run, breach = worst
    if breach is None:
        progress("proving it again")
        with np.errstate(all="ignore"):
            breach = None if (proof := prove_route(plan)).proved else unproved(plan, proof)
    attack = worst_attack(tube, seed, number)
    return Verdict(
        holds=breach is None,
        breach=breach,
        bound=plan.bound,
        worst_cost=cost,
        worst_violation=violation,
        worst_step_excess=max(0.0, cost - tube.promise.corridor_m),
        worst_rise=0.0,
        worst_start=run.path.xs[0],
        worst_disturbances=run.path.ws,
        worst_states=run.path.xs,
        late_steps=list(range(tube.steps)) if fallback else [],
        inferred=True,
        runs=count,
        worst_constants=attack.constants,
        worst_bias=attack.bias,
        worst_noise=attack.noise[:-1],
    )
