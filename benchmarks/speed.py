"""Every speed target in one run: start-up, solving beside two peers, planning and step times."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import onboard
from benchmarks import do_mpc_peer, nominal_peer
from benchmarks.tables import print_header, print_row
from benchmarks.tasks import TASKS, Task
from hil.campaigns.closed_loop import TOLERANCE
from hil.campaigns.monte_carlo import simulate
from hil.campaigns.workers import LocalWorkers
from uaro import Plan
from uaro.arrays import Array
from uaro.shell.command import progress

WARM_UP_FLIGHTS = 5  # do-mpc's first flights start cold, and end far lower than its later ones
FIRST_DECISION = """
import sys, onboard, uaro
plan = uaro.Plan.load(sys.argv[1])
onboard.Controller(plan).step(plan.model.x0)
"""
CLIMB_3D = f"{Path(__file__).parents[1]}/tests/uncertain_problems.py:climb"
MISSIONS = {
    "scenario-1": ("planar-quadrotor",),
    "scenario-2": ("planar-quadrotor", "c=0.1"),
    "explicit-midpoint": ("planar-quadrotor", "scheme=explicit-midpoint"),
    "rk4": ("planar-quadrotor", "scheme=rk4"),
    "climb-20": ("corridor-climb", "horizon=20", "step=0.25"),
    "climb-50": ("corridor-climb", "horizon=50", "step=0.1"),
    "climb-3d-12": (CLIMB_3D, "horizon=12"),
    "climb-3d-20": (CLIMB_3D, "horizon=20"),
    "shaft-climb": ("shaft-climb",),
}
MOST_STEPS_TIMED = 4000  # of one mission, which keeps the long horizons short

PLANNING, GUARANTEED, MEAN_HEIGHT = "planning, s", "guaranteed height, m", "mean height, m"
MEDIAN, P99, RATIO = "step median, ms", "step p99, ms", "times as fast as do-mpc"
OVER_NOMINAL = "times as long as nominal MPC"
FIRST_COMPILE = "first decision, with the first compile, s"
CACHED_START = "first decision, from the cache, s"

NOMINAL = "nominal MPC on acados"

Figures = dict[str, float]
Flown = tuple[Array, Array, int]  # the states, each step's seconds, and how many solves failed
Pilot = Callable[[Array], Flown]


@dataclass(frozen=True)
class Target:
    mission: str
    figure: str
    limit: float
    at_least: bool = False

    def met_by(self, value: float) -> bool:
        return value >= self.limit if self.at_least else value <= self.limit


TARGETS = (
    Target("scenario-1", PLANNING, 5),
    Target("scenario-1", FIRST_COMPILE, 30),
    Target("scenario-1", CACHED_START, 1),
    Target("scenario-1", RATIO, 25, at_least=True),
    Target("scenario-1", MEAN_HEIGHT, 52.2, at_least=True),
    Target("scenario-1", P99, 10),
    Target("scenario-2", PLANNING, 15),
    Target("scenario-2", P99, 10),
    Target("explicit-midpoint", P99, 10),
    Target("rk4", P99, 10),
    Target("climb-20", PLANNING, 10),
    Target("climb-20", GUARANTEED, 19.1, at_least=True),
    Target("climb-20", MEDIAN, 1),
    Target("climb-20", P99, 3),
    Target("climb-20", OVER_NOMINAL, 5),
    Target("climb-20", MEAN_HEIGHT, 21.55, at_least=True),
    Target("climb-50", PLANNING, 40),
    Target("climb-50", GUARANTEED, 19.5, at_least=True),
    Target("climb-50", P99, 20),
    Target("climb-3d-12", GUARANTEED, 4.6, at_least=True),
    Target("climb-3d-20", GUARANTEED, 12, at_least=True),
    Target("climb-3d-20", PLANNING, 60),
    Target("climb-3d-20", P99, 25),
    Target("shaft-climb", P99, 4),
)


def main(words: Sequence[str] = ()) -> None:
    first, *others = MISSIONS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=200)
    parser.add_argument(
        "--missions", nargs="*", choices=others, default=others, help=f"to measure after {first}"
    )
    options = parser.parse_args(words)
    if options.flights < 1:
        parser.error("--flights must be at least 1")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # An empty cache, so that no figure depends on what was compiled before this run.
        os.environ["UARO_CACHE_DIR"] = str(folder / "cache")
        path = folder / f"{first}.plan"
        start = _start_up(first, path)
        plan = Plan.load(path)
        # Ours first: acados prints through the library that loaded it, and only ours is silent.
        controller = onboard.Controller(plan)
        nominal = nominal_peer.Peer(first, folder / "nominal")
        peers = {f"do-mpc {do_mpc_peer.VERSION}": do_mpc_peer.Peer().fly, NOMINAL: nominal.fly}
        compared = {first: _beside_peers(first, "uaro", controller, peers, options.flights)}
        # With a deadline, each solve is handed to a thread that can be abandoned.
        unwatched = onboard.Controller(plan, deadline_s=math.inf)
        _beside_peers(first, "uaro with no deadline", unwatched, peers, options.flights)
        plans = {first: (plan, start[PLANNING])}
        for mission in options.missions:
            path = folder / f"{mission}.plan"
            planning_s = _plan(mission, path)
            plans[mission] = Plan.load(path), planning_s
            if mission in TASKS:
                controller = onboard.Controller(plans[mission][0])
                peers = {NOMINAL: nominal_peer.Peer(mission, folder / mission).fly}
                compared[mission] = _beside_peers(
                    mission, "uaro", controller, peers, options.flights
                )
        print_header(
            *("mission", PLANNING, GUARANTEED, "flights", MEDIAN, P99, "step max, ms"),
            *(MEAN_HEIGHT, "fallbacks", "broken"),
        )
        figures = {name: _flown(name, *planned, options.flights) for name, planned in plans.items()}
    # Where there are peers, the figures that count are those of the flights beside them.
    figures = {name: flown | compared.get(name, {}) for name, flown in figures.items()}
    figures[first] |= start
    _print_targets(figures)


def _process_s(title: str, *words: str | Path) -> float:
    """The seconds of a whole Python process, imports included."""
    with progress(title):
        started = time.perf_counter()
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
        seconds = time.perf_counter() - started
    if done.returncode:
        raise SystemExit(f"{title} failed:\n{done.stdout}{done.stderr}")
    return seconds


def _plan(mission: str, path: Path) -> float:
    name, *settings = MISSIONS[mission]
    options = [word for setting in settings for word in ("--set", setting)]
    return _process_s(f"Planning {mission}", "-m", "uaro", "plan", name, *options, "-o", path)


def _start_up(mission: str, path: Path) -> Figures:
    print_header(f"{mission}, each in a new process", "measured")
    figures = {PLANNING: _plan(mission, path)}
    print_row(PLANNING, f"{figures[PLANNING]:.2f}")
    for figure in (FIRST_COMPILE, CACHED_START):
        figures[figure] = _process_s("Starting a controller", "-c", FIRST_DECISION, path)
        print_row(figure, f"{figures[figure]:.2f}")
    print(flush=True)
    return figures


def fly(task: Task, controller: onboard.Controller, disturbances: Array) -> Flown:
    controller.reset()
    states, seconds, fallbacks = [np.array(task.start)], [], 0
    for w in disturbances:
        started = time.perf_counter()
        decision = controller.step(states[-1])
        seconds.append(time.perf_counter() - started)
        fallbacks += decision.source == "fallback"
        states.append(task.next_state(states[-1], decision.input, w))
    return np.array(states), np.array(seconds), fallbacks


def _beside_peers(
    mission: str,
    name: str,
    controller: onboard.Controller,
    peers: Mapping[str, Pilot],
    flights: int,
) -> Figures:
    """They take turns on the same plant and disturbances, so they share the machine's load."""
    model, task = controller.plan.model, TASKS[mission]
    with progress("Flying beside the peers"):
        pilots: dict[str, Pilot] = {name: partial(fly, task, controller), **peers}
        rng, rounds = np.random.default_rng(0), []
        for _ in range(WARM_UP_FLIGHTS + flights):
            disturbances = model.disturbances.sample(rng, model.horizon)
            rounds.append([pilot(disturbances) for pilot in pilots.values()])
    print_header(
        *(f"{mission}, {flights} flights", "mean solve time a flight, ms", MEDIAN, P99),
        *(MEAN_HEIGHT, "lowest, m", "furthest from the middle, m", "flights with a violation"),
        "fallbacks or failed solves",
    )
    flight_ms, mean_heights = [], []
    for pilot, results in zip(pilots, zip(*rounds[WARM_UP_FLIGHTS:], strict=True), strict=True):
        states, seconds, failures = map(np.array, zip(*results, strict=True))
        offsets, heights = np.abs(states[:, :, 0]), states[:, :, 2]
        inside = (offsets <= task.corridor_m + TOLERANCE) & (heights >= -TOLERANCE)
        flight_ms.append(1e3 * seconds.sum(axis=1).mean())
        mean_heights.append(heights[:, -1].mean())
        print_row(
            *(pilot, f"{flight_ms[-1]:.2f}"),
            *(f"{ms:.2f}" for ms in 1e3 * np.percentile(seconds, [50, 99])),
            *(f"{mean_heights[-1]:.2f}", f"{heights[:, -1].min():.2f}", f"{offsets.max():.3f}"),
            *((~inside.all(axis=1)).sum(), f"{failures.sum() / seconds.size:.1%}"),
        )
    ours, *robust, floor = flight_ms
    ratios = ({RATIO: robust[0] / ours} if robust else {}) | {OVER_NOMINAL: ours / floor}
    said = "; ".join(f"{ratio:.1f} {meaning}" for meaning, ratio in ratios.items())
    print(f"\n{name}: {said}.\n", flush=True)
    return ratios | {MEAN_HEIGHT: mean_heights[0]}


