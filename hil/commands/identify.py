"""`uaro identify`: from logs to a corridor-climb mission that matches the vehicle."""

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from hil.autopilot_logs.opening import Log, open_any_log
from hil.identification.estimate import FEW_STEPS, Estimate, estimate
from hil.identification.fit import LIMITS
from hil.identification.response import Constants
from hil.identification.sources import Source, source_of
from hil.log_outputs import check_outputs
from onboard.flight_log import Flight
from uaro import missions
from uaro.command import Answer, progress
from uaro.errors import BadInput
from uaro.files import write_atomically
from uaro.models import CorridorClimb
from uaro.settings import spell

MODEL = "corridor-climb"
HOVER_SPREAD = (0.0, 0.1, 0.0, 0.1, 0.03, 0.0)  # of a steady hover; positions count from the start
LEAST_WIND_M_S2 = 0.05
SHORTEST_STEP_S = 0.04
UNITS = {"tilt_lag": "s", "thrust_lag": "s", "drag": "1/s", "thrust_scale": ""}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "logs",
        metavar="LOG",
        nargs="+",
        type=Path,
        help="flight folders, or .tlog, .ulg or .bin files",
    )
    add("-o", "--output", metavar="MISSION.toml", type=Path, help="write the mission here")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a parameter of the mission, such as c, horizon or step (may be repeated)",
    )
    add(
        "--margin",
        type=float,
        help="W's reach past the largest disturbance, as a share (0.3; more for short logs)",
    )
    add("--each-axis", action="store_true", help="size the horizontal and vertical wind apart")
    add("--system", type=int, metavar="ID", help="the vehicle, if a .tlog holds several")


def run(arguments: argparse.Namespace) -> Answer:
    if arguments.margin is not None and not 0 <= arguments.margin <= 10:
        raise BadInput("--margin is a share between 0 and 10: 0.3 makes W 30 % wider.")
    check_outputs([arguments.output], arguments.logs)
    with progress("Fitting"):
        logs = {path: open_any_log(path) for path in arguments.logs}
        flown = _flown_parameters(list(logs.values()))
        settings = [f"{key}={spell(value)}" for key, value in flown.items() if value is not None]
        before = missions.load(MODEL, [*settings, *arguments.set]).parameters
        if before["step"] < SHORTEST_STEP_S:
            raise BadInput(f"telemetry cannot resolve a step under {SHORTEST_STEP_S} s. Raise it.")
        sources = _sources(logs, before["step"], arguments.system)
        result = estimate(
            [track for source in sources.values() for track in source.tracks],
            Constants(**{name: before[name] for name in LIMITS}),
            np.array(before["tolerance"]),
            arguments.margin,
        )
    lines = [f"{path}: {source.description}" for path, source in sources.items()]
    data: dict[str, object] = {
        "logs": [
            {"log": path, "used": source.description, "hover_thrust": source.hover_thrust}
            for path, source in sources.items()
        ]
    }
    if isinstance(result, str):
        reason = f"Too little motion to tell: {result}."
        lines += [reason, "Fly steps of 0.1 rad in tilt and 2 m/s² in thrust, for 10 s or more."]
        return Answer(False, {"parameters": {}, "reason": reason, **data}, "\n".join(lines))

    fitted = _fitted(result, arguments.each_axis)
    changes = dict(fitted)
    if (result.tolerance > before["tolerance"]).any():
        changes["tolerance"] = [_rounded_up(value) for value in result.tolerance]
    if not all(source.exact_start for source in sources.values()):
        changes["x0_spread"] = np.maximum(before["x0_spread"], HOVER_SPREAD).tolist()
    if not flown:
        # Nobody has stated a corridor yet, so keep the built-in's proportion to the wind.
        default = CorridorClimb()
        ratio = np.max(fitted["wind"]) / np.max(default.wind)
        changes["c"] = _rounded_up(max(1.0, ratio) * default.c)
    settings += [f"{key}={spell(value)}" for key, value in changes.items()]
    mission = missions.load(MODEL, [*settings, *arguments.set]).parameters
    lines += ["", *_findings(result, before, mission)]
    if arguments.output:
        write_atomically(arguments.output, missions.to_toml(MODEL, mission).encode())
        lines.append(f"Wrote {arguments.output}. Next: uaro plan {arguments.output} -o climb.plan")
    else:
        lines.append("Add -o MISSION.toml to write the mission.")
    data |= {
        "standard_errors": result.errors,
        "undetermined": result.untold,
        "steps": result.steps,
        "margin": result.margin,
        "largest_disturbance": result.largest_disturbance,
        "held_out": dataclasses.asdict(result.held_out)
        | {"largest_disturbance": result.held_out_disturbance},
        "before": dataclasses.asdict(result.before),
        "mission": arguments.output,
    }
    return Answer(True, {"parameters": fitted, **data}, "\n".join(lines))


