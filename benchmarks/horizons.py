"""Bound, planning time, memory and step time as corridor-climb's 5 s are cut into more steps."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import processes
from hil.campaigns.monte_carlo import simulate
from hil.campaigns.verification import verify
from hil.campaigns.workers import LocalWorkers
from uaro import Plan
from uaro.shell.command import progress

DURATION_S = 5.0
CORRIDORS_M = (0.5, 1.0)  # the wider one only where the steps are too long for the default
STEPS_TIMED = 1000


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("horizons", type=int, nargs="*", default=[5, 10, 20, 50])
    horizons = parser.parse_args(words).horizons
    print(
        "| N × step | c, m | planning, s | memory, MB | guaranteed height, m | branching steps "
        "| step median, ms | step p99, ms | mean height, m | fallbacks | verify |\n"
        + "| --- " * 11
        + "|",
        flush=True,
    )
    costs = {}
    for steps in horizons:
        for c in CORRIDORS_M:
            with progress(f"N = {steps}") as show:
                plan, seconds, megabytes = _plan(steps, c)
                cells = _flown(plan, show) if plan else ("none found", *[""] * 6)
            row = f"{steps} × {DURATION_S / steps:g} s", c, f"{seconds:.1f}", f"{megabytes:.0f}"
            print(f"| {' | '.join(map(str, (*row, *cells)))} |", flush=True)
            if plan:
                costs[steps] = seconds, megabytes
                break
    if len(costs) > 1:
        # The steepest stretch, since a fit would let start-up costs at small N hide the growth.
        powers = np.diff(np.log([*costs.values()]), axis=0) / np.diff(np.log([*costs]))[:, None]
        of_time, of_memory = powers.max(axis=0)
        print(
            f"\nBetween neighbouring plans, planning time grows at most as N^{of_time:.1f} "
            f"(target: N^3) and memory as N^{of_memory:.1f} (target: N^2)."
        )


def _flown(plan: Plan, show: Callable[[str], None]) -> tuple[object, ...]:
    runs = STEPS_TIMED // plan.model.horizon
    found = simulate(plan, LocalWorkers(plan, count=1), runs, progress=show)
    times = f"{found.step_ms['median']:.1f}", f"{found.step_ms['p99']:.1f}"
    flown = f"{-found.mean_cost:.2f}", f"{found.fallbacks / (runs * plan.model.horizon):.1%}"
    verdict = verify(plan, progress=show).breach or "holds"
    return f"{-plan.bound:.3f}", plan.branching_steps, *times, *flown, verdict


def _plan(steps: int, c: float) -> tuple[Plan | None, float, float]:
    """The plan or None, with the seconds and the megabytes that it took."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "climb.plan"
        settings = f"horizon={steps}", f"step={DURATION_S / steps}", f"c={c}"
        spent = processes.plan("corridor-climb", settings, path)
        return Plan.load(path) if path.exists() else None, *spent


if __name__ == "__main__":
    main(sys.argv[1:])
