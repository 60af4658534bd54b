"""A flight's folder, loaded into arrays. It need not have been closed, or be undamaged."""

import json
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from onboard.flight_log import layout, tlog
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.files import read_text
from uaro.modelling.model import Model
from uaro.plan import Plan

JOURNAL_LIMIT_BYTES = 100_000_000
_MALFORMED = (ValueError, LookupError, TypeError, OverflowError, RecursionError)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Event:
    unix_s: float
    time_s: float  # on the vehicle's clock; NaN before that was known
    kind: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Flight:
    """A flight of K decisions. What was not recorded is NaN. See docs/reference/flight-logs.md."""

    folder: Path
    plan: Plan
    telemetry: tlog.Tlog
    software: Mapping[str, Any]
    notes: Mapping[str, Any]
    summary: Mapping[str, Any]  # empty if the process never closed its log
    events: tuple[Event, ...]
    damaged_bytes: int  # of the journal

    time_s: Array  # (K + 1,) of each sample, on the vehicle's clock
    states: Array  # (K + 1, nx) measured at the samples
    inputs: Array  # (K, nu)
    disturbances: Array  # (K, nw) inferred: row k acted between samples k and k + 1
    bounds: Array  # (K,)
    sources: tuple[str, ...]
    voids: tuple[str | None, ...]
    solve_s: Array
    deadline_s: Array  # infinite where there was none
    delay_s: Array
    decided_unix_s: Array
    given_states: Array  # (K, nx) what the controller was told
    given_disturbances: Array  # (K, nw)

    path_time_s: Array  # (M,)
    path_unix_s: Array
    path: Array  # (M, nx) measured between the samples

    @property
    def steps(self) -> int:
        return len(self.inputs)

    def __repr__(self) -> str:
        return f"<Flight {self.folder}: {self.steps} of {self.plan.model.horizon} steps>"


def load_flight(folder: str | os.PathLike[str]) -> Flight:
    """The flight in `folder`, or in the only flight folder inside it."""
    folder = _flight_folder(Path(folder))
    records, damaged_bytes = _read_journal(folder / layout.JOURNAL)
    try:
        plan = Plan.load(folder / layout.PLAN)
    except BadInput as error:
        raise BadInput(f"{error} {folder / layout.TELEMETRY} can be read without it.") from None
    journal = _Journal(plan.model)
    for size, record in records:
        try:
            journal.take(record)
        except _MALFORMED:
            damaged_bytes += size
    if damaged_bytes:
        where = folder / layout.JOURNAL
        _log.warning("Warning: %d damaged bytes of %s were skipped.", damaged_bytes, where)
    telemetry = folder / layout.TELEMETRY
    data = tlog.map_file(telemetry) if telemetry.exists() else np.empty(0, np.uint8)
    return journal.flight(folder, plan, tlog.parse(data), damaged_bytes)


def open_log(path: Path) -> Flight | tlog.Tlog:
    """Whichever of the two a user has named."""
    if path.name == layout.JOURNAL and path.is_file():
        return load_flight(path.parent)
    return load_flight(path) if path.is_dir() else tlog.read_tlog(path)


def _flight_folder(path: Path) -> Path:
    if (path / layout.JOURNAL).is_file():
        return path
    inside = sorted(journal.parent for journal in path.glob(f"*/{layout.JOURNAL}"))
    if len(inside) == 1:
        return inside[0]
    if inside:
        raise BadInput(f"{path} holds {len(inside)} flights. Name one; the last is {inside[-1]}.")
    if not path.exists():
        raise BadInput(f"{path} does not exist. Name the folder that `uaro fly` printed.")
    raise BadInput(
        f"{path} is not a flight's folder: it has no {layout.JOURNAL}. "
        "Name the folder that `uaro fly` printed."
    )


def _read_journal(path: Path) -> tuple[list[tuple[int, dict[str, Any]]], int]:
    """Each line that is a record, with its size, and the size of all those that are not."""
    try:
        text = read_text(path, "flight journal", JOURNAL_LIMIT_BYTES)
    except BadInput:
        if path.stat().st_size > JOURNAL_LIMIT_BYTES:
            raise
        text = path.read_bytes().decode("ascii", errors="replace")
    records, damaged_bytes = [], 0
    for line in filter(str.strip, text.split("\n")):
        try:
            record = json.loads(line)
            is_header = record["record"] == "header"
        except _MALFORMED:
            damaged_bytes += len(line) + 1
            continue
        if is_header and record.get("version") != layout.VERSION:
            raise BadInput(
                f"{path.parent} has format version {record.get('version')!r}, and this release "
                f"reads version {layout.VERSION}. Upgrade uaro."
            )
        records.append((len(line) + 1, record))
    return records, damaged_bytes


