"""The pages: a flight's, which has a plan to judge it by, a bare `.tlog`'s and an autopilot's."""

import json
import math
from collections.abc import Iterator, Mapping

import numpy as np

from hil.autopilot_logs.history import History
from hil.judge import Margin
from hil.report import (
    contents,
    decisions,
    estimate,
    events,
    limits,
    link,
    markup,
    path,
    route,
    tables,
    telemetry,
    truth,
    verdict,
    words,
)
from hil.report.markup import Html, folded, section, table
from offline.gate import Gate
from onboard.flight_log import Flight, Tlog
from onboard.flight_log.senders import Identity
from uaro.models.gate_dash import from_goal_m
from uaro.naming import cost_is_depth, height_origin

MOST_FACTS = 500


def flight_page(flight: Flight, vehicle: Identity | None) -> tuple[str, str]:
    """The verdict and the page."""
    tube, log = flight.plan.route, flight.telemetry
    judged = verdict.judge(flight) if tube is None else route.judge(flight, tube)
    sections, measured = [], limits.measured_margins(flight) if flight.steps and not tube else ()
    if true := truth.judged(flight):
        judged = truth.qualified(judged, flight, true)
        sections.append(truth.truth_section(flight, true))
    if flight.steps and tube is not None:
        sections[:0] = route.sections(flight, tube, true.judgement if true else None)
        sections.append(decisions.timing_section(flight))
    elif flight.steps:
        sections += [
            path.path_section(flight, true.judgement if true else None),
            *(
                [limits.limits_section(flight, measured, true.judgement if true else None)]
                if measured
                else []
            ),
            decisions.bound_section(flight),
            decisions.disturbance_section(flight),
            decisions.input_section(flight),
            decisions.timing_section(flight),
        ]
    sections += [
        link.link_section(log, vehicle),
        events.events_section(events.flight_entries(flight, vehicle)),
    ]
    if vehicle is not None:
        streams = telemetry.read_streams(log, vehicle)
        sections.append(telemetry.telemetry_section(streams, log.duration_s))
    sections.append(_record(flight))
    model = flight.plan.model
    byline = [
        flight.plan.mission or "",
        f"{model.horizon} × {model.step_s:g} s" if model.step_s else "",
        _vehicle_name(vehicle) if vehicle else "",
        f"simulated, on {true.path.rig}" if true else "",
        "in lockstep" if flight.notes.get("lockstep") else "",
        words.date(log.start_unix_s),
    ]
    page = markup.page(
        f"Flight {flight.folder.resolve().name}",
        judged.tone,
        judged.sentence,
        " · ".join(filter(None, byline)),
        _headlines(flight, measured) if flight.steps else [],
        sections,
        judged.caveats,
    )
    return judged.text, page


def telemetry_page(log: Tlog, vehicle: Identity | None, name: str) -> tuple[str, str]:
    """The verdict and the page."""
    figures = [("Duration", words.duration(log.duration_s))]
    sections = []
    subject = "no vehicle"
    if vehicle is not None:
        subject = _vehicle_name(vehicle)
        streams = telemetry.read_streams(log, vehicle)
        sections.append(telemetry.telemetry_section(streams, log.duration_s))
        if vehicle.mav_type is not None:
            figures.append(("Armed for", words.duration(events.armed_seconds(log, vehicle))))
        figures += _extremes(streams)
        figures.append(
            ("Frames lost", words.share(link.Traffic.of(log, vehicle.sender).lost_share))
        )
    sections += [
        link.link_section(log, vehicle),
        events.events_section(events.telemetry_entries(log, vehicle)),
    ]
    sentence = (
        f"{words.duration(log.duration_s)} of telemetry from {subject}, with no plan to judge it "
        f"by; {link.damage_clause(log)}."
    )
    byline = " · ".join(filter(None, [name, words.date(log.start_unix_s)]))
    return sentence, markup.page(name, "", sentence, byline, figures, sections)


def history_page(log: History, name: str) -> tuple[str, str]:
    """The verdict and the page."""
    streams = telemetry.logged_streams(log.signals)
    figures = [("Duration", words.duration(log.duration_s))]
    if log.armed_s is not None:
        figures.append(("Armed for", words.duration(log.armed_s)))
    sections = [
        telemetry.telemetry_section(streams, log.duration_s),
        contents.contents_section(log),
        events.events_section(log.entries),
    ]
    sentence = (
        f"{words.duration(log.duration_s)} logged on board {_vehicle_name(log.vehicle)}, with no "
        f"plan to judge it by; {contents.damage_clause(log)}."
    )
    facts = name, log.contents.format, log.contents.firmware, words.date(log.start_unix_s)
    byline = " · ".join(filter(None, facts))
    return sentence, markup.page(name, "", sentence, byline, figures + _extremes(streams), sections)


