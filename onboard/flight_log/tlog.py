"""Anyone's `.tlog`, read into arrays past whatever damage it holds."""

import itertools
import mmap
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from onboard.flight_log import dialect, framing, timeline
from uaro.errors import BadInput

SIZE_LIMIT_BYTES = 2_000_000_000
NEIGHBOUR_S = 60.0
BATCH_RECORDS = 100_000  # a few MB of the file, which are then released

# Messages that carry the vehicle's own clock.
_CLOCKED = (
    "ATTITUDE",
    "ATTITUDE_QUATERNION",
    "GLOBAL_POSITION_INT",
    "LOCAL_POSITION_NED",
    "SYSTEM_TIME",
)
_GIVE = "`uaro report` and `identify` read a flight's folder, a .tlog, a .ulg or a .bin."
_OTHER_FORMATS = {
    b"ULog": "a PX4 ULog",
    b"\xa3\x95\x80": "an ArduPilot DataFlash log",
    b"FMT, 128": "a DataFlash log turned into text",
    b"\x89MCAP": "an MCAP file",
    b"\x1f\x8b\x08": "a gzip archive",
    b"PK\x03\x04": "a zip archive",
}


class Sender(NamedTuple):
    system: int
    component: int


@dataclass(frozen=True)
class Messages:
    """All messages of one name. `messages["roll"]` is that field, in MAVLink's own units."""

    elapsed_s: NDArray[np.float64]
    fields: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.fields[name]


