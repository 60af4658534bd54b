"""How long plans take to prove, the height that it costs, and flights on proved policies."""

import argparse
import dataclasses
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

import offline
import onboard
import uaro
from benchmarks.speed import fly
from benchmarks.tables import print_header, print_row
from benchmarks.tasks import TASKS
from uaro.models import MODELS
from uaro.shell.command import progress

FLIGHTS = 200


@dataclasses.dataclass(frozen=True)
class Case:
    problem: Callable[[], uaro.Problem]
    time_limit_s: float
    backs_off: bool = False


def _interior() -> uaro.Problem:
    unit = uaro.Box([-1], [1])
    return uaro.Problem(
        *([1.0], 3, unit, unit),
        dynamics=lambda x, u, w: x + 0.3 * ca.sin(x) + u + 0.5 * ca.sin(3 * w),
        cost=lambda x, u, w: sum(0.5 * uk**2 for uk in u) + x[-1] ** 2,
    )


def _two_roots() -> uaro.Problem:
    return uaro.Problem(
        *([0.0], 3, uaro.Box([-1], [1]), uaro.Box([-0.2], [0.2])),
        dynamics=uaro.Implicit(lambda x, y, u, w: (y - x - u - w) ** 2 - 0.25, uaro.Box([-9], [9])),
        cost=lambda x, u, w: x[-1] ** 2,
    )


def _mission(name: str, **parameters: Any) -> Callable[[], uaro.Problem]:
    return MODELS[name](**parameters).problem


CASES = {
    "interior": Case(_interior, 1),
    "two-roots": Case(_two_roots, 1),
    "quadrotor": Case(_mission("planar-quadrotor"), 1),
    "quadrotor-rk4": Case(_mission("planar-quadrotor", scheme="rk4"), 1),
    "scenario-2": Case(_mission("planar-quadrotor", c=0.1), 30),
    "corridor-5": Case(_mission("corridor-climb"), 30),
    "corridor-10": Case(_mission("corridor-climb", horizon=10), 120, backs_off=True),
    "corridor-20": Case(_mission("corridor-climb", horizon=20, step=0.25), 120, backs_off=True),
    "shaft": Case(_mission("shaft-climb", c=2.0), 300, backs_off=True),
    "corridor-50": Case(_mission("corridor-climb", horizon=50, step=0.1), 120),
}


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    names = parser.parse_args(words).cases or list(CASES)
    if not set(names) <= CASES.keys():
        parser.error(f"the cases are {', '.join(CASES)}")
    print_header(
        *("plan", "uncertain values", "limit, s", "answer", "wall, s", "CPU, s", "boxes"),
        *("proved bound − plan's", "proved violation", "height given up, m"),
    )
    for name in names:
        with progress(name) as show:
            cells = _measure(CASES[name], show)
        print_row(name, *cells)
    _fly_proved()


def _measure(case: Case, show: Callable[[str], None]) -> tuple[object, ...]:
    """Of the plan as it is; or, where it may, as `prove=True` backs it off."""
    first = plan = offline.solve(case.problem(), progress=show)
    model = first.model.lifted
    offline.prove(first, 0.01)  # compiles the prover
    proof, cpu_s = _timed(first, case, show)
    if case.backs_off and not proof.proved:
        plan = offline.solve(case.problem(), progress=show, prove=True)
        proof, cpu_s = _timed(plan, case, show)
    answer = "undecided" if proof.counterexample is None else "refuted"
    return (
        model.start.wide.sum() + model.horizon * model.disturbances.wide.sum(),
        *(case.time_limit_s, "proved" if proof.proved else answer),
        *(f"{proof.seconds:.3g}", f"{cpu_s:.3g}", f"{proof.boxes:,}"),
        *(f"{proof.proved_bound - plan.bound:.2g}", f"{proof.proved_violation:.2g}"),
        f"{plan.bound - first.bound:.3f}" if plan.bound > first.bound else "none",
    )


def _timed(plan: uaro.Plan, case: Case, show: Callable[[str], None]) -> tuple[offline.Proof, float]:
    began = time.process_time()
    return offline.prove(plan, case.time_limit_s, progress=show), time.process_time() - began


def _fly_proved() -> None:
    """Scenario 1 under uniform disturbances, beside the same controller with no proofs."""
    plan = offline.solve(MODELS["planar-quadrotor"]().problem())
    print()
    print_header(
        f"scenario 1, {FLIGHTS} flights", "mean height, m", "step median, ms", "step p99, ms"
    )
    for proved in (False, True):
        controller, rng = onboard.Controller(plan, proved=proved), np.random.default_rng(0)
        draws = (plan.model.disturbances.sample(rng, plan.model.horizon) for _ in range(FLIGHTS))
        flights = [fly(TASKS["scenario-1"], controller, ws) for ws in draws]
        states, seconds, _ = zip(*flights, strict=True)
        times = (f"{ms:.1f}" for ms in 1e3 * np.percentile(seconds, [50, 99]))
        print_row(f"proved={proved}", f"{np.array(states)[:, -1, 2].mean():.2f}", *times)


if __name__ == "__main__":
    main(sys.argv[1:])
