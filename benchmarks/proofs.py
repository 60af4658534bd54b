"""How long plans take to prove, and the height that tighter limits cost where they are needed."""

import argparse
import dataclasses
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

import offline
import uaro
from benchmarks.tables import print_header, print_row
from uaro.command import progress
from uaro.models import MODELS

TIGHTENINGS = (0.01, 0.03)  # of the corridor and the final speed


@dataclasses.dataclass(frozen=True)
class Case:
    problem: Callable[[float], uaro.Problem]  # with its limits tightened by a share
    time_limit_s: float
    tightenings: tuple[float, ...] = ()


def _interior(share: float) -> uaro.Problem:
    unit = uaro.Box([-1], [1])
    return uaro.Problem(
        *([1.0], 3, unit, unit),
        dynamics=lambda x, u, w: x + 0.3 * ca.sin(x) + u + 0.5 * ca.sin(3 * w),
        cost=lambda x, u, w: sum(0.5 * uk**2 for uk in u) + x[-1] ** 2,
    )


def _two_roots(share: float) -> uaro.Problem:
    return uaro.Problem(
        *([0.0], 3, uaro.Box([-1], [1]), uaro.Box([-0.2], [0.2])),
        dynamics=uaro.Implicit(lambda x, y, u, w: (y - x - u - w) ** 2 - 0.25, uaro.Box([-9], [9])),
        cost=lambda x, u, w: x[-1] ** 2,
    )


def _mission(name: str, **parameters: Any) -> Callable[[float], uaro.Problem]:
    def problem(share: float) -> uaro.Problem:
        mission: Any = MODELS[name](**parameters)
        limits = ("c", "final_speed") if share else ()
        tighter = {limit: getattr(mission, limit) * (1 - share) for limit in limits}
        made: uaro.Problem = dataclasses.replace(mission, **tighter).problem()
        return made

    return problem


CASES = {
    "interior": Case(_interior, 1),
    "two-roots": Case(_two_roots, 1),
    "quadrotor": Case(_mission("planar-quadrotor"), 1),
    "quadrotor-rk4": Case(_mission("planar-quadrotor", scheme="rk4"), 1),
    "scenario-2": Case(_mission("planar-quadrotor", c=0.1), 30),
    "corridor-5": Case(_mission("corridor-climb"), 30),
    "corridor-10": Case(_mission("corridor-climb", horizon=10), 120, TIGHTENINGS),
    "corridor-20": Case(_mission("corridor-climb", horizon=20, step=0.25), 120, TIGHTENINGS),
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


def _measure(case: Case, show: Callable[[str], None]) -> tuple[object, ...]:
    """Of the plan as it is, or else of the first tighter one that is proved to the true limits."""
    first = offline.solve(case.problem(0.0), progress=show)
    model = first.model
    offline.prove(first, 0.01)  # compiles the prover
    for share in (0.0, *case.tightenings):
        plan = offline.solve(case.problem(share), progress=show) if share else first
        began = time.process_time()
        proof = offline.prove(
            dataclasses.replace(plan, model=model), case.time_limit_s, progress=show
        )
        cpu_s = time.process_time() - began
        if proof.proved:
            break
    answer = "undecided" if proof.counterexample is None else "refuted"
    return (
        model.start.wide.sum() + model.horizon * model.disturbances.wide.sum(),
        *(case.time_limit_s, "proved" if proof.proved else answer),
        *(f"{proof.seconds:.3g}", f"{cpu_s:.3g}", f"{proof.boxes:,}"),
        *(f"{proof.proved_bound - plan.bound:.2g}", f"{proof.proved_violation:.2g}"),
        f"{plan.bound - first.bound:.3f}" if share else "none",
    )


if __name__ == "__main__":
    main(sys.argv[1:])