@dataclass(frozen=True)
class Tlog:
    """`records` and `elapsed_s` have one entry for each frame that was recovered."""

    size_bytes: int
    damaged_bytes: int
    damaged_places: int
    clock_jumps: int
    records: framing.Records = field(repr=False)
    elapsed_s: NDArray[np.float64] = field(repr=False)
    _data: NDArray[np.uint8] = field(repr=False)

    @property
    def duration_s(self) -> float:
        return float(self.elapsed_s[-1]) if len(self.records) else 0.0

    @property
    def start_unix_s(self) -> float | None:
        return int(self.records["time_us"][0]) / 1e6 if len(self.records) else None

    def senders(self) -> dict[Sender, int]:
        """How many frames each sent, the busiest first."""
        counts = np.bincount(
            self.records["system"].astype(np.uint16) << 8 | self.records["component"]
        )
        keys = sorted(np.flatnonzero(counts).tolist(), key=lambda key: -counts[key])
        return {Sender(key >> 8, key & 0xFF): int(counts[key]) for key in keys}

    def counts(self, sender: Sender | None = None) -> dict[str, int]:
        """How many of each message `sender` sent, or all senders together."""
        numbers, counts = np.unique(self.records["id"][self.sent_by(sender)], return_counts=True)
        names = map(dialect.message_name, numbers.tolist())
        return dict(sorted(zip(names, counts.tolist(), strict=True)))

    def sent_by(self, sender: Sender | None) -> NDArray[np.bool_]:
        if sender is None:
            return np.ones(len(self.records), dtype=bool)
        system, component = sender
        return np.asarray(
            (self.records["system"] == system) & (self.records["component"] == component)
        )

    def rows(self, name: str, sender: Sender | None = None) -> NDArray[np.intp]:
        """Where in `records` the messages called `name` are."""
        named = self.records["id"] == _definition(name).id
        return np.flatnonzero(named if sender is None else named & self.sent_by(sender))

    def messages(self, name: str, sender: Sender | None = None) -> Messages:
        return self.decode(name, self.rows(name, sender))

    def decode(self, name: str, rows: NDArray[np.intp]) -> Messages:
        """The messages at the rising `rows`, which are all called `name`."""
        payload = _definition(name).payload
        raw = np.zeros((len(rows), payload.itemsize), np.uint8)
        edges = np.flatnonzero(np.diff(rows // BATCH_RECORDS, prepend=-1, append=-1))
        for first, last in itertools.pairwise(edges):
            self._copy_payloads(self.records.take(rows[first:last]), raw[first:last])
        return Messages(self.elapsed_s[rows], raw.view(payload)[:, 0])

    def _copy_payloads(self, records: framing.Records, raw: NDArray[np.uint8]) -> None:
        starts, size = framing.payload_starts(records), raw.shape[1]
        inside = int(np.count_nonzero(starts + size <= len(self._data)))
        if inside:
            raw[:inside] = sliding_window_view(self._data, size)[starts[:inside]]
        for row, start in enumerate(starts[inside:], inside):
            raw[row, : len(self._data) - start] = self._data[start:]
        # MAVLink 2 leaves off trailing zeros, and MAVLink 1 the extension fields.
        raw *= np.arange(size, dtype=np.uint8) < records["length"][:, None]
        framing.release(self._data)


def read_tlog(path: str | os.PathLike[str]) -> Tlog:
    """Raises `BadInput` if the file holds no MAVLink record at all."""
    path = Path(path)
    data = map_file(path)
    if not len(data):
        raise BadInput(f"{path} is empty. Check that the recording started and the copy finished.")
    head = data[:8].tobytes()
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise BadInput(f"{path} is {kind}, not a .tlog. {_GIVE}")
    log = parse(data)
    if not len(log.records):
        raise BadInput(
            f"{path} is not a telemetry log: it holds no MAVLink frames with a time before each. "
            f"A .tlog.raw or .rlog has no times. {_GIVE}"
        )
    return _without_forward_jumps(log)


def map_file(path: Path) -> NDArray[np.uint8]:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise BadInput(f"{path} is not an ordinary file. {_GIVE}")
        if size > SIZE_LIMIT_BYTES:
            raise BadInput(f"{path} is over 2 GB, the limit for a log. Cut it up with `split -b`.")
        if not size:
            return np.empty(0, np.uint8)
        with path.open("rb") as file:
            return np.frombuffer(mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ), np.uint8)
    except OSError as error:
        raise BadInput(f"cannot read the log {path}: {error.strerror}. Check the path.") from None


def parse(data: NDArray[np.uint8]) -> Tlog:
    records = framing.without_overlaps(framing.find_records(data))
    framing.order_times(records)
    records = _corroborated(records)
    unix_s = records["time_us"] / 1e6
    strays, repaired_s = timeline.strays(unix_s)
    unix_s[strays] = repaired_s
    records["time_us"][strays] = np.round(repaired_s * 1e6)
    elapsed_s, clock_jumps = timeline.elapsed(unix_s)
    gaps = np.append(records["start"], np.uint32(len(data))) != np.append(
        np.uint32(0), framing.ends(records)
    )
    skipped_bytes = len(data) - int(records["size"].sum(dtype=np.int64))
    return Tlog(
        size_bytes=len(data),
        damaged_bytes=skipped_bytes + framing.TIME_BYTES * len(strays),
        damaged_places=int(np.count_nonzero(gaps) + np.count_nonzero(~gaps[strays])),
        clock_jumps=clock_jumps,
        records=records,
        elapsed_s=elapsed_s,
        _data=data,
    )


def _without_forward_jumps(log: Tlog) -> Tlog:
    """Only someone else's log needs this: our own recorder's clock never steps."""
    gaps = np.flatnonzero(np.diff(log.elapsed_s) > timeline.SHORTEST_JUMP_S)
    if not len(gaps):
        return log
    clocked = np.isin(log.records["id"], [_definition(name).id for name in _CLOCKED])
    sender = max(log.senders(), key=lambda sender: np.count_nonzero(clocked & log.sent_by(sender)))
    readings = [log.messages(name, sender) for name in _CLOCKED]
    heard_s = np.concatenate([messages.elapsed_s for messages in readings])
    boot_s = np.concatenate([messages["time_boot_ms"] for messages in readings]) / 1e3
    jumps_s = timeline.forward_jumps(log.elapsed_s, gaps, heard_s, boot_s)
    shifts_s = np.zeros(len(log.records))
    shifts_s[gaps + 1] = jumps_s
    elapsed_s = np.maximum.accumulate(log.elapsed_s - np.cumsum(shifts_s))
    count = log.clock_jumps + int(np.count_nonzero(jumps_s))
    return replace(log, elapsed_s=elapsed_s, clock_jumps=count)


def _corroborated(records: framing.Records) -> framing.Records:
    """Noise passes a 16-bit checksum now and then, but never next to a like record."""
    touch = framing.ends(records)[:-1] == records["start"][1:]
    first = len(records) > 0 and records["start"][0] == 0 and records["known"][0]
    close = np.abs(np.diff(records["time_us"].view(np.int64))) < NEIGHBOUR_S * 1e6
    if not (first or (touch & close).any()):
        return records[:0]
    touches = np.append(touch, False) | np.append(first, touch)
    in_time = np.append(close, False) | np.append(False, close)
    keep = touches | (in_time & records["known"])
    return records if keep.all() else records[keep]


def _definition(name: str) -> dialect.Definition:
    if name not in dialect.by_name():
        raise BadInput(f"MAVLink has no message {name!r}. `counts()` lists those in a log.")
    return dialect.by_name()[name]
