"""`uaro fly`: the onboard loop."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge import LinkOptions
from firmware_bridge.signing import read_key
from onboard.flight import Flight, FlightOptions, fly
from onboard.flight.verdict import result_clause
from onboard.route.words import achieved_clause
from uaro.errors import BadInput
from uaro.naming import cost_is_depth
from uaro.plan import Plan
from uaro.rounding import promised_height
from uaro.shell.command import Answer, progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", type=Path, help="a file from `uaro plan`")
    add_link_arguments(parser, required=True)
    add = parser.add_argument
    add("--arm", action="store_true", help="arm, take off and land; otherwise wait for the pilot")
    add("--configure", action="store_true", help="set the autopilot parameters that must change")
    add("--proved", action="store_true", help="fly only policies that are proved")
    add(
        "--at-boot",
        action="store_true",
        help="for a service: wait for the serial port, and fly only after a fresh hand-over",
    )
    add(
        "--at-home",
        action="store_true",
        help="rehearse a route about the vehicle's own home, wherever its file's home is",
    )
    add(
        "--log",
        metavar="DIR",
        type=Path,
        default=FlightOptions.log,
        help="where the flight's folder is made (default: %(default)s)",
    )
    for option, unit, default, meaning in (
        ("--take-off", "M", FlightOptions.take_off_m, "the height that --arm climbs to"),
        ("--wait", "S", None, "how long to wait for the vehicle (120) or the pilot (no limit)"),
        ("--deadline", "S", None, "for each solve (a fifth of the step, at most 0.1)"),
        ("--stale", "S", FlightOptions.stale_s, "abort on a state older than this"),
        ("--fence-radius", "M", None, "abort this far from the start (from the plan)"),
        ("--fence-above", "M", None, "abort this far above the start (from the plan)"),
        ("--fence-below", "M", None, "abort this far below the start (from the plan)"),
    ):
        shown = "" if default is None else f" ({default:g})"
        add(option, metavar=unit, type=float, default=default, help=meaning + shown)


def add_link_arguments(parser: argparse.ArgumentParser, *, required: bool) -> None:
    add = parser.add_argument
    add(
        "--connect",
        metavar="URL",
        required=required,
        help="/dev/ttyACM0, /dev/ttyUSB0,921600, udpin:HOST:PORT, udpout:…, tcp:… or tcpin:…",
    )
    add("--system", metavar="N", type=int, help="the vehicle's system id, if there are several")
    add("--signing-key", metavar="FILE", type=Path, help="64 hex digits, or a passphrase")
    add(
        "--share",
        metavar="URL",
        action="append",
        default=[],
        help="relay the link to a ground station, both ways; may be repeated",
    )
    add(
        "--timeout",
        metavar="S",
        type=float,
        default=LinkOptions.timeout_s,
        help="how long to wait for a heartbeat (%(default)g)",
    )


def link_options(arguments: argparse.Namespace) -> LinkOptions:
    key = read_key(arguments.signing_key) if arguments.signing_key else None
    share = tuple(arguments.share)
    return LinkOptions(arguments.connect, arguments.system, key, share, arguments.timeout)


def flight_options(arguments: argparse.Namespace) -> FlightOptions:
    return FlightOptions(
        arm=arguments.arm,
        configure=arguments.configure,
        log=arguments.log,
        take_off_m=arguments.take_off,
        wait_s=arguments.wait,
        deadline_s=arguments.deadline,
        stale_s=arguments.stale,
        fence_radius_m=arguments.fence_radius,
        fence_above_m=arguments.fence_above,
        fence_below_m=arguments.fence_below,
        proved=arguments.proved,
        at_boot=arguments.at_boot,
        at_home=arguments.at_home,
    )


def run(arguments: argparse.Namespace) -> Answer:
    link, options = link_options(arguments), flight_options(arguments)
    if options.log.exists() and not options.log.is_dir():
        raise BadInput(f"--log {options.log} is a file. Name a folder.")
    plan = Plan.load(arguments.plan)
    with progress("Flying") as update:
        flight = fly(plan, link, options, progress=update)
    return answer(flight, plan)


def answer(flight: Flight, plan: Plan) -> Answer:
    lines = [*_table(flight, plan), f"{flight.outcome.capitalize()}: {flight.reason}"]
    if flight.cost is not None:
        lines.append(_verdict(flight, plan))
    if flight.void:
        lines.append(f"The guarantee is void: {flight.void.rstrip('.')}.")
    lines += flight.caveats
    if flight.missed_deadlines:
        lines.append(f"{flight.missed_deadlines} of the inputs left after their sample.")
    if flight.handed_back is False:
        lines.append("The autopilot did not confirm the hand-back. Take over now.")
    elif flight.handed_back and not flight.landed:
        lines.append("The autopilot has the vehicle, and has not reported a landing.")
    if flight.log:
        lines.append(f"Log: {flight.log}")
    return Answer(flight.guarantee_held, flight.summary(), "\n".join(lines))


def _verdict(flight: Flight, plan: Plan) -> str:
    assert flight.cost is not None
    if plan.route is not None:
        figures = achieved_clause(plan.route, flight.summary())
    else:
        figures = result_clause(plan, flight.cost)
        if (flight.worst_violation or 0.0) > 0:
            figures += f"; a constraint was passed by {flight.worst_violation:.3g}"
    return f"The guarantee {'held' if flight.guarantee_held else 'did not hold'}: {figures}."


def _table(flight: Flight, plan: Plan) -> list[str]:
    if not flight.steps or plan.route is not None:
        return []
    model, as_height = plan.model, cost_is_depth(plan.model)
    bound = "guaranteed m" if as_height else "bound"
    rows = [
        ["step", *model.measured_names, *model.input_names, bound, "source", "solve ms", "late ms"]
    ]
    for step in flight.steps:
        state = step.state if step.measured is None else step.measured
        rows.append(
            [
                str(step.index),
                *_numbers(state),
                *_numbers(step.input),
                *_numbers([promised_height(step.bound, 3) * (1 if as_height else -1)]),
                step.source,
                f"{step.solve_s * 1e3:.1f}",
                f"{step.delay_s * 1e3:.1f}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows] + [""]


def _numbers(values: ArrayLike) -> list[str]:
    return [f"{round(float(value), 3) + 0.0:.3f}" for value in np.asarray(values)]
