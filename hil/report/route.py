"""What a report says and draws of a flight along a route."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil import route_judge
from hil.judge import Judgement
from hil.report import charts, verdict, words
from hil.report.markup import Html, section, table, tag
from hil.report.verdict import Verdict
from offline.route import picture
from onboard.flight_log import Flight
from onboard.route.account import Achieved, off_course
from onboard.route.words import achieved_clause, stretches_sentence
from uaro.arrays import Array
from uaro.route.limits import demanded
from uaro.route.tube import Tube

_STRETCH_KEYS = {f"{end}_{unit}" for end in ("from", "to") for unit in ("s", "m", "leg")}


def judge(flight: Flight, tube: Tube) -> Verdict:
    said, achieved = flight.summary, _achieved(flight, tube)
    caveats = tuple(item for item in said.get("caveats") or () if isinstance(item, str))
    if said.get("outcome") != "completed" or achieved is None:
        stretches = _stretches(flight)
        unfinished = verdict.unfinished(flight)
        return Verdict(
            unfinished.tone,
            unfinished.sentence,
            caveats or (stretches_sentence(stretches),) * bool(stretches),
        )
    clause = achieved_clause(tube, vars(achieved))
    if said.get("guarantee_held") is True:
        tone = "good" if said.get("estimate_covered") is True else "doubt"
        return Verdict(tone, f"The guarantee held: {clause}.", caveats)
    if void := verdict.void_cause(flight):
        tone = "bad" if achieved.violation_m(tube) else "doubt"
        return verdict.voided(tone, void, clause, *caveats)
    return Verdict("bad", f"The guarantee did not hold: {clause}.", caveats)


def headlines(flight: Flight, tube: Tube) -> list[tuple[str, str]]:
    figures = [
        ("Length", f"{tube.course.length_m:,.0f} m"),
        ("Proved corridor", f"{tube.promise.corridor_m:g} m"),
    ]
    if (achieved := _achieved(flight, tube)) is not None:
        figures.append(("Furthest off the line", f"{achieved.largest_deviation_m:.2f} m"))
        if (least_m := achieved.least_clearance_m) is not None:
            figures.append(
                ("Least clearance" if least_m >= 0 else "Into an obstacle", f"{abs(least_m):.2f} m")
            )
    return [*figures, ("Slowest solve", f"{1e3 * np.fmax.reduce(flight.solve_s):.1f} ms")]


def sections(flight: Flight, tube: Tube, truth: Judgement | None) -> list[Html]:
    if not len(places := _places(flight)):
        return []
    true = None if truth is None or not len(truth.time_s) else truth
    return [_map(flight, tube, places, true), _margins(flight, tube, places, true)]


def _places(flight: Flight) -> Array:
    """Up to the first that is missing."""
    places = flight.states[:, :3]
    return places[: int(np.append(np.isfinite(places).all(axis=1), False).argmin())]


def _achieved(flight: Flight, tube: Tube) -> Achieved | None:
    return Achieved.of(tube, places) if len(places := _places(flight)) else None


def _stretches(flight: Flight) -> list[Mapping[str, Any]]:
    listed = flight.summary.get("unguaranteed")
    return [
        item
        for item in (listed if isinstance(listed, list) else ())
        if isinstance(item, dict)
        and all(isinstance(item.get(k), int | float) for k in _STRETCH_KEYS)
    ]


def _map(flight: Flight, tube: Tube, places: Array, truth: Judgement | None) -> Html:
    time_s, figure = np.arange(len(places), dtype=float) * tube.step_s, charts.new_figure(7.0)
    picture.draw_map(axes := figure.add_subplot(), tube)
    for item in _stretches(flight):
        part = places[(time_s >= item["from_s"]) & (time_s <= item["to_s"]), 1::-1]
        axes.plot(*part.T, color=charts.WARNING, linewidth=6, alpha=0.6, label="no guarantee")
    axes.plot(*places[:, 1::-1].T, color=charts.FLOWN, linewidth=1.2, label="flown, as measured")
    if truth is not None:
        axes.plot(*truth.states[::5, 1::-1].T, color=charts.TRUE, linewidth=0.8, label="true path")
    body = [charts.inline(figure, "A map of the route, its proved corridor and the path flown")]

    figure, (height, level) = charts.panels(2, 2.3, columns=1)
    picture.draw_heights(height, tube)
    height.plot(
        *charts.thinned(time_s, places[:, 2]), color=charts.FLOWN, label="flown, as measured"
    )
    level.axhspan(0, tube.promise.corridor_m, color=picture.CORRIDOR, label="proved corridor")
    level.plot(*charts.thinned(time_s, off_course(tube, places)[:, 0]), color=charts.FLOWN)
    level.set(xlabel="time (s)", ylabel="off the line, level (m)", xlim=height.get_xlim())
    level.set_ylim(bottom=0)
    for item in _stretches(flight):
        for panel in (height, level):
            panel.axvspan(
                item["from_s"], item["to_s"], color=charts.WARNING, alpha=0.2, label="no guarantee"
            )
    body.append(charts.inline(figure, "The height and the distance from the line, against time"))
    finding = (
        f"{tube.along_m[len(places) - 1]:,.0f} m of the route's {tube.course.length_m:,.0f} m were "
        f"flown, in {words.duration(time_s[-1])}. The map is to scale."
    )
    return section("path", "The route", finding, *body)


def _margins(flight: Flight, tube: Tube, places: Array, truth: Judgement | None) -> Html:
    inputs = flight.inputs[np.isfinite(flight.inputs).all(axis=1)]
    achieved, end = Achieved.of(tube, places), flight.states[-1, 3:6]
    columns = {
        "as measured": _figures(tube, achieved, inputs, end if flight.steps == tube.steps else None)
    }
    if truth is not None:
        rooms = {margin.name: margin.value for margin in truth.margins}
        true = Achieved(
            tube.promise.corridor_m - rooms["corridor"],
            tube.promise.height_corridor_m - rooms["height corridor"],
            float(route_judge.clearances_m(tube.course.zones, truth.states[:, :3]).min()),
        )
        columns["in truth"] = _figures(
            tube, true, inputs, truth.states[-1, 3:] if "final speed" in rooms else None
        )
    rows = [
        [*promised, *cells]
        for promised, *cells in zip(picture.promises(tube), *columns.values(), strict=True)
    ]
    listing = table(("", "proved", *columns), rows, numeric=range(1, 2 + len(columns)))
    finding = "The lean and the thrust are those commanded. A figure in bold broke its promise."
    return section("margins", "Promised and achieved", finding, listing)


def _figures(
    tube: Tube, achieved: Achieved, inputs: Array, last_speed: Array | None
) -> Sequence[str]:
    def cell(text: str, is_kept: bool) -> str:
        return text if is_kept else tag("strong", text)

    def at_most(value: float, limit: float, unit: str) -> str:
        return (
            cell(f"{value:.2f} {unit}", value <= limit) if math.isfinite(value) else words.NOT_KNOWN
        )

    promise = tube.promise
    leans, _, thrusts = demanded(np.hypot(*inputs[:, :2].T), inputs[:, 2], inputs[:, 2])
    cells = [
        at_most(achieved.largest_deviation_m, promise.corridor_m, "m"),
        at_most(achieved.largest_height_deviation_m, promise.height_corridor_m, "m"),
    ]
    if promise.clearance_m is not None and (least_m := achieved.least_clearance_m) is not None:
        cells.append(
            cell(f"{abs(least_m):.2f} m{' inside' * (least_m < 0)}", least_m >= promise.clearance_m)
        )
    least, most = thrusts.min(initial=math.inf), thrusts.max(initial=0.0)
    return [
        *cells,
        at_most(leans.max(initial=0.0), promise.lean_rad, "rad"),
        cell(
            f"{least:.1f} to {most:.1f} m/s²",
            promise.least_thrust <= least and most <= promise.most_thrust,
        ),
        at_most(
            math.nan if last_speed is None else math.hypot(*last_speed),
            promise.final_speed_m_s,
            "m/s",
        ),
    ]
