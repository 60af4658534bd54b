"""ArduPilot's DataFlash format: records whose layouts the log's own FMT records give.

pymavlink interprets those layouts, and numpy applies each to all its records at once. pymavlink's
own reader stops for good at a damaged record type, and prints a line for every damaged byte.
"""

import array
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat

from hil.autopilot_logs.history import series
from hil.autopilot_logs.walk import HEADER_BYTES, Damage, walk
from hil.series import Series
from onboard.flight_log import timeline
from onboard.flight_log.plain import wire_text
from uaro.arrays import Array
from uaro.errors import BadInput

MAGIC = b"\xa3\x95\x80"
_FMT = DFFormat(0x80, "FMT", 89, "BBnNZ", "Type,Length,Name,Format,Columns")
_MARKER = re.compile(MAGIC[:2])
_CLOCKS = {"TimeUS": 1e6, "TimeMS": 1e3}


@dataclass(frozen=True)
class _Layout:
    name: str
    size: int
    fields: np.dtype[np.void]
    scales: dict[str, float]

    @classmethod
    def of(cls, form: DFFormat) -> "_Layout":
        """Without fields, if they do not fill the record. Its size still lets a walk go on."""
        codes = [FORMAT_TO_STRUCT[letter][0] for letter in form.format]
        kinds = [f"S{code[:-1]}" if code.endswith("s") else f"<{code}" for code in codes]
        names = list(dict.fromkeys(filter(None, form.columns)))
        fields = np.dtype(list(zip(names, kinds, strict=False)))
        if len(names) != len(kinds) or fields.itemsize != form.len - HEADER_BYTES:
            return cls(form.name, form.len, np.dtype([]), {})
        scales = {name: scale for name, scale in zip(names, form.msg_mults, strict=True) if scale}
        return cls(form.name, form.len, fields, scales)

    @property
    def names(self) -> tuple[str, ...]:
        return self.fields.names or ()

    @property
    def clock(self) -> tuple[str, float] | None:
        """The field with the time since boot, and its ticks in a second."""
        if self.name.startswith("GPS") and "T" in self.names:
            return "T", 1e3  # its TimeMS counts from the start of the week
        return next(((name, _CLOCKS[name]) for name in self.names[:1] if name in _CLOCKS), None)


