"""`uaro identify`: from logs to a mission that matches the vehicle."""

import argparse
import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from hil.autopilot_logs.opening import Log, open_any_log
from hil.identification import corridor, left_out, multirotor, route
from hil.identification.estimate import FEW_STEPS, Estimate, Refusal, estimate
from hil.identification.left_out import Reason
from hil.identification.response import Constants
from hil.identification.revision import Parameters, Revision, table
from hil.identification.sources import Source, source_of
from hil.log_outputs import check_outputs
from onboard.flight_log import Flight
from uaro import contents
from uaro.errors import BadInput
from uaro.files import write_atomically
from uaro.models import missions
from uaro.models.settings import spell
from uaro.shell.command import Answer, progress

MODELS = ("corridor-climb", "shaft-climb", "gate-dash", "route")
SHORTEST_STEP_S = 0.04
_USUAL = (Reason.GROUND, Reason.SHORT)  # in every log, so to blame only if nothing else is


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
        "--model",
        type=str.lower,
        choices=MODELS,
        help="the mission to write (the last one flown, or else corridor-climb)",
    )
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
        help="each set's reach past the largest value seen, as a share (0.3; more for short logs)",
    )
    add("--each-axis", action="store_true", help="size the horizontal and vertical wind apart")
    add("--system", type=int, metavar="ID", help="the vehicle, if a .tlog holds several")


def run(arguments: argparse.Namespace) -> Answer:
    if arguments.margin is not None and not 0 <= arguments.margin <= 10:
        raise BadInput("--margin is a share between 0 and 10: 0.3 makes W 30 % wider.")
    check_outputs([arguments.output], arguments.logs, contents.MISSION)
    with progress("Fitting"):
        logs = {path: open_any_log(path) for path in arguments.logs}
        model, flown = _flown(list(logs.values()), arguments.model)
        kind = corridor if model == "corridor-climb" else multirotor
        settings = [f"{key}={spell(value)}" for key, value in flown.items() if value is not None]
        before = missions.parameters_of(model, [*settings, *arguments.set])
        if before["step"] < SHORTEST_STEP_S:
            raise BadInput(f"telemetry cannot resolve a step under {SHORTEST_STEP_S} s. Raise it.")
        step_s = route.FITTED_STEP_S if model == "route" else before["step"]
        sources = _sources(logs, step_s, arguments.system, kind.constants(before))
        used = list(sources.values())
        result = estimate(
            [dataclasses.replace(t, log=n) for n, source in enumerate(used) for t in source.tracks],
            kind.constants(before),
            arguments.margin,
            kind.SHORTEST_LAG_S,
            trims=before.get("wind_allowance", math.inf) is not None,
        )
    lines = []
    for path, source in sources.items():
        lines.append(f"{path}: {source.description}")
        if source.left_out:
            lines.append(f"  left out: {left_out.in_words(source.left_out)}")
    data: dict[str, object] = {
        "model": model,
        "logs": [
            {
                "log": path,
                "used": source.description,
                "hover_thrust": source.hover_thrust,
                "left_out": {r.name.lower(): round(s, 2) for r, s in source.left_out.items()},
            }
            for path, source in sources.items()
        ],
    }
    if isinstance(result, Refusal):
        reason, remedy = _why_not(result, used)
        data |= {"reason": reason, "remedy": remedy}
        return Answer(False, {"parameters": {}, **data}, "\n".join([*lines, reason, remedy]))

    if kind is corridor:
        revised = corridor.revise(
            result, used, before, each_axis=arguments.each_axis, flown=bool(flown)
        )
    elif model == "route":
        revised = route.revise(result, before)
    else:
        revised = multirotor.revise(result, used, before)
    changes = revised.fitted | revised.adjusted
    settings += [f"{key}={spell(value)}" for key, value in changes.items()]
    mission = missions.parameters_of(model, [*settings, *arguments.set])
    lines += ["", *_findings(result, revised, before, mission, step_s)]
    if arguments.output:
        write_atomically(
            arguments.output, missions.to_toml(model, mission).encode(), contents.MISSION
        )
        lines.append(f"Wrote {arguments.output}. Next: uaro plan {arguments.output} -o next.uaro")
    else:
        lines.append("Add -o MISSION.toml to write the mission.")
    data |= {
        "standard_errors": result.errors,
        "undetermined": result.untold,
        "upper_bounds": result.upper_bounds,
        "steps": result.steps,
        "margin": result.margin,
        "largest_disturbance": revised.largest_disturbance,
        "steady_wind": result.steady_wind,
        "held_out": dataclasses.asdict(result.held_out)
        | {"largest_disturbance": revised.held_out_disturbance},
        "before": dataclasses.asdict(result.before),
        "mission": arguments.output,
    }
    return Answer(True, {"parameters": revised.fitted, **data}, "\n".join(lines))


def _flown(logs: list[Log], model: str | None) -> tuple[str, dict[str, Any]]:
    """The model, and its parameters if it was flown: the last flight's are the ones to improve."""
    wanted = (model,) if model else MODELS
    for log in reversed(logs):
        if isinstance(log, Flight) and log.plan.mission in wanted:
            return str(log.plan.mission), dict(log.plan.parameters)
    return wanted[0], {}


def _sources(
    logs: dict[Path, Log], step_s: float, system: int | None, given: Constants
) -> dict[Path, Source]:
    sources = {}
    for path, log in logs.items():
        try:
            sources[path] = source_of(log, step_s, system, given)
        except BadInput as error:
            raise BadInput(f"cannot identify from {path}: {error}") from None
    return sources


def _why_not(refusal: Refusal, sources: list[Source]) -> tuple[str, str]:
    """The reason and the remedy, which is that of the longest part left out if little is left."""
    unused = left_out.total(source.left_out for source in sources)
    used_s = sum(track.duration_s for source in sources for track in source.tracks)
    faults = [r for r in unused if r not in _USUAL and unused[r] > used_s]
    if blamed := faults or ([] if used_s else list(unused)):
        return f"Too little valid flight to tell: {refusal.cause}.", blamed[0].remedy
    if refusal.misfit:
        remedy = "Give the log of a free flight in which it follows its setpoints."
        return f"The motion does not fit the model: {refusal.cause}.", remedy
    remedy = "Fly steps of 0.1 rad in tilt and 2 m/s² in thrust, for 10 s or more."
    return f"Too little motion to tell: {refusal.cause}.", remedy


def _findings(
    result: Estimate, revised: Revision, before: Parameters, after: Parameters, step_s: float
) -> list[str]:
    lines = [
        *table(revised, before, after),
        "",
        f"Error after one step of {step_s:g} s (RMS), on steps left out of the fit:",
        f"{'':14}{'mean tilt, rad':<17}{'horizontal, m/s':<18}vertical, m/s",
    ]
    for label, misses in (("before", result.before), ("now", result.held_out)):
        tilt, horizontal, climb = dataclasses.astuple(misses)
        lines.append(f"{label:<14}{tilt:<17.4f}{horizontal:<18.3f}{climb:.3f}")
    if (needed := revised.held_out_disturbance) is not None:
        inside = (np.array(needed) <= after["wind"]).all()
        lines.append(
            f"Those steps needed a disturbance of up to {max(needed):.2f} m/s², "
            f"{'inside' if inside else 'outside'} W."
        )
    if result.steps < FEW_STEPS and revised.largest_disturbance:
        lines.append(
            f"Only {result.steps} steps were seen, so W is a cautious guess. "
            f"Give it {FEW_STEPS} or more."
        )
    return [*lines, ""]