class _Journal:
    """Gathers records. Kinds and fields that a later release adds are passed over."""

    def __init__(self, model: Model) -> None:
        self.model, self._measured = model, model.measured
        self.software: dict[str, Any] = {}
        self.notes: dict[str, Any] = {}
        self.summary: dict[str, Any] = {}
        self.events: list[Event] = []
        self.steps: dict[int, dict[str, Any]] = {}
        self.path: list[Array] = []
        self.end = np.full(1 + model.nx, np.nan)

    def take(self, record: dict[str, Any]) -> None:
        match record["record"]:
            case "header":
                self.software = dict(record["software"])
            case "note":
                self.notes[str(record["key"])] = record["value"]
            case "summary":
                self.summary = dict(record["value"])
            case "event":
                times = _number(record["unix_s"]), _number(record["time_s"])
                self.events.append(Event(*times, str(record["kind"]), str(record["text"])))
            case "sample":
                self.path.append(np.append(self._timed_state(record), _number(record["unix_s"])))
            case "end":
                self.end = self._timed_state(record)
            case "step":
                index = range(self.model.horizon).index(record["index"])
                step = self._step(record)
                step["unix_s"] = self.steps.get(index, step)["unix_s"]
                self.steps[index] = step

    def _timed_state(self, record: dict[str, Any]) -> Array:
        return np.append(float(record["time_s"]), self._state(record["state"]))

    def _state(self, measurement: Any) -> Array:
        state = np.full(self.model.nx, np.nan)
        state[self._measured] = _vector(measurement, len(self._measured))
        return state

    def _step(self, record: dict[str, Any]) -> dict[str, Any]:
        nu, nw = self.model.nu, self.model.nw
        sizes = {"input": nu, "disturbance": nw, "given_disturbance": nw}
        numbers = ("unix_s", "time_s", "bound", "solve_s", "deadline_s", "delay_s")
        return {
            **{name: self._state(record.get(name)) for name in ("state", "measured")},
            **{name: _vector(record.get(name), size) for name, size in sizes.items()},
            **{name: _number(record.get(name)) for name in numbers},
            "source": str(record.get("source", "")),
            "void": str(record["void"]) if record.get("void") else None,
        }

    def flight(self, folder: Path, plan: Plan, telemetry: tlog.Tlog, damaged_bytes: int) -> Flight:
        nx, nu, nw = self.model.nx, self.model.nu, self.model.nw
        count = max(self.steps, default=-1) + 1
        steps = [self.steps.get(index) or self._step({}) for index in range(count)]

        def column(name: str, *shape: int) -> Array:
            return np.array([step[name] for step in steps], dtype=float).reshape(count, *shape)

        disturbances = np.vstack([column("disturbance", nw), np.full(nw, np.nan)])[1:]
        try:
            # The audit saw the measured states, and the last step too.
            audited = np.array(self.summary["disturbances"], dtype=float).reshape(-1, nw)[:count]
            disturbances[: len(audited)] = audited
        except _MALFORMED:
            pass
        path = np.array(self.path).reshape(-1, 1 + nx + 1)
        deadline_s = column("deadline_s")
        return Flight(
            folder=folder,
            plan=plan,
            telemetry=telemetry,
            software=self.software,
            notes=self.notes,
            summary=self.summary,
            events=tuple(self.events),
            damaged_bytes=damaged_bytes,
            time_s=np.append(column("time_s"), self.end[0]),
            states=np.vstack([column("measured", nx), self.end[1:]]),
            inputs=column("input", nu),
            disturbances=disturbances,
            bounds=column("bound"),
            sources=tuple(step["source"] for step in steps),
            voids=tuple(step["void"] for step in steps),
            solve_s=column("solve_s"),
            deadline_s=np.where(np.isnan(deadline_s), np.inf, deadline_s),
            delay_s=column("delay_s"),
            decided_unix_s=column("unix_s"),
            given_states=column("state", nx),
            given_disturbances=column("given_disturbance", nw),
            path_time_s=path[:, 0],
            path_unix_s=path[:, -1],
            path=path[:, 1:-1],
        )


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _vector(value: Any, size: int) -> Array:
    return np.full(size, np.nan) if value is None else np.array(value, dtype=float).reshape(size)
