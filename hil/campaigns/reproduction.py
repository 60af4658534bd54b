"""The paper's experiment (its section V) under each reading of its text, beside its own table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import offline
from hil.campaigns.monte_carlo import Statistics, simulate
from hil.campaigns.workers import LocalWorkers
from uaro.errors import Infeasible
from uaro.models import PlanarQuadrotor

SCENARIOS = {1: (1.0, 0.001), 2: (0.1, 0.001), 3: (1.0, 0.01)}  # c, w_max
METHODS = ("uaro", "ro")


@dataclass(frozen=True)
class Reading:
    name: str
    scheme: str
    w_divisor: int = 1

    def mission(self, scenario: int) -> PlanarQuadrotor:
        c, w_max = SCENARIOS[scenario]
        return PlanarQuadrotor(c=c, w_max=w_max / self.w_divisor, scheme=self.scheme)


READINGS = (
    Reading("implicit midpoint", "implicit-midpoint"),
    Reading("explicit midpoint", "explicit-midpoint"),
    Reading("implicit midpoint, w_max / 10", "implicit-midpoint", 10),
)


@dataclass(frozen=True)
class Published:
    """A column of the paper's table I."""

    mean_height_m: float
    gap_m: float  # γ(0) − J
    run_s: float

    @property
    def guaranteed_height_m(self) -> float:
        return round(self.mean_height_m - self.gap_m, 2)


PAPER = {
    (1, "ro"): Published(42.73, 27.97, 5.3),
    (1, "uaro"): Published(50.91, 2.78, 95.7),
    (2, "uaro"): Published(48.95, 3.57, 101.3),
    (3, "uaro"): Published(42.45, 5.46, 104.8),
}


@dataclass(frozen=True)
class Result:
    reading: Reading
    scenario: int
    method: str
    statistics: Statistics | None  # None where no plan was found


def reproduce(
    runs: int,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[str], None] = lambda text: None,
    scenarios: Sequence[int] = tuple(SCENARIOS),
) -> list[Result]:
    cases = [
        (r, scenario, method) for scenario in scenarios for method in METHODS for r in READINGS
    ]
    # A tenth of scenario 3's disturbance is scenario 1 again.
    found: dict[tuple[PlanarQuadrotor, str], Statistics | None] = {}
    results = []
    for number, (reading, scenario, method) in enumerate(cases, start=1):
        title = f"{number} of {len(cases)}, scenario {scenario}, {method.upper()}, {reading.name}"

        def show(text: str, title: str = title) -> None:
            progress(f"{title}: {text}")

        mission = reading.mission(scenario)
        if (mission, method) not in found:
            found[mission, method] = _experiment(mission, method, runs, seed, workers, show)
        results.append(Result(reading, scenario, method, found[mission, method]))
    return results


def _experiment(
    mission: PlanarQuadrotor,
    method: str,
    runs: int,
    seed: int,
    workers: int | None,
    progress: Callable[[str], None],
) -> Statistics | None:
    progress("planning")
    try:
        plan = offline.solve(mission.problem(), method, workers=workers)
    except Infeasible:
        return None
    progress("compiling")
    return simulate(plan, LocalWorkers(plan, count=workers), runs, seed, progress)