def _extremes(streams: telemetry.Streams) -> list[tuple[str, str]]:
    extremes = (
        (f"Highest, above {streams.ground}", streams.largest(telemetry.HEIGHT, ""), "m"),
        ("Fastest over ground", streams.largest(telemetry.SPEED, telemetry.OVER_GROUND), "m/s"),
    )
    return [
        (label, f"{words.number(round(value, 1))} {unit}")
        for label, value, unit in extremes
        if math.isfinite(value)
    ]


def _vehicle_name(vehicle: Identity) -> str:
    if vehicle.mav_type is None:
        return f"system {vehicle.sender.system} (no heartbeat)"
    autopilot = words.AUTOPILOTS.get(vehicle.autopilot, vehicle.autopilot)
    kind = "vehicle" if vehicle.kind == "generic" else vehicle.kind
    article = "an" if autopilot[0] in "Aaeiou" else "a"
    return f"{article} {autopilot} {kind} (system {vehicle.sender.system})"


def _headlines(flight: Flight, measured: tuple[Margin, ...]) -> list[tuple[str, str]]:
    if flight.plan.route is not None:
        return route.headlines(flight, flight.plan.route)
    bound, cost = flight.plan.bound, verdict.result(flight, "cost")
    if cost_is_depth(flight.plan.model):
        figures = [
            ("Promised height", bound, words.promised_height(bound)),
            (f"Reached{height_origin(flight.plan.model)}", -cost, "{:.2f} m"),
        ]
    elif flight.plan.mission == "gate-dash":
        figures = [("Promised, from the goal", from_goal_m(bound), "{:.2f} m")]
        figures.append(("Ended from the goal", from_goal_m(cost), "{:.2f} m"))
    else:
        figures = [("Promised cost", bound, "{:.4g}"), ("Cost", cost, "{:.4g}")]
    clearance, sideways_m = path.wall_clearance(flight), estimate.largest_sideways_m(flight)
    wall = "the wall" if path.axis(flight.plan.model, "right") is not None else "the wall, in plane"
    if gate := Gate.of(flight.plan):
        wall, clearance = "the gate's frame", gate.clearance_m(verdict.manoeuvre(flight)[1])
    elif others := [item for item in measured if path.is_curved(flight.plan.model, item.name)]:
        # A wall's distance would say nothing of a limit such as a pillar's.
        least, clearance = min(others, key=lambda item: item.value), math.nan
        label = f"Room to {least.name}" if least.kept else f"Broke {least.name} by"
        figures.append((label, abs(least.value), f"{{:.2g}} {least.unit}".strip()))
    # Where noise could explain a miss as well, the share of W says little.
    share = (
        math.nan if flight.plan.model.uncertain else np.fmax.reduce(decisions.used_share(flight))
    )
    figures += [
        (f"Past {wall}" if clearance < 0 else f"Nearest {wall}", abs(clearance), "{:.2f} m"),
        ("Furthest sideways", math.nan if sideways_m is None else sideways_m, "{:.2f} m"),
        ("Share of W used", share, "{:.0%}"),
        ("Slowest solve", 1e3 * np.fmax.reduce(flight.solve_s), "{:.1f} ms"),
    ]
    return [(label, form.format(value)) for label, value, form in figures if math.isfinite(value)]


def _record(flight: Flight) -> Html:
    plan, body = flight.plan, []
    if flight.steps and plan.route is None:  # A route's are too many for a page: see --csv.
        head, *rows = tables.step_rows(flight)
        texts = [
            [cell if isinstance(cell, str) else words.number(cell) for cell in r] for r in rows
        ]
        listing = table(list(map(str, head)), texts, numeric=range(len(head) - 2))
        body.append(folded("Steps", listing))
    planned = {"mission": plan.mission, "method": plan.method, "bound": plan.bound}
    planned |= {"branching steps": plan.branching_steps, "scenarios": len(plan.scenarios)}
    for title, facts in (
        ("Plan", {**planned, **plan.parameters}),
        ("Vehicle, link and options", flight.notes),
        ("Software", flight.software),
    ):
        if listed := list(_flattened(facts))[:MOST_FACTS]:
            body.append(folded(title, table(("name", "value"), listed)))
    finding = "What the flight's folder holds besides its telemetry."
    if flight.damaged_bytes:
        finding += (
            f" Skipped in its journal: {words.counted(flight.damaged_bytes, 'damaged byte')}."
        )
    return section("record", "Record", finding, *body)


def _flattened(facts: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if isinstance(value, Mapping) and not prefix:
            yield from _flattened(value, f"{key}: ")
        elif isinstance(value, float):
            yield prefix + key, words.number(value, 6)
        elif value is not None:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
