"""The ULog format (https://docs.px4.io/main/en/dev_log/ulog_file_format.html), through pyulog.

pyulog is given the sound records of the wanted topics only. Given the file, it would either hold
all of it or not count the rest, could not say how much is damaged, and would stop without a word
at some kinds of damage.
"""

import collections
import contextlib
import io
import itertools
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyulog
from numpy.typing import NDArray

from hil.autopilot_logs.walk import HEADER_BYTES, Damage, walk
from onboard.flight_log.framing import release
from uaro.errors import BadInput

MAGIC = b"ULog\x01\x12\x35"
FILE_HEADER_BYTES = 16
LONGEST_UNKNOWN_BYTES = 1024

_DATA, _SUBSCRIPTION = b"DA"
_DEFINITIONS, _EVENTS = b"FIMP", b"LCO"
_FLAGS = struct.Struct("<Hc8x8s3Q")
_DATA_APPENDED = 1
_KEY = rb".\w+(\[\d+\])? \w"
# How each kind of record goes on after its header.
_BODIES = {
    ord(kind): re.compile(pattern, re.DOTALL)
    for kind, pattern in {
        "F": rb"\w+:",
        "I": _KEY,
        "P": _KEY,
        "M": b"." + _KEY,
        "Q": b"." + _KEY,
        "A": rb"...\w+\Z",
        "L": rb"[0-7].{8}",
        "C": rb"[0-7].{10}",
        "O": rb"..\Z",
        "R": rb"..\Z",
        "S": rb"\x2f\x73\x13\x20\x25\x0c\xbb\x12\Z",
    }.items()
}
_KNOWN_KIND = re.compile(b"[D%b]" % bytes(_BODIES))
_ANOTHER_LOG = re.compile(re.escape(MAGIC) + rb"[\0\1].{8}(\x28\0B|..[FI])", re.DOTALL)


@dataclass(frozen=True)
class Parsed:
    log: pyulog.ULog
    counts: dict[str, int]  # of each topic, all its instances together
    damage: Damage


def parse(data: NDArray[np.uint8], topics: Collection[str], whole: Collection[str] = ()) -> Parsed:
    """Holds texts, parameters, the first instance of `topics`, and every instance of `whole`."""
    records, damage = _Records(data.data, topics, whole), Damage()
    # A second log behind the first has a clock and definitions of its own.
    second = _ANOTHER_LOG.search(data.data, 1)
    end = second.start() if second else len(data)
    appended = sorted(at for at in _appended_offsets(data) if FILE_HEADER_BYTES < at < end)
    for first, last in itertools.pairwise([FILE_HEADER_BYTES, *appended, end]):
        records.gather(first, last, damage)
    damage.add(end, len(data))
    release(data)
    if not records.subscriptions:
        raise BadInput(
            "it is a ULog that ends before any flight data. Check that the copy finished."
        )
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            log = pyulog.ULog(records.as_file())
    except (RecursionError, TypeError, ValueError, LookupError):
        raise BadInput("its ULog definitions are damaged. Copy it from the card again.") from None
    counts: collections.Counter[str] = collections.Counter()
    decoded = {topic.msg_id for topic in log.data_list}
    for number, topic in records.subscriptions.items():
        if topic.wanted and topic.count and number not in decoded:
            damage.add(0, topic.count * topic.size)  # its definition is damaged
        elif topic.count:
            counts[topic.name] += topic.count
    return Parsed(log, dict(sorted(counts.items())), damage)


def _appended_offsets(data: NDArray[np.uint8]) -> list[int]:
    """After a crash, PX4 appends its report to a log that may end within a record."""
    if len(data) < FILE_HEADER_BYTES + _FLAGS.size:
        return []
    _, kind, incompatible, *offsets = _FLAGS.unpack_from(data.data, FILE_HEADER_BYTES)
    if kind != b"B":
        return []
    if int.from_bytes(incompatible, "little") & ~_DATA_APPENDED:
        raise BadInput(
            "it uses a part of the ULog format that this release does not know. Upgrade uaro."
        )
    return offsets if incompatible[0] & _DATA_APPENDED else []


@dataclass(slots=True)
class _Subscription:
    name: str
    wanted: bool
    size: int = 0  # of each record, once one has been seen
    count: int = 0


class _Records:
    def __init__(self, data: memoryview, topics: Collection[str], whole: Collection[str]) -> None:
        self.subscriptions: dict[int, _Subscription] = {}
        self._data, self._topics, self._whole = data, topics, whole
        self._definitions, self._stream = bytearray(data[:FILE_HEADER_BYTES]), bytearray()

    def gather(self, first: int, last: int, damage: Damage) -> None:
        data = self._data
        for at, end in walk(self, first, last, damage):
            kind = data[at + 2]
            if kind == _DATA:
                topic = self.subscriptions[data[at + 3] | data[at + 4] << 8]
                topic.size = end - at
                topic.count += 1
                if topic.wanted:
                    self._stream += data[at:end]
            elif kind == _SUBSCRIPTION:
                self._subscribe(data[at:end])
            elif kind in _EVENTS:
                self._stream += data[at:end]
            elif kind in _DEFINITIONS:
                # Among the definitions, pyulog gets past one that it cannot read.
                self._definitions += data[at:end]

    def as_file(self) -> io.BytesIO:
        self._stream[:0] = self._definitions
        file = io.BytesIO(self._stream)
        self._stream = bytearray()
        return file

    def _subscribe(self, record: memoryview) -> None:
        instance, number = struct.unpack_from("<BH", record, HEADER_BYTES)
        name = bytes(record[HEADER_BYTES + 3 :]).decode()
        if number not in self.subscriptions:
            wanted = (instance == 0 and name in self._topics) or name in self._whole
            self.subscriptions[number] = _Subscription(name, wanted)
            if wanted:
                self._stream += record

    def size_at(self, at: int) -> int:
        data = self._data
        size, kind = HEADER_BYTES + (data[at] | data[at + 1] << 8), data[at + 2]
        if kind == _DATA:
            if size < HEADER_BYTES + 2 or at + size > len(data):
                return 0
            topic = self.subscriptions.get(data[at + 3] | data[at + 4] << 8)
            return size if topic and topic.size in (size, 0) else 0
        if kind in _BODIES:
            return size if _BODIES[kind].match(data, at + HEADER_BYTES, at + size) else 0
        # The format asks readers to pass over the kinds that it may add.
        return size if self.has_header(at) and size <= LONGEST_UNKNOWN_BYTES else 0

    def has_header(self, at: int) -> bool:
        return 0x41 <= self._data[at + 2] <= 0x5A  # a capital letter

    def next_start(self, at: int, end: int) -> int:
        found = _KNOWN_KIND.search(self._data, at + 2, end)
        return found.start() - 2 if found else end