class DataFlash:
    """A log, indexed. Times are seconds on the vehicle's clock."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self.damage = Damage()
        self._data = data
        records = _Records(data.data)
        self._layouts = records.layouts
        self._starts = records.gather(self.damage)
        timed = [kind for kind in self._starts if self._layouts[kind].clock]
        if not timed:
            raise BadInput(
                "it is a DataFlash log with no timed record: cut short, from ArduPilot before "
                "3.1, or from PX4's sdlog2. Give a whole log of later firmware."
            )
        named = {self._layouts[kind].name: kind for kind in timed}
        self._clock = named.get("ATT") or max(timed, key=lambda kind: len(self._starts[kind]))
        self._drop_later_logs()
        self._kinds = {self._layouts[k].name: k for k, at in self._starts.items() if len(at)}
        timed = [kind for kind in timed if len(self._starts[kind])]
        last = max(timed, key=lambda kind: self._starts[kind][-1])
        self.span_s = self._start_s(timed), float(self._times_s(last, slice(-1, None))[0])

    def counts(self) -> dict[str, int]:
        return {name: len(self._starts[kind]) for name, kind in sorted(self._kinds.items())}

    def has(self, name: str, *fields: str) -> bool:
        return name in self._kinds and set(fields) <= set(self._layouts[self._kinds[name]].names)

    def read(self, name: str, *fields: str) -> Series:
        """Numbers in the units that the log states. No rows unless it has all the fields."""
        if not self.has(name, *fields):
            return Series.empty(len(fields))
        kind = self._kinds[name]
        layout = self._layouts[kind]
        if any(layout.fields[field].kind == "S" for field in fields):
            return Series.empty(len(fields))
        rows = series(self._times_s(kind), *(self._column(kind, field) for field in fields))
        return Series(rows.time_s, rows.values * [layout.scales.get(field, 1) for field in fields])

    def texts(self, name: str, field: str) -> list[tuple[float, str]]:
        if not self.has(name, field):
            return []
        kind = self._kinds[name]
        texts = [wire_text(text.tobytes()) for text in self._column(kind, field)]
        return list(zip(self._times_s(kind).tolist(), texts, strict=True))

    def _column(self, kind: int, field: str, rows: slice = slice(None)) -> NDArray[Any]:
        fields = self._layouts[kind].fields.fields
        assert fields is not None
        dtype, offset = fields[field][:2]
        starts = self._starts[kind][rows] + np.uint32(HEADER_BYTES + offset)
        raw = sliding_window_view(self._data, dtype.itemsize)[starts]
        return np.asarray(raw.view(dtype)[:, 0])

    def _times_s(self, kind: int, rows: slice = slice(None)) -> Array:
        if clock := self._layouts[kind].clock:
            return series(np.empty(0), self._column(kind, clock[0], rows)).values[:, 0] / clock[1]
        # Old firmware leaves the time out of its events. They take that of the record before.
        before = np.searchsorted(self._starts[self._clock], self._starts[kind][rows]) - 1
        return self._times_s(self._clock).take(before, mode="clip")

    def _start_s(self, kinds: list[int]) -> float:
        """The time of the first record that has one, unless that is damaged."""
        first = min(kinds, key=lambda kind: self._starts[kind][0])
        first_s = float(self._times_s(first, slice(1))[0])
        clock_s = self._times_s(self._clock, slice(3))
        sound_s = float(np.median(clock_s))
        early_s = clock_s[np.abs(clock_s - sound_s) < timeline.LONELY_S].min(initial=sound_s)
        return first_s if early_s - timeline.LONELY_S < first_s <= early_s else float(early_s)

    def _drop_later_logs(self) -> None:
        """Where the clock restarts, another log follows: joined on, or left on the card."""
        time_s = self._times_s(self._clock)
        sound = np.delete(np.arange(len(time_s)), timeline.strays(time_s)[0])
        restarts = np.flatnonzero(np.diff(time_s[sound]) < -timeline.JITTER_S)
        if not len(restarts):
            return
        last, end = self._starts[self._clock][sound[restarts[0] : restarts[0] + 2]]
        definitions = self._starts[_FMT.type]
        end = definitions[definitions > last].min(initial=end)
        self._starts = {kind: starts[starts < end] for kind, starts in self._starts.items()}
        kept = sum(len(starts) * self._layouts[kind].size for kind, starts in self._starts.items())
        self.damage = Damage(len(self._data) - kept, self.damage.places + 1)


class _Records:
    def __init__(self, data: memoryview) -> None:
        self.layouts = {_FMT.type: _Layout.of(_FMT)}
        self._data = data
        self._sizes = [0] * 256
        self._sizes[_FMT.type] = _FMT.len

    def gather(self, damage: Damage) -> dict[int, NDArray[np.uint32]]:
        """Where the records of each kind start."""
        data, starts = self._data, [array.array("I") for _ in self._sizes]
        for at, end in walk(self, 0, len(data), damage):
            kind = data[at + 2]
            starts[kind].append(at)
            if kind == _FMT.type:
                self._define(data[at + HEADER_BYTES : end])
        return {kind: np.array(at, np.uint32) for kind, at in enumerate(starts) if at}

    def _define(self, body: memoryview) -> None:
        kind, size, *texts = np.frombuffer(body, self.layouts[_FMT.type].fields)[0].tolist()
        name, letters, columns = map(wire_text, texts)
        if kind in self.layouts or size < HEADER_BYTES:
            return
        if not set(letters) <= FORMAT_TO_STRUCT.keys():
            letters = ""  # a type of field that is newer than pymavlink
        self.layouts[kind] = _Layout.of(DFFormat(kind, name, size, letters, columns))
        self._sizes[kind] = size

    def size_at(self, at: int) -> int:
        data = self._data
        return self._sizes[data[at + 2]] if data[at] == 0xA3 and data[at + 1] == 0x95 else 0

    def has_header(self, at: int) -> bool:
        return self._data[at] == 0xA3 and self._data[at + 1] == 0x95

    def next_start(self, at: int, end: int) -> int:
        found = _MARKER.search(self._data, at, end)
        return found.start() if found else end
