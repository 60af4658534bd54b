"""Writes MCAP (https://mcap.dev/spec): JSON messages in indexed, uncompressed chunks.

The `mcap` package needs compiled compressors, which an exported bundle does not carry.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from enum import IntEnum
from typing import BinaryIO

from uaro.version import VERSION

MAGIC = b"\x89MCAP0\r\n"
CHUNK_BYTES = 1 << 20
_MESSAGE = struct.Struct("<BQHIQQ")
_MESSAGE_FIELD_BYTES = 22


class _Op(IntEnum):
    HEADER = 1
    FOOTER = 2
    SCHEMA = 3
    CHANNEL = 4
    MESSAGE = 5
    CHUNK = 6
    MESSAGE_INDEX = 7
    CHUNK_INDEX = 8
    STATISTICS = 11
    SUMMARY_OFFSET = 14
    DATA_END = 15


class McapWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._schemas: list[bytes] = []
        self._channels: list[bytes] = []
        self._chunk_indexes: list[bytes] = []
        self._counts: dict[int, int] = {}
        self._spans_ns: list[int] = []
        self._chunk = bytearray()
        self._entries: dict[int, list[int]] = {}  # by channel: time, offset, time, offset, …
        file.write(MAGIC + _record(_Op.HEADER, _text(""), _text(f"uaro {VERSION}")))

    def add_channel(self, topic: str, schema_name: str, schema: Mapping[str, object]) -> int:
        number = len(self._channels) + 1
        key = struct.pack("<H", number)
        described = _text(schema_name), _text("jsonschema"), _text(json.dumps(schema))
        self._schemas.append(_record(_Op.SCHEMA, key, *described))
        self._channels.append(_record(_Op.CHANNEL, key, key, _text(topic), _text("json"), bytes(4)))
        self._file.write(self._schemas[-1] + self._channels[-1])
        self._counts[number] = 0
        return number

    def add_message(self, channel: int, time_ns: int, data: bytes) -> None:
        self._counts[channel] += 1
        self._entries.setdefault(channel, []).extend((time_ns, len(self._chunk)))
        size = _MESSAGE_FIELD_BYTES + len(data)
        sequence = self._counts[channel]
        self._chunk += _MESSAGE.pack(_Op.MESSAGE, size, channel, sequence, time_ns, time_ns) + data
        if len(self._chunk) >= CHUNK_BYTES:
            self._end_chunk()

    def finish(self) -> None:
        self._end_chunk()
        self._file.write(_record(_Op.DATA_END, bytes(4)))
        channels, chunks = len(self._channels), len(self._chunk_indexes)
        span_ns = min(self._spans_ns, default=0), max(self._spans_ns, default=0)
        totals = sum(self._counts.values()), channels, channels, 0, 0, chunks, *span_ns
        statistics = _record(_Op.STATISTICS, struct.pack("<QHIIIIQQ", *totals), _map(self._counts))
        start = self._file.tell()
        groups = offsets = b""
        for op, records in (
            (_Op.SCHEMA, self._schemas),
            (_Op.CHANNEL, self._channels),
            (_Op.STATISTICS, [statistics]),
            (_Op.CHUNK_INDEX, self._chunk_indexes),
        ):
            if group := b"".join(records):
                place = struct.pack("<BQQ", op, start + len(groups), len(group))
                offsets += _record(_Op.SUMMARY_OFFSET, place)
                groups += group
        summary = (
            groups + offsets + struct.pack("<BQQQ", _Op.FOOTER, 20, start, start + len(groups))
        )
        self._file.write(summary + struct.pack("<I", zlib.crc32(summary)) + MAGIC)

    def _end_chunk(self) -> None:
        if not self._chunk:
            return
        times_ns = [time_ns for entries in self._entries.values() for time_ns in entries[::2]]
        self._spans_ns += [min(times_ns), max(times_ns)]
        span = struct.pack("<QQ", *self._spans_ns[-2:])
        size, no_compression = struct.pack("<Q", len(self._chunk)), _text("")
        crc = struct.pack("<I", zlib.crc32(self._chunk))
        start = self._file.tell()
        self._file.write(_record(_Op.CHUNK, span, size, crc, no_compression, size, self._chunk))
        end = self._file.tell()
        places = {}
        for channel, entries in self._entries.items():
            places[channel] = self._file.tell()
            index = struct.pack(f"<HI{len(entries)}Q", channel, 8 * len(entries), *entries)
            self._file.write(_record(_Op.MESSAGE_INDEX, index))
        where = struct.pack("<QQ", start, end - start) + _map(places)
        index_size = struct.pack("<Q", self._file.tell() - end)
        self._chunk_indexes.append(
            _record(_Op.CHUNK_INDEX, span, where, index_size, no_compression, size, size)
        )
        self._chunk, self._entries = bytearray(), {}


def _record(op: _Op, *parts: bytes | bytearray) -> bytes:
    content = b"".join(parts)
    return struct.pack("<BQ", op, len(content)) + content


def _text(text: str) -> bytes:
    data = text.encode(errors="replace")
    return struct.pack("<I", len(data)) + data


def _map(values: Mapping[int, int]) -> bytes:
    pairs = b"".join(struct.pack("<HQ", *item) for item in values.items())
    return struct.pack("<I", len(pairs)) + pairs
