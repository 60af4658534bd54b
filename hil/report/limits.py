"""The section on a manoeuvre's named constraints: the room that was promised, and that was left."""

import numpy as np

from hil import judge
from hil.flight_tests.worst import planned_margins
from hil.judge import COST, Judgement, Margin
from hil.report import verdict, words
from hil.report.markup import Html, section, table, tag
from onboard.flight_log import Flight


def measured_margins(flight: Flight) -> tuple[Margin, ...]:
    """Of the constraints that the flight reached, and that read only what is measured."""
    model, (time_s, states) = flight.plan.model, verdict.manoeuvre(flight)
    whole = np.isfinite(states[:, model.measured]).all(axis=1)
    count = int(np.append(np.isfinite(flight.inputs).all(axis=1), False).argmin())
    if model.step_s is None or model.vehicle is None:
        return ()
    known = np.where(np.isnan(states), model.x0, states)[whole]
    found = judge.judge_states(flight.plan, time_s[whole], known, flight.inputs[:count])
    return tuple(margin for margin in found.margins if margin.name != COST)


def limits_section(flight: Flight, measured: tuple[Margin, ...], true: Judgement | None) -> Html:
    def cell(margins: tuple[Margin, ...], name: str) -> str:
        found = next((margin for margin in margins if margin.name == name), None)
        if found is None:
            return words.NOT_KNOWN
        return found.amount if found.kept else tag("strong", found.amount)

    columns = {"promised": planned_margins(flight.plan), "as measured": measured}
    columns |= {"in truth": true.margins} if true else {}
    names = [name for name in judge.groups(flight.plan.model) if name != COST]
    rows = [[name, *(cell(margins, name) for margins in columns.values())] for name in names]
    finding = (
        "The least room that was left to each constraint, in its own unit where none is given. The "
        "promised room is that of the plan's worst case. The controller may spend it in flight, "
        "and the guarantee is that none becomes negative."
    )
    listing = table(("constraint", *columns), rows, numeric=range(1, 1 + len(columns)))
    return section("limits", "Limits", finding, listing)
