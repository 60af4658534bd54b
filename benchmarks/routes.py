"""Routes: what is promised for a square, how planning grows, and what a step costs in flight."""

import json
import math
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import offline
from benchmarks import processes
from benchmarks.tables import print_header, print_row
from onboard import Controller
from onboard.route.trial_flights import trial_flight
from uaro import Plan, Route
from uaro.shell.command import progress

SQUARE = ((0, 0, 10), (20, 0, 10), (20, 20, 10), (0, 20, 10), (0, 0, 10))
VEHICLES: dict[str, dict[str, Any]] = {
    "identified": {
        "tilt_lag": (0.14, 0.24),
        "thrust_lag": (0.035, 0.09),
        "drag": (0.25, 0.6),
        "thrust_scale": (0.88, 1.12),
    },
    "unknown": {"thrust_scale": (0.65, 1.35)},
}
ALLOWANCE = 1.15
SURVEY_LINES, LINE_M, SPACING_M = (2, 20), 120, 10


class Row(NamedTuple):
    """The peer is a prototype that took only the corners of the constants, and proved nothing."""

    air: Any
    position: Any
    vehicle: str
    speed: float
    seconds: float
    corridor_m: float
    height_corridor_m: float


ROWS = (
    Row("gusty", "rtk", "identified", 3, 37.5, 0.65, 0.71),
    Row("gusty", "rtk", "unknown", 2, 48.9, 0.76, 1.37),
    Row("light", "rtk", "identified", 3, 40.4, 0.57, 0.77),
    Row("light", "rtk", "unknown", 3, 40.4, 0.63, 0.82),
    Row("indoor", "mocap", "identified", 1.5, 59.9, 0.29, 0.18),
    Row("gusty", "gps", "identified", 2, 48.9, 3.16, 2.91),
)


def square(row: Row) -> Route:
    return Route(
        waypoints=SQUARE,
        air=row.air,
        position=row.position,
        speed=row.speed,
        corridor=ALLOWANCE * row.corridor_m,
        height_corridor=ALLOWANCE * row.height_corridor_m,
        **VEHICLES[row.vehicle],
    )


def main() -> None:
    names = "flown in, s", "corridor, m", "in height, m"
    print_header("air", "position", "vehicle", "m/s", *names, "planning, s")
    for row in ROWS:
        began = time.perf_counter()
        with progress(f"{row.air}, {row.position}, {row.vehicle}"):
            tube = offline.solve(square(row)).route
        assert tube is not None
        print_row(
            *row[:4],
            f"{tube.steps * tube.step_s:.1f} ({row.seconds})",
            f"{tube.promise.corridor_m:.2f} ({row.corridor_m})",
            f"{tube.promise.height_corridor_m:.2f} ({row.height_corridor_m})",
            f"{time.perf_counter() - began:.1f}",
        )
    print()
    steps = "step, first tenth: median, p99, ms", "last tenth", "memory gained in flight, kB"
    print_header("survey, minutes", "planning, s", "memory, MB", "plan, MB", *steps)
    for lines in SURVEY_LINES:
        _survey(lines)


def _survey(lines: int) -> None:
    ends = [(0, LINE_M)[:: (-1) ** line] for line in range(lines)]
    waypoints = [[north, SPACING_M * line, 20] for line in range(lines) for north in ends[line]]
    masts = f"[{{ centre = [{LINE_M / 2}, 2.2], radius = 0.5 }}]"
    with tempfile.TemporaryDirectory() as folder, progress(f"a survey of {lines} lines"):
        path = Path(folder) / "survey.uaro"
        spent = processes.plan(
            "route", [f"waypoints={json.dumps(waypoints)}", f"obstacles={masts}"], path
        )
        plan, size_mb = Plan.load(path), path.stat().st_size / 1e6
    controller, steps = Controller(plan), plan.model.horizon
    measured, decisions = trial_flight(controller, 0, steps)
    tenths = np.array_split([1e3 * item.solve_s for item in decisions], 10)
    print_row(
        f"{steps * (plan.model.step_s or math.nan) / 60:.1f}",
        *(f"{spent.seconds:.1f}", f"{spent.megabytes:.0f}", f"{size_mb:.2f}"),
        *("{:.2f}, {:.2f}".format(*np.percentile(tenths[i], [50, 99])) for i in (0, -1)),
        f"{_gained_bytes(controller, measured) / 1e3:.0f}",
    )


def _gained_bytes(controller: Controller, measured: Any) -> int:
    """From a tenth of the way to the end."""
    controller.reset()
    tracemalloc.start()
    for k, y in enumerate(measured):
        controller.step(y)
        if k == len(measured) // 10:
            before = tracemalloc.get_traced_memory()[0]
    gained = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    return gained


if __name__ == "__main__":
    main()
