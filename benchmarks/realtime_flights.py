"""Real-time flights over a pseudo-terminal, with another process keeping a core busy."""

import argparse
import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import offline
import onboard
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import Flight, FlightOptions, fly
from uaro.models import PlanarQuadrotor
from uaro.shell.command import progress

# It ends by itself if this process is killed.
SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100_000))"


@contextlib.contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", SPIN], start_new_session=True) as process:
        try:
            yield
        finally:
            process.kill()


def fly_many(count: int) -> list[Flight]:
    plan = offline.solve(PlanarQuadrotor(scheme="rk4").problem())
    controller = onboard.Controller(plan)
    flights: list[Flight] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        running("planar-quadrotor", "--set", "scheme=rk4", truth=False) as simulator,
        busy_core(),
        progress("Flying") as update,
    ):
        link, options = LinkOptions(simulator.url, system=1), FlightOptions(True, log=Path(folder))
        while len(flights) < count:
            update(f"{len(flights)} of {count} flown")
            flights.append(fly(plan, link, options, controller))
            if flights[-1].outcome != "completed":
                break
    return flights


def main(count: int = 100) -> None:
    flights = fly_many(count)
    steps = [step for flight in flights for step in flight.steps]
    solves_ms = [step.solve_s * 1e3 for step in steps] or [np.nan]
    heights_m = [flight.height_m for flight in flights if flight.height_m is not None]
    rows = {
        "flights completed": f"{sum(f.outcome == 'completed' for f in flights)} of {count}",
        "guarantee held": sum(flight.guarantee_held for flight in flights),
        "missed deadlines": f"{sum(f.missed_deadlines for f in flights)} of {len(steps)}",
        "fallbacks": sum(step.source == "fallback" for step in steps),
        "solve, 99th percentile": f"{np.percentile(solves_ms, 99):.1f} ms",
        "solve, longest": f"{max(solves_ms):.1f} ms",
        "guaranteed height": f"{-flights[0].bound:.3f} m",
        "lowest height reached": f"{min(heights_m, default=np.nan):.3f} m",
    }
    print("| planar-quadrotor, rk4, in real time | |\n| --- | --- |")
    for name, value in rows.items():
        print(f"| {name} | {value} |")
    for number, flight in enumerate(flights, 1):
        if not flight.guarantee_held:
            print(f"\nFlight {number}, {flight.outcome}: {flight.void or flight.reason}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100)
    main(max(parser.parse_args().flights, 1))
