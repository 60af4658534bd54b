"""`uaro sim`: the flight-controller simulator."""

import argparse
import contextlib
import json
import sys
from pathlib import Path

from hil import rig_flags
from hil.rig import listening, serve
from hil.simulator.truth import Truth
from uaro import contents
from uaro.errors import BadInput
from uaro.files import check_writable
from uaro.models import missions
from uaro.shell.command import Answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    missions.add_arguments(parser)
    add = parser.add_argument
    add("--listen", required=True, metavar="URL", help="pty, udpin:HOST:PORT, tcpin:HOST:PORT, ...")
    add("--lockstep", action="store_true", help="time waits for the client")
    add("--speedup", type=rig_flags.between(0.1, 20), default=1.0, metavar="F", help="of real time")
    add("--truth", type=Path, metavar="FILE", help="write what really happened, as JSON lines")
    # For `hil.simulator.running`: end when standard input does.
    add("--attached", action="store_true", help=argparse.SUPPRESS)
    rig_flags.add_arguments(parser)


def run(arguments: argparse.Namespace) -> Answer:
    rig = rig_flags.rig_of(arguments)
    if rig.board and (arguments.lockstep or arguments.speedup != 1):
        raise BadInput("a board runs on its own clock. Leave out --lockstep and --speedup.")
    if arguments.truth is not None:
        check_writable(arguments.truth, contents.TRUTH)
    # The first line of output is the URL, whatever a user's mission prints.
    with contextlib.redirect_stdout(sys.stderr):
        mission = missions.load(arguments.mission, arguments.set)
    leash = sys.stdin.fileno() if arguments.attached else None
    with contextlib.ExitStack() as stack:
        truth = Truth()
        simulation = stack.enter_context(rig.assembled(mission, truth))
        port = stack.enter_context(listening(arguments.listen, arguments.lockstep))
        if arguments.truth is not None:
            truth.keep_in(stack.enter_context(arguments.truth.open("w")))
        simulation.power_up()
        # Being interrupted is how a simulator is meant to end.
        with contextlib.suppress(KeyboardInterrupt):
            first_line = json.dumps({"url": port.url}) if arguments.json else port.url
            print(first_line, file=sys.__stdout__, flush=True)
            if not arguments.attached:
                print(f"Simulating {mission.name}. Ctrl-C stops it.", file=sys.stderr)
            serve(simulation, port, leash, rig, arguments.lockstep, arguments.speedup)
    if arguments.json:
        raise SystemExit(0)  # the one JSON object has been printed
    return Answer(True, {}, "")
