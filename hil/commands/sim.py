"""`uaro sim`: the flight-controller simulator."""

import argparse
import contextlib
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path

from firmware_bridge.signing import read_key
from hil.simulator import assembly, clocks, disturbances, events
from hil.simulator.channel import BACKLOG_BYTES, Faults
from hil.simulator.ports import open_port
from hil.simulator.simulation import Simulation
from hil.simulator.truth import Truth
from uaro import missions
from uaro.command import Answer
from uaro.errors import BadInput
from uaro.files import check_writable

# In lockstep nothing may be shed: this holds the longest grant's frames many times over.
LOCKSTEP_BACKLOG_BYTES = 16_000_000
MOST_WIND_M_S = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    missions.add_arguments(parser)
    add = parser.add_argument
    add("--listen", required=True, metavar="URL", help="pty, udpin:HOST:PORT, tcpin:HOST:PORT, ...")
    add("--autopilot", type=str.lower, choices=assembly.AUTOPILOTS, default="generic")
    add("--physics", type=str.lower, choices=assembly.PHYSICS, default="model")
    add(
        "--disturbance",
        type=str.lower,
        choices=disturbances.KINDS,
        help="default: random, or none with --wind or --gust",
    )
    add(
        "--disturbance-scale",
        type=_between(0, 1000),
        default=1.0,
        metavar="F",
        help="stretch the disturbances; above 1 they leave W",
    )
    add("--wind", type=_wind, metavar="SPEED,FROM_DEG", help="m/s, and from where: 90 is the east")
    add("--gust", type=_between(0, MOST_WIND_M_S), metavar="SPEED", help="the most they add, m/s")
    add(
        "--estimate-error",
        type=_between(0, 20),
        default=0.0,
        metavar="F",
        help="the estimate errs F times as much as PX4's in SITL",
    )
    add("--seed", type=_whole(0, 2**63), default=0, metavar="N")
    add("--lockstep", action="store_true", help="time waits for the client")
    add("--truth", type=Path, metavar="FILE", help="write what really happened, as JSON lines")
    # For `hil.simulator.running`: end when standard input does.
    add("--attached", action="store_true", help=argparse.SUPPRESS)

    add = parser.add_argument_group("the vehicle").add_argument
    add("--heading", type=_between(-360, 360), default=0.0, metavar="DEG", help="from north")
    add("--hovering", action="store_true", help="start armed and holding, as a pilot leaves it")
    add("--indoors", action="store_true", help="a local position only, as on motion capture")
    add("--sticks", action="store_true", help="a transmitter is on, with its sticks centred")
    add("--firmware", type=_version, metavar="X.Y", help="the version that it reports and follows")
    add(
        "--uptime", type=_between(0, 10**8), default=0.0, metavar="S", help="its clock at the start"
    )
    add("--param", action="append", default=[], metavar="NAME=VALUE", help="a value at boot")
    add("--system", type=_whole(1, 249), default=1, metavar="N", help="its system id")
    add(
        "--event",
        action="append",
        default=[],
        metavar="NAME[:VALUE]@TIME",
        help=f"{', '.join(events.DEFAULTS)}; TIME is seconds from the first command, or boot+S",
    )

    add = parser.add_argument_group("the link").add_argument
    add("--mavlink", type=int, choices=(1, 2), default=2, help="the version that it sends")
    add("--signing-key", type=Path, metavar="FILE", help="sign, and require signatures")
    add("--other-senders", action="store_true", help="add a radio, a camera, a ground station")
    add("--second-vehicle", type=_whole(1, 249), metavar="N", help="add a parked one with this id")
    add("--delay", type=_between(0, 60), default=0.0, metavar="S", help="each way")
    add("--jitter", type=_between(0, 60), default=0.0, metavar="S", help="the most extra delay")
    add("--loss", type=_between(0, 1), default=0.0, metavar="P", help="share of frames dropped")
    add("--corrupt", type=_between(0, 1), default=0.0, metavar="P", help="share of frames damaged")
    add("--duplicate", type=_between(0, 60), metavar="S", help="each frame comes again, this late")
    add("--reorder", type=_between(0, 60), default=0.0, metavar="S", help="the most a frame lags")
    add("--baud", type=_whole(50, 10**8), metavar="N", help="the most bits a second, each way")


