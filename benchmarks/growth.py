"""How planning, proving and their memory grow with the length of a tube."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import offline
from benchmarks import processes
from benchmarks.tables import print_header, print_row
from uaro import Plan
from uaro.shell.command import progress

STATION = f"{Path(__file__).parents[1]}/tests/uncertain_problems.py:station"


class Pair(NamedTuple):
    mission: str
    horizons: tuple[int, int]
    most_growth: float  # the target


PAIRS = {"station": Pair(STATION, (40, 400), 12), "shaft-climb": Pair("shaft-climb", (16, 64), 5)}


def main() -> None:
    print_header("mission", "steps", "bound", "planning, s", "memory, MB", "proving again, s")
    for name, pair in PAIRS.items():
        short, long = (_measured(name, pair.mission, steps) for steps in pair.horizons)
        growth = [f"{ratio:.1f}" if np.isfinite(ratio) else "" for ratio in np.divide(long, short)]
        print_row(name, f"times as much (target {pair.most_growth:g})", "", *growth)


def _measured(name: str, mission: str, steps: int) -> tuple[float, float, float]:
    """NaN for what was not measured."""
    with tempfile.TemporaryDirectory() as folder, progress(f"{name} in {steps} steps"):
        path = Path(folder) / "tube.plan"
        spent = processes.plan(mission, [f"horizon={steps}"], path)
        plan = Plan.load(path) if path.exists() else None
        started = time.perf_counter()
        proved = plan is not None and plan.proved and offline.prove(plan).proved
        proving_s = time.perf_counter() - started if proved else np.nan
    print_row(
        *(name, steps, f"{plan.bound:.4g}" if plan else "none found"),
        *(f"{spent.seconds:.1f}", f"{spent.megabytes:.0f}"),
        f"{proving_s:.1f}" if proved else "not proved",
    )
    return *spent, proving_s


if __name__ == "__main__":
    main()
