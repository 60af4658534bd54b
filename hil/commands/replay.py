"""`uaro replay`: where the controller now decides otherwise than it did in a flight."""

import argparse
import platform
from pathlib import Path

from hil.autopilot_logs.opening import open_any_log
from hil.replay import Replay, replay
from hil.report.markup import printable
from onboard.flight_log import Flight
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.plan import Plan
from uaro.shell.command import Answer, progress
from uaro.version import VERSION

SAME_INPUT = 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", type=Path, help="a flight's folder")
    parser.add_argument("--plan", type=Path, help="replay with this plan, not the one flown")


def run(arguments: argparse.Namespace) -> Answer:
    with progress("Replaying"):
        flight = open_any_log(arguments.log)
        if not isinstance(flight, Flight):
            raise BadInput(
                f"{arguments.log} holds telemetry, but no plan and no steps. "
                "Give the folder that `uaro fly` printed."
            )
        result = replay(flight, arguments.plan and Plan.load(arguments.plan))
    differing = [k for k, gap in enumerate(result.differences) if gap > SAME_INPUT]
    data = {
        "steps": len(result.decisions),
        "largest_difference": result.differences.max(),
        "differing_steps": differing,
        "decisions": [
            {key: getattr(decision, key) for key in ("input", "bound", "source", "void")}
            | {"logged_input": flight.inputs[k], "logged_bound": flight.bounds[k]}
            for k, decision in enumerate(result.decisions)
        ],
    }
    lines = [] if flight.plan.route else [*_table(flight, result), ""]  # A route's is too long.
    lines += _findings(flight, result, differing, arguments.plan)
    # Another plan, or a solve that a deadline cut short, is expected to differ.
    return Answer(not (differing and result.repeatable), data, "\n".join(map(printable, lines)))


def _table(flight: Flight, result: Replay) -> list[str]:
    def shown(values: Array) -> str:
        return " ".join(f"{value:8.4f}" for value in values)

    rows = [
        ("step", "logged input", "replayed input", "difference", "logged bound", "replayed", "")
    ]
    for k, decision in enumerate(result.decisions):
        source = flight.sources[k]
        rows.append(
            (
                str(k),
                shown(flight.inputs[k]),
                shown(decision.input),
                f"{result.differences[k]:.2g}",
                f"{flight.bounds[k]:.4f}",
                f"{decision.bound:.4f}",
                source if source == decision.source else f"{source}, now {decision.source}",
            )
        )
    widths = [*(max(map(len, column)) for column in list(zip(*rows, strict=True))[:-1]), 0]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def _findings(flight: Flight, result: Replay, differing: list[int], plan: Path | None) -> list[str]:
    count = len(result.decisions)
    lines = [f"All {count} inputs are the same, to {SAME_INPUT:g}."]
    if differing:
        lines = [
            f"{len(differing)} of {count} inputs differ, first at step {differing[0]}, "
            f"by up to {result.differences.max():.3g}."
        ]
    if differing and plan is None and not result.repeatable:
        lines.append("In flight a deadline can cut a solve short; the replay has none.")
    if differing and flight.software.get("uaro") != VERSION:
        lines.append(f"It was flown with uaro {flight.software.get('uaro')}; this is {VERSION}.")
    if differing and flight.software.get("machine") != platform.machine():
        lines.append("It was flown on another kind of processor, whose rounding can steer a solve.")
    if count < flight.steps:
        lines.append(f"The other {flight.steps - count} are past the plan's end, or past damage.")
    if result.decisions[-1].void:
        lines.append(f"In the replay the guarantee is void: {result.decisions[-1].void}.")
    return lines