def run(arguments: argparse.Namespace) -> Answer:
    options = _options(arguments)
    # The first line of output is the URL, whatever a user's mission prints.
    with contextlib.redirect_stdout(sys.stderr):
        mission = missions.load(arguments.mission, arguments.set)
    leash = sys.stdin.fileno() if arguments.attached else None
    with contextlib.ExitStack() as stack:
        truth = Truth()
        simulation = Simulation(mission, options, truth)
        backlog_bytes = LOCKSTEP_BACKLOG_BYTES if arguments.lockstep else BACKLOG_BYTES
        port = stack.enter_context(contextlib.closing(open_port(arguments.listen, backlog_bytes)))
        if arguments.truth is not None:
            truth.keep_in(stack.enter_context(arguments.truth.open("w")))
        simulation.power_up()
        # Being interrupted is how a simulator is meant to end.
        with contextlib.suppress(KeyboardInterrupt):
            first_line = json.dumps({"url": port.url}) if arguments.json else port.url
            print(first_line, file=sys.__stdout__, flush=True)
            if not arguments.attached:
                print(f"Simulating {mission.name}. Ctrl-C stops it.", file=sys.stderr)
            if arguments.lockstep:
                clocks.run_in_lockstep(simulation, port, leash, options.mavlink)
            else:
                clocks.run_in_real_time(simulation, port, leash)
    if arguments.json:
        raise SystemExit(0)  # the one JSON object has been printed
    return Answer(True, {}, "")


def _options(arguments: argparse.Namespace) -> assembly.Options:
    if arguments.signing_key and arguments.mavlink == 1:
        raise BadInput("MAVLink 1 has no signatures. Leave out --signing-key or --mavlink 1.")
    if arguments.second_vehicle == arguments.system:
        raise BadInput(f"both vehicles would be system {arguments.system}. Give one another id.")
    if arguments.truth is not None:
        check_writable(arguments.truth)
    still = arguments.wind is None and arguments.gust is None
    return assembly.Options(
        autopilot=arguments.autopilot,
        physics=arguments.physics,
        disturbance=arguments.disturbance or ("random" if still else "none"),
        disturbance_scale=arguments.disturbance_scale,
        wind=arguments.wind or (0.0, 0.0),
        gust_m_s=arguments.gust or 0.0,
        estimate_error=arguments.estimate_error,
        seed=arguments.seed,
        heading_degrees=arguments.heading,
        hovering=arguments.hovering,
        indoors=arguments.indoors,
        sticks=arguments.sticks,
        firmware=arguments.firmware,
        uptime_s=arguments.uptime,
        parameters=tuple(arguments.param),
        system=arguments.system,
        mavlink=arguments.mavlink,
        signing_key=arguments.signing_key and read_key(arguments.signing_key),
        other_senders=arguments.other_senders,
        second_vehicle=arguments.second_vehicle,
        faults=Faults(
            delay_s=arguments.delay,
            jitter_s=arguments.jitter,
            loss=arguments.loss,
            corrupt=arguments.corrupt,
            baud=arguments.baud,
            duplicate_s=arguments.duplicate,
            reorder_s=arguments.reorder,
        ),
        events=tuple(map(events.parse_event, arguments.event)),
    )


def _wind(text: str) -> tuple[float, float]:
    speed, comma, bearing = text.partition(",")
    if not comma:
        raise argparse.ArgumentTypeError(f"{text!r} is not a speed and a bearing such as 4,270")
    return _between(0, MOST_WIND_M_S)(speed), _between(-360, 360)(bearing)


def _version(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"v?([0-9]{1,2})\.([0-9]{1,2})(\.[0-9]+)?", text.strip().lower())
    if found is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a version such as 1.13")
    return int(found[1]), int(found[2])


def _between(least: float, most: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least} to {most}")
        return value

    return convert


def _whole(least: int, most: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= int(text) <= most:
                return int(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")

    return convert
