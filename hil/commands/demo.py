"""`uaro demo`: the paper's quadrotor, from its equations to a flight's report."""

import argparse
import dataclasses
import time
from pathlib import Path

import offline
from firmware_bridge import LinkOptions
from hil import simulator
from hil.report import write_report
from onboard import Controller
from onboard.commands.fly import answer
from onboard.flight import FlightOptions, fly
from onboard.solver import acados
from uaro.errors import BadInput
from uaro.files import make_writable
from uaro.models import missions
from uaro.shell.command import Answer, progress

MISSION = "planar-quadrotor"
# A midpoint plan's guarantee does not carry over to the simulator's continuous physics.
SETTINGS = ("scheme=rk4", "between_samples=true")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        default=FlightOptions.log,
        help="where the flight's folder is made (default: %(default)s)",
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of the disturbances")
    parser.add_argument(
        "--real-time", action="store_true", help="fly against the wall's clock, not in lockstep"
    )


def run(arguments: argparse.Namespace) -> Answer:
    if not 0 <= arguments.seed < 2**63:
        raise BadInput(f"--seed is {arguments.seed}. Give a whole number from 0 to 2^63.")
    # Whatever would stop the demo half way is found before the planning.
    acados.native()
    make_writable(arguments.output)

    started_s = time.monotonic()
    with progress("Planning") as update:
        mission = missions.load(MISSION, SETTINGS)
        plan = offline.solve(mission.problem, progress=update)
        plan = dataclasses.replace(plan, mission=mission.name, parameters=mission.parameters)
    planned_s = time.monotonic()
    print(
        f"Planned {MISSION} in {planned_s - started_s:.1f} s: at least {-plan.bound:.2f} m high "
        f"after {plan.model.horizon} steps, for every disturbance that the search could find.",
        flush=True,
    )
    with progress("Compiling the controller") as update:
        controller = Controller(plan, progress=update)
    print(
        f"The controller, on acados, was ready in {time.monotonic() - planned_s:.1f} s.", flush=True
    )

    words = [MISSION, *(f"--set={setting}" for setting in SETTINGS), "--seed", arguments.seed]
    words += [] if arguments.real_time else ["--lockstep"]
    with (
        progress("Flying") as update,
        simulator.running(*words, listen="pty", truth=False) as vehicle,
    ):
        print(f"Flying the simulator over the serial line {vehicle.url}.\n", flush=True)
        options = FlightOptions(arm=True, log=arguments.output)
        flight = fly(plan, LinkOptions(vehicle.url, system=1), options, controller, update)

    flown = answer(flight, plan)
    if flight.log is None or flight.outcome != "completed":
        return Answer(flown.yes, {**flown.data, "report": None}, flown.text)
    with progress("Writing the report"):
        page = write_report(flight.log).page
    return Answer(flown.yes, {**flown.data, "report": page}, f"{flown.text}\nReport: {page}")
