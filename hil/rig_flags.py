"""The flags that describe a rig. They are `uaro sim`'s, and the keys of a campaign's flights."""

import argparse
import contextlib
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firmware_bridge.signing import read_key
from firmware_bridge.url import SerialAddress, parse_url
from hil.firmware.aircraft import Equipment
from hil.firmware.quadrotor import Build
from hil.firmware.sensors import GRADES
from hil.rig import Rig
from hil.simulator import assembly, disturbances, events
from hil.simulator.channel import Faults
from uaro.errors import BadInput

MOST_WIND_M_S = 30
# Each flag's field of `Build`, its range and its meaning.
BUILD = {
    "mass": ("mass_kg", 0.5, 3, "kg"),
    "drag": ("drag_per_s", 0, 2, "in a hover, 1/s"),
    "motor_lag": ("motor_lag_s", 0.005, 0.3, "s"),
    "battery_sag": ("battery_sag", 0, 1, "the share of the thrust lost in a minute"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--autopilot", type=str.lower, choices=assembly.AUTOPILOTS, default="generic")
    add("--physics", type=str.lower, choices=assembly.PHYSICS, default="model")
    add(
        "--disturbance",
        type=str.lower,
        choices=disturbances.KINDS,
        help="default: random; none with --wind or --gust, and on real firmware",
    )
    add(
        "--disturbance-scale",
        type=between(0, 1000),
        default=1.0,
        metavar="F",
        help="stretch the disturbances; above 1 they leave W",
    )
    add("--wind", type=_wind, metavar="SPEED,FROM_DEG", help="m/s, and from where: 90 is the east")
    add("--gust", type=between(0, MOST_WIND_M_S), metavar="SPEED", help="the most they add, m/s")
    add(
        "--gust-time",
        type=between(0.1, 1000),
        metavar="S",
        help="random gusts with this time constant, of which --gust is the standard deviation",
    )
    add(
        "--estimate-error",
        type=between(0, 20),
        default=0.0,
        metavar="F",
        help="the estimate errs F times as much as PX4's in SITL",
    )
    add(
        "--gps-drift",
        type=between(-5, 5),
        default=0.0,
        metavar="SPEED",
        help="of the GPS's position in flight, northward, m/s",
    )
    add("--seed", type=_whole(0, 2**63), default=0, metavar="N")

    add = parser.add_argument_group("the vehicle").add_argument
    add("--heading", type=between(-360, 360), default=0.0, metavar="DEG", help="from north")
    add("--hovering", action="store_true", help="start armed and holding, as a pilot leaves it")
    add("--indoors", action="store_true", help="a local position only, as on motion capture")
    add("--sticks", action="store_true", help="a transmitter is on, with its sticks centred")
    add("--firmware", type=_version, metavar="X.Y", help="the version that it reports and follows")
    add("--uptime", type=between(0, 10**8), default=0.0, metavar="S", help="its clock at the start")
    add("--param", action="append", default=[], metavar="NAME=VALUE", help="a value at boot")
    add("--system", type=_whole(1, 249), default=1, metavar="N", help="its system id")
    add(
        "--event",
        action="append",
        default=[],
        metavar="NAME[:VALUE]@TIME",
        help=f"{', '.join(events.DEFAULTS)}; TIME is seconds from the first command, or boot+S",
    )

    add = parser.add_argument_group("real firmware, on our physics").add_argument
    add("--sitl", type=Path, metavar="BINARY", help="start this arducopter or px4")
    add("--board", metavar="PORT", help="a PX4 board in HITL mode, as /dev/ttyACM0")
    for flag, (field, least, most, meaning) in BUILD.items():
        text = f"{meaning} ({getattr(Build, field):g})"
        add(f"--{flag.replace('_', '-')}", type=between(least, most), metavar="X", help=text)
    add("--gps", type=str.lower, choices=GRADES, help=f"its grade ({Equipment.gps})")

    add = parser.add_argument_group("the link").add_argument
    add("--mavlink", type=int, choices=(1, 2), default=2, help="the version that it sends")
    add("--signing-key", type=Path, metavar="FILE", help="sign, and require signatures")
    add("--other-senders", action="store_true", help="add a radio, a camera, a ground station")
    add("--second-vehicle", type=_whole(1, 249), metavar="N", help="add a parked one with this id")
    add("--delay", type=between(0, 60), default=0.0, metavar="S", help="each way")
    add("--jitter", type=between(0, 60), default=0.0, metavar="S", help="the most extra delay")
    add("--loss", type=between(0, 1), default=0.0, metavar="P", help="share of frames dropped")
    add("--corrupt", type=between(0, 1), default=0.0, metavar="P", help="share of frames damaged")
    add("--duplicate", type=between(0, 60), metavar="S", help="each frame comes again, this late")
    add("--reorder", type=between(0, 60), default=0.0, metavar="S", help="the most a frame lags")
    add("--baud", type=_whole(50, 10**8), metavar="N", help="the most bits a second, each way")


def rig_of(arguments: argparse.Namespace) -> Rig:
    if arguments.sitl is not None and arguments.board is not None:
        raise BadInput("--sitl and --board each name the firmware. Leave one out.")
    board = None if arguments.board is None else parse_url(arguments.board)
    if board is not None and not isinstance(board, SerialAddress):
        raise BadInput(f"--board {board} is no serial port. Name one such as /dev/ttyACM0.")
    real = arguments.sitl is not None or board is not None
    build = _given({field: getattr(arguments, flag) for flag, (field, *_) in BUILD.items()})
    fitted = _given({"gps": arguments.gps})
    if (build or fitted) and not real:
        raise BadInput(
            "--mass, --drag, --motor-lag, --battery-sag and --gps need real firmware. "
            "Name it with --sitl, or change our own profile's vehicle with --set."
        )
    equipment = Equipment(Build(**build), **fitted)
    return Rig(_options(arguments, real), arguments.sitl, board, equipment)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _options(arguments: argparse.Namespace, real: bool) -> assembly.Options:
    if arguments.signing_key and arguments.mavlink == 1:
        raise BadInput("MAVLink 1 has no signatures. Leave out --signing-key or --mavlink 1.")
    if arguments.second_vehicle == arguments.system:
        raise BadInput(f"both vehicles would be system {arguments.system}. Give one another id.")
    if arguments.gust_time is not None and arguments.gust is None:
        raise BadInput("--gust-time needs the gusts' size too. Add --gust.")
    # Real firmware is never the model, and that difference takes up a part of W as it is.
    drawn = not real and arguments.wind is None and arguments.gust is None
    return assembly.Options(
        autopilot=arguments.autopilot,
        physics=arguments.physics,
        disturbance=arguments.disturbance or ("random" if drawn else "none"),
        disturbance_scale=arguments.disturbance_scale,
        wind=arguments.wind or (0.0, 0.0),
        gust_m_s=arguments.gust or 0.0,
        gust_time_s=arguments.gust_time,
        estimate_error=arguments.estimate_error,
        gps_drift_m_s=arguments.gps_drift,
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
    return between(0, MOST_WIND_M_S)(speed), between(-360, 360)(bearing)


def _version(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"v?([0-9]{1,2})\.([0-9]{1,2})(\.[0-9]+)?", text.strip().lower())
    if found is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a version such as 1.13")
    return int(found[1]), int(found[2])


def between(least: float, most: float) -> Callable[[str], float]:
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
