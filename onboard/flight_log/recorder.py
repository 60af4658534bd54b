"""Writes a flight's folder without ever holding up or ending the flight.

The flight's threads only append to a queue. One thread of the recorder's own does all writing,
and only appends, so a folder is readable however the process ends. Every `time_s` is in seconds
on the vehicle's clock.
"""

import collections
import contextlib
import importlib.metadata
import json
import logging
import math
import os
import platform
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from numpy.typing import ArrayLike

from onboard.flight_log import layout
from onboard.flight_log.folder import load_flight
from onboard.flight_log.mcap_export import write_mcap
from onboard.flight_log.plain import plain
from uaro.errors import Error
from uaro.files import new_folder
from uaro.plan import Plan
from uaro.version import VERSION

WRITE_EVERY_S = 0.2
SYNC_EVERY_S = 1.0
CLOSE_WAIT_S = 5.0
BACKLOG_LIMIT = 200_000  # records: minutes of telemetry in some tens of MB

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Step:
    """One decision. Recording the same `index` again replaces the earlier record."""

    index: int
    time_s: float  # the sample at which the input takes effect
    state: ArrayLike  # exactly as given to the controller; a prediction when it solves ahead
    input: ArrayLike
    bound: float
    source: str
    solve_s: float
    deadline_s: float = math.inf
    delay_s: float = 0.0  # how long after the sample the input went out
    measured: ArrayLike | None = None  # the state at the sample, once it is known
    disturbance: ArrayLike | None = None  # inferred for the step before
    given_disturbance: ArrayLike | None = None  # the `w` given to the controller, if one was
    void: str | None = None


class Recorder:
    """A new folder inside `parent_folder`. No method raises, and only `close` waits.

    `folder` is None if none could be made. `failure` says why the log is incomplete, if it is.
    `clock` gives the Unix time of a record; set it to the clock that times the frames.
    """

    def __init__(self, parent_folder: Path, plan: Plan) -> None:
        self.folder: Path | None = None
        self.failure: str | None = None
        self.clock: Callable[[], float] = time.time
        self._backlog: collections.deque[bytes | dict[str, object]] = collections.deque()
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._add("header", format=layout.FORMAT, version=layout.VERSION, software=_software())
        try:
            self.folder = new_folder(Path(parent_folder))
            with (self.folder / layout.PLAN).open("xb") as file:
                file.write(plan.to_bytes())
                file.flush()
                os.fsync(file.fileno())
            self._journal = FileIO(self.folder / layout.JOURNAL, "x")
            try:
                self._telemetry = FileIO(self.folder / layout.TELEMETRY, "x")
            except OSError:
                self._journal.close()
                raise
        except OSError as error:
            self._give_up(f"cannot write in {parent_folder}: {error.strerror}")
        else:
            self._writer.start()

    def frame(self, data: bytes, unix_s: float) -> None:
        """One whole MAVLink frame, received or sent at `unix_s`."""
        self._queue(max(0, round(unix_s * 1e6)).to_bytes(8, "big") + data)

    def step(self, record: Step) -> None:
        self._add("step", **vars(record))

    def end(self, time_s: float, state: ArrayLike) -> None:
        """The state measured at the last sample, x_N, where no decision is left."""
        self._add("end", time_s=time_s, state=state)

    def sample(self, time_s: float, state: ArrayLike) -> None:
        """The problem's state, measured at any time during the manoeuvre."""
        self._add("sample", time_s=time_s, state=state)

    def event(self, time_s: float | None, kind: str, text: str) -> None:
        """Something that happened. `time_s` is None while the vehicle's clock is unknown."""
        self._add("event", time_s=time_s, kind=kind, text=text)

    def note(self, key: str, value: object) -> None:
        """A fact about the flight: numbers, text, arrays, or mappings and dataclasses of those."""
        self._add("note", key=key, value=value)

    def close(self, summary: Mapping[str, object]) -> None:
        """Record how the flight ended and finish the files. Call it after the hand-back.

        `summary` holds `outcome`, `reason`, `bound`, `cost`, `worst_violation` and
        `guarantee_held`, and from the audit `void`, `disturbances` and `residuals`.
        """
        if self._closing.is_set():
            return
        self._add("summary", value=summary)
        self._closing.set()
        if self._writer.is_alive():
            self._writer.join(CLOSE_WAIT_S)
        if self._writer.is_alive():
            self._give_up("the disk does not answer")
        if self.folder is not None and self.failure is None:
            try:
                write_mcap(load_flight(self.folder), self.folder / layout.MCAP)
            except (Error, OSError) as error:
                _log.warning("Warning: no MCAP: %s `uaro report --mcap` makes one later.", error)

    def _add(self, record: str, /, **fields: object) -> None:
        # Copied now: the caller may reuse its arrays before the writer gets to them.
        copied = {key: plain(value) for key, value in fields.items()}
        self._queue({"record": record, "unix_s": self.clock(), **copied})

    def _queue(self, item: bytes | dict[str, object]) -> None:
        if len(self._backlog) >= BACKLOG_LIMIT:
            self._give_up("the disk does not keep up")
        if self.failure is None and not self._closing.is_set():
            self._backlog.append(item)

    def _write(self) -> None:
        synced_s = time.monotonic()
        try:
            with self._journal, self._telemetry:
                last = False
                while not last:
                    last = self._closing.wait(WRITE_EVERY_S)
                    items = [self._backlog.popleft() for _ in range(len(self._backlog))]
                    lines = [json.dumps(item) + "\n" for item in items if isinstance(item, dict)]
                    _append(self._journal, "".join(lines).encode())
                    _append(self._telemetry, b"".join(i for i in items if isinstance(i, bytes)))
                    # A companion computer usually ends by losing its battery, not by a signal.
                    if last or time.monotonic() - synced_s >= SYNC_EVERY_S:
                        os.fsync(self._journal.fileno())
                        os.fsync(self._telemetry.fileno())
                        synced_s = time.monotonic()
        except OSError as error:
            self._give_up(f"cannot write in {self.folder}: {error.strerror}")

    def _give_up(self, cause: str) -> None:
        if self.failure is None:
            self.failure = cause
            _log.warning("Warning: %s. The flight goes on; the rest of its log is lost.", cause)


def _append(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _software() -> dict[str, str]:
    versions = {"uaro": VERSION, "python": platform.python_version(), "machine": platform.machine()}
    for name in ("numpy", "pymavlink", "pyserial"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
