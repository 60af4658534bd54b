"""Solve time beside do-mpc, step times, and the time to plan, compile and get ready."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import offline
import onboard
from benchmarks import do_mpc_peer
from hil.campaigns.monte_carlo import simulate
from hil.campaigns.workers import LocalWorkers
from uaro import Plan
from uaro.arrays import Array
from uaro.command import progress
from uaro.models import CorridorClimb, PlanarQuadrotor

WARM_UP_FLIGHTS = 5  # do-mpc's first flights start cold, and end far lower than its later ones
STEP_CASES: dict[str, tuple[PlanarQuadrotor | CorridorClimb, int]] = {
    "scenario 1": (PlanarQuadrotor(), 10),
    "scenario 2": (PlanarQuadrotor(c=0.1), 10),
    "scenario 1, explicit midpoint": (PlanarQuadrotor(scheme="explicit-midpoint"), 10),
    "scenario 1, RK4": (PlanarQuadrotor(scheme="rk4"), 10),
    "corridor-climb, 20 × 0.25 s": (CorridorClimb(horizon=20, step=0.25), 50),
}
FIRST_DECISION = """
import sys, onboard, uaro
plan = uaro.Plan.load(sys.argv[1])
onboard.Controller(plan).step(plan.model.x0)
"""


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=200)
    flights = parser.parse_args(words).flights
    with tempfile.TemporaryDirectory() as folder, progress("Measuring speed") as show:
        path = Path(folder) / "scenario-1.plan"
        show("planning and compiling")
        start = _start_up(path)
        show("beside do-mpc")
        comparison = _beside_do_mpc(Plan.load(path), flights)
        steps = _step_times(flights, show)
    print(comparison, steps, start, sep="\n\n")


def _start_up(path: Path) -> str:
    """Whole processes, imports included, with a cache that starts empty."""
    environment = os.environ | {"UARO_CACHE_DIR": str(path.parent / "cache")}
    stages: list[tuple[str, list[str | Path], int]] = [
        ("plan scenario 1", ["-m", "uaro", "plan", "planar-quadrotor", "-o", path], 5),
        ("first decision, with the first compile", ["-c", FIRST_DECISION, path], 20),
        ("first decision, from the cache", ["-c", FIRST_DECISION, path], 1),
    ]
    rows = []
    for name, words, target_s in stages:
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)
        rows.append((name, f"{time.perf_counter() - started:.2f}", target_s))
    return _table(("a new process", "s", "target, s"), rows)


def _fly(controller: onboard.Controller, disturbances: Array) -> tuple[Array, Array, int]:
    controller.reset()
    states, seconds, fallbacks = [np.zeros(6)], [], 0
    for w in disturbances:
        started = time.perf_counter()
        decision = controller.step(states[-1])
        seconds.append(time.perf_counter() - started)
        fallbacks += decision.source == "fallback"
        states.append(do_mpc_peer.next_state(states[-1], decision.input, w))
    return np.array(states), np.array(seconds), fallbacks


def _beside_do_mpc(plan: Plan, flights: int) -> str:
    """The two take turns on the same plant and disturbances, so they share the machine's load."""
    controller, peer = onboard.Controller(plan), do_mpc_peer.Peer()
    rng, ours, theirs = np.random.default_rng(0), [], []
    for _ in range(WARM_UP_FLIGHTS + flights):
        disturbances = plan.model.disturbances.sample(rng, plan.model.horizon)
        ours.append(_fly(controller, disturbances))
        theirs.append(peer.fly(disturbances))
    rows, flight_ms = [], []
    for name, results in (("uaro", ours), (f"do-mpc {do_mpc_peer.VERSION}", theirs)):
        states, seconds, failures = map(np.array, zip(*results[WARM_UP_FLIGHTS:], strict=True))
        flight_ms.append(1e3 * seconds.sum(axis=1).mean())
        heights = states[:, -1, 2]
        rows.append(
            (
                name,
                f"{flight_ms[-1]:.2f}",
                f"{1e3 * np.percentile(seconds, 99):.2f}",
                f"{heights.mean():.2f}",
                f"{heights.min():.2f}",
                f"{np.abs(states[:, :, 0]).max():.3f}",
                f"{failures.sum() / seconds.size:.1%}",
            )
        )
    header = (
        f"scenario 1, {flights} flights",
        "mean solve time a flight, ms",
        "step p99, ms",
        "mean height, m",
        "lowest, m",
        "furthest from the middle, m",
        "fallbacks or failed solves",
    )
    ratio = flight_ms[1] / flight_ms[0]
    return f"{_table(header, rows)}\n\ndo-mpc takes {ratio:.1f} times as long (target: 10)."


def _step_times(flights: int, show: Callable[[str], None]) -> str:
    """On one core and with no deadline, which would otherwise cap the times."""
    rows = []
    for name, (mission, target_ms) in STEP_CASES.items():
        show(name)
        plan = offline.solve(mission.problem())
        found = simulate(plan, LocalWorkers(plan, count=1), flights)
        times = (f"{found.step_ms[key]:.2f}" for key in ("median", "p99", "max"))
        fallbacks = f"{found.fallbacks / (flights * mission.horizon):.1%}"
        rows.append((name, *times, target_ms, fallbacks, found.broken_runs))
    header = "step time", "median, ms", "p99, ms", "max, ms", "p99 target", "fallbacks", "broken"
    return _table(header, rows)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


if __name__ == "__main__":
    main(sys.argv[1:])
