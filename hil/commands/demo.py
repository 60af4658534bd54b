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
from uaro.plan import Plan
from uaro.rounding import promised_height
from uaro.shell.command import Answer, progress

MISSION = "planar-quadrotor"
# A midpoint plan's guarantee does not carry over to the simulator's continuous physics.
SETTINGS = ("scheme=rk4", "between_samples=true")
ROUTE_WEATHER = ["--autopilot=px4", "--disturbance=none", "--wind=4,135", "--gust=1.5"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        default=FlightOptions.log,
        help="where the flight's folder is made (default: %(default)s)",
    )
    parser.add_argument(
        "--route", metavar="MISSION", help="plan and fly this route instead, in a gusty wind"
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

    name, settings = (arguments.route, ()) if arguments.route else (MISSION, SETTINGS)
    started_s = time.monotonic()
    with progress("Planning") as update:
        mission = missions.load(name, settings)
        if arguments.route and mission.route is None:
            raise BadInput(f"{name} is no route. Give a mission such as examples/inspection.toml.")
        plan = offline.solve(mission.stated, progress=update)
        plan = dataclasses.replace(plan, mission=mission.name, parameters=mission.parameters)
    planned_s = time.monotonic()
    print(f"Planned {name} in {planned_s - started_s:.1f} s. {_promise(plan)}", flush=True)
    with progress("Compiling the controller") as update:
        controller = Controller(plan, progress=update)
    print(
        f"The controller, on acados, was ready in {time.monotonic() - planned_s:.1f} s.", flush=True
    )

    words = [name, *(f"--set={setting}" for setting in settings), "--seed", arguments.seed]
    words += ROUTE_WEATHER if plan.route else []
    words += [] if arguments.real_time else ["--lockstep"]
    with (
        progress("Flying") as update,
        simulator.running(*words, listen="pty", truth=False) as vehicle,
    ):
        print(f"Flying the simulator over the serial line {vehicle.url}.\n", flush=True)
        options = FlightOptions(arm=True, configure=True, log=arguments.output)
        flight = fly(plan, LinkOptions(vehicle.url, system=1), options, controller, update)

    flown = answer(flight, plan)
    if flight.log is None or flight.outcome != "completed":
        return Answer(flown.yes, {**flown.data, "report": None}, flown.text)
    with progress("Writing the report"):
        page = write_report(flight.log).page
    return Answer(flown.yes, {**flown.data, "report": page}, f"{flown.text}\nReport: {page}")


def _promise(plan: Plan) -> str:
    if plan.route is not None:
        length_m = plan.route.course.length_m
        return f"Proved: for all {length_m:,.0f} m it stays within {plan.bound:g} m of its line."
    height_m = promised_height(plan.bound, 2)
    reached = f"at least {height_m:.2f} m above its start after {plan.model.horizon} steps"
    if plan.proved:
        return f"Proved: it is {reached}, whatever the disturbance does within its set."
    return f"It is {reached}, for every disturbance that the search could find."
