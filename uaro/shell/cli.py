"""The `uaro` command. It loads only the subcommand that was asked for."""

import argparse
import contextlib
import gc
import importlib
import json
import logging
import math
import signal
import sys
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import NoReturn

from uaro.errors import BadInput, Error, Unavailable
from uaro.shell.command import outliving_readers
from uaro.shell.shadowing import prefer_our_packages
from uaro.spelling import nearest
from uaro.version import VERSION

INTERRUPTED = 130

COMMANDS = {
    "demo": ("hil.commands.demo", "plan, compile, fly the simulator and report"),
    "plan": ("offline.commands.plan", "find a controller and its worst-case bound"),
    "prove": ("offline.commands.prove", "prove a plan's bound, or refute it"),
    "verify": ("hil.commands.verify", "search for disturbances that beat the controller"),
    "simulate": ("hil.commands.simulate", "closed-loop Monte Carlo on the plan's own model"),
    "reproduce": ("hil.commands.reproduce", "the paper's table and figure, beside ours"),
    "sim": ("hil.commands.sim", "run the flight-controller simulator"),
    "fly": ("onboard.commands.fly", "fly a plan over MAVLink"),
    "hil": ("hil.commands.hil", "fly a campaign on real firmware, and judge it by the true state"),
    "export": ("onboard.commands.export", "make a bundle for the companion computer"),
    "report": ("hil.commands.report", "write a flight's report as one HTML page"),
    "replay": ("hil.commands.replay", "run the controller again on a flight's states"),
    "identify": ("hil.commands.identify", "fit the vehicle and its disturbances to logs"),
    "doctor": ("onboard.commands.doctor", "check the toolchain and the link"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message}. See `{self.prog} --help`.")


@outliving_readers()
def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] in ("-h", "--help"):
        print(_usage())
        return 0
    if words[0] == "--version":
        print(f"uaro {VERSION}")
        return 0
    if words[0] == "--json" and len(words) > 1:
        words = [*words[1:], "--json"]
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    # A polite kill unwinds like Ctrl-C, so that child processes and half-written files go too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(words[0], words[1:], owns_process=argv is None)
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED, "--json" in words)
    except Error as error:
        return _fail(str(error), error.exit_code, "--json" in words)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        message = f"{error.strerror or error}{where}. Check the path, its rights and the disk."
        return _fail(message, Unavailable.exit_code, "--json" in words)


def _run(name: str, words: list[str], owns_process: bool) -> int:
    if name not in COMMANDS:
        raise BadInput(f"unknown command {name!r}. {nearest(name, COMMANDS)}")
    module_name, summary = COMMANDS[name]
    prefer_our_packages()
    command = (_import_for_good if owns_process else importlib.import_module)(module_name)
    parser = _Parser(prog=f"uaro {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    command.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments = parser.parse_args(words)
    # Whatever a user's mission prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        answer = command.run(arguments)
    if arguments.json:
        print(json.dumps(_plain(answer.data), allow_nan=False))
    elif answer.text:
        print(answer.text)
    return 0 if answer.yes else 1


def _import_for_good(module_name: str) -> ModuleType:
    """Modules live as long as the process, and searching them for garbage slows a short command."""
    gc.disable()
    try:
        return importlib.import_module(module_name)
    finally:
        gc.freeze()
        gc.enable()


def _fail(message: str, exit_code: int, as_json: bool) -> int:
    print(f"uaro: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"error": message}))
    return exit_code


def _plain(value: object) -> object:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _usage() -> str:
    lines = [f"  {name:<10} {summary}" for name, (_, summary) in COMMANDS.items()]
    return "\n".join(
        [
            "usage: uaro COMMAND [options]",
            "",
            *lines,
            "",
            "Start with `uaro demo`. `uaro COMMAND --help` lists a command's options.",
        ]
    )