def _flown(mission: str, plan: Plan, planning_s: float, flights: int) -> Figures:
    """On one core and with no deadline, which would otherwise cap the times."""
    flights = min(flights, MOST_STEPS_TIMED // plan.model.horizon)
    with progress(f"Flying {mission}") as show:
        found = simulate(plan, LocalWorkers(plan, count=1), flights, progress=show)
    print_row(
        *(mission, f"{planning_s:.1f}", f"{-plan.bound:.3f}", flights),
        *(f"{found.step_ms[key]:.2f}" for key in ("median", "p99", "max")),
        f"{-found.mean_cost:.2f}",
        f"{found.fallbacks / (flights * plan.model.horizon):.1%}",
        found.broken_runs,
    )
    return {
        PLANNING: planning_s,
        GUARANTEED: -plan.bound,
        MEDIAN: found.step_ms["median"],
        P99: found.step_ms["p99"],
        MEAN_HEIGHT: -found.mean_cost,
    }


def _print_targets(figures: dict[str, Figures]) -> None:
    print()
    print_header("mission", "figure", "measured", "target", "verdict")
    for target in TARGETS:
        if target.mission in figures:
            value = figures[target.mission][target.figure]
            limit = f"{'≥' if target.at_least else '≤'} {target.limit:g}"
            verdict = "met" if target.met_by(value) else "missed"
            print_row(target.mission, target.figure, f"{value:.3f}", limit, verdict)


if __name__ == "__main__":
    main(sys.argv[1:])