def _flown_parameters(logs: list[Log]) -> dict[str, Any]:
    """The last flight's mission is the one to improve."""
    plans = [log.plan for log in logs if isinstance(log, Flight) and log.plan.mission == MODEL]
    return dict(plans[-1].parameters) if plans else {}


def _sources(logs: dict[Path, Log], step_s: float, system: int | None) -> dict[Path, Source]:
    sources = {}
    for path, log in logs.items():
        try:
            sources[path] = source_of(log, step_s, system)
        except BadInput as error:
            raise BadInput(f"cannot identify from {path}: {error}") from None
    return sources


def _fitted(result: Estimate, each_axis: bool) -> dict[str, Any]:
    fitted: dict[str, Any] = {
        name: round(getattr(result.constants, name), 4) for name in result.errors
    }
    reach = np.maximum((1 + result.margin) * result.largest_disturbance, LEAST_WIND_M_S2)
    winds = [_rounded_up(value) for value in reach]
    return fitted | {"wind": winds if each_axis else max(winds)}


def _rounded_up(value: float) -> float:
    return math.ceil(value * 100 - 1e-9) / 100


def _findings(result: Estimate, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    lines = [f"{'':14}{'before':<9}now"]
    for name, unit in UNITS.items():
        if name in result.untold:
            remark = f"kept, since {result.untold[name]}"
        elif (measured := getattr(result.measured, name)) < getattr(result.constants, name):
            remark = f"s, the shortest worth planning with; the fit gives {measured:.3f}"
        else:
            remark = f"± {result.errors[name]:.3f} {unit}"
        lines.append(f"{name:<14}{before[name]:<9.4g}{after[name]:<8.4g}{remark}".rstrip())
    along, vertical = result.largest_disturbance
    lines.append(
        f"{'wind':<14}{spell(before['wind']):<8} {spell(after['wind']):<7} m/s²; the largest seen "
        f"was {along:.2f} horizontal and {vertical:.2f} vertical, "
        f"and the margin is {result.margin:.0%}"
    )
    if after["c"] != before["c"]:
        lines.append(
            f"{'c':<14}{before['c']:<9g}{after['c']:<8g}m, scaled with the wind; --set c=…"
        )
    if after["x0_spread"] != before["x0_spread"]:
        lines.append(f"{'x0_spread':<14}raised to {spell(after['x0_spread'])}: no hover is exact")
    if after["tolerance"] != before["tolerance"]:
        lines.append(
            f"{'tolerance':<14}raised to {spell(after['tolerance'])}: no disturbance explains "
            "that much of a step"
        )
    lines += [
        "",
        f"Error after one step of {after['step']:g} s (RMS), on steps left out of the fit:",
        f"{'':14}{'mean tilt, rad':<17}{'horizontal, m/s':<18}vertical, m/s",
    ]
    for label, misses in (("before", result.before), ("now", result.held_out)):
        tilt, horizontal, climb = dataclasses.astuple(misses)
        lines.append(f"{label:<14}{tilt:<17.4f}{horizontal:<18.3f}{climb:.3f}")
    inside = (result.held_out_disturbance <= np.array(after["wind"])).all()
    lines.append(
        f"Those steps needed a disturbance of up to {result.held_out_disturbance.max():.2f} m/s², "
        f"{'inside' if inside else 'outside'} W."
    )
    if result.steps < FEW_STEPS:
        lines.append(
            f"Only {result.steps} steps were seen, so W is a cautious guess. "
            f"Give it {FEW_STEPS} or more."
        )
    return [*lines, ""]
