"""A flight's steps and a log's events as rows, for the page and for CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from hil.autopilot_logs.history import Entry
from hil.report.markup import printable
from onboard.flight_log import Flight

Cell = str | int | float
Rows = list[list[Cell]]  # the first is the head


def step_rows(flight: Flight) -> Rows:
    """One row for each sample. The last has a state and no decision."""
    model = flight.plan.model
    head: list[Cell] = ["step", "time_s", *model.state_names, *model.input_names]
    head += [f"w{index + 1}" for index in range(model.nw)]
    head += ["bound", "solve_s", "deadline_s", "delay_s", "source", "void"]
    timing = [flight.bounds, flight.solve_s, flight.deadline_s, flight.delay_s]
    decided = np.column_stack([flight.inputs, flight.disturbances, *timing])
    rows = [head]
    for k, state in enumerate(flight.states):
        row: list[Cell] = [k, float(flight.time_s[k]), *state.tolist()]
        if k < flight.steps:
            rows.append([*row, *decided[k].tolist(), flight.sources[k], flight.voids[k] or ""])
        elif np.isfinite(state).any():
            rows.append(row + [""] * (len(head) - len(row)))
    return rows


def event_rows(entries: Iterable[Entry]) -> Rows:
    rows: Rows = [["elapsed_s", "kind", "text"]]
    rows += [[round(entry.elapsed_s, 6), entry.kind, entry.text] for entry in entries]
    return rows


def to_csv(rows: Iterable[Sequence[Cell]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode()


def _cell(value: Cell) -> Cell:
    if not isinstance(value, str):
        return value if math.isfinite(value) else ""
    value = printable(value)
    # A spreadsheet would run it as a formula.
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
