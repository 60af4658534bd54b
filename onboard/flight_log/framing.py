"""Finds the records of a `.tlog`: an 8-byte time, then one MAVLink frame.

A reader that walks from one record to the next is thrown by the first bad length. This one tests
every marker byte in the file, all at once, and keeps those whose checksum holds. Damage then
costs only the records that it touches, and a marker inside a time or a payload means nothing.
"""

import functools
import mmap

import numpy as np
from numpy.typing import NDArray

from onboard.flight_log import dialect

MARKER_1, MARKER_2 = 0xFE, 0xFD
TIME_BYTES = 8
SIGNATURE_BYTES = 13
LONGEST_FRAME_BYTES = 10 + 255 + 2 + SIGNATURE_BYTES
BLOCK_BYTES = 1 << 20

RECORD = np.dtype(
    [
        ("start", "<u4"),
        ("size", "<u2"),  # with the time
        ("time_us", "<u8"),
        ("version", "u1"),
        ("length", "u1"),  # of the payload
        ("sequence", "u1"),
        ("system", "u1"),
        ("component", "u1"),
        ("id", "<u4"),
        ("known", "?"),
    ]
)

Records = NDArray[np.void]


def find_records(data: NDArray[np.uint8]) -> Records:
    """Every record whose checksum holds, in the file's order. They may overlap."""
    blocks = [_search(data, start) for start in range(0, len(data), BLOCK_BYTES)]
    return np.concatenate([np.empty(0, RECORD), *blocks])


def release(data: NDArray[np.uint8]) -> None:
    """Give back the pages of a mapped file that were read, so that memory does not follow size."""
    if isinstance(data.base, memoryview) and isinstance(data.base.obj, mmap.mmap):
        data.base.obj.madvise(mmap.MADV_DONTNEED)


def ends(records: Records) -> NDArray[np.uint32]:
    return np.asarray(records["start"] + records["size"])


def payload_starts(records: Records) -> NDArray[np.int64]:
    return np.asarray(records["start"] + TIME_BYTES + np.where(records["version"] == 2, 10, 6))


def without_overlaps(records: Records) -> Records:
    """Drop records that lie in another's bytes: a chance match, or a frame carried as data."""
    start, end, known = records["start"], ends(records), records["known"]
    clashes = start[1:] < np.maximum.accumulate(end)[:-1]
    if not clashes.any():
        return records
    keep = np.ones(len(records), dtype=bool)
    holder = previous = -1
    for index in (np.flatnonzero(clashes) + 1).tolist():
        if index - 1 != previous:
            holder = index - 1
        previous = index
        if start[index] >= end[holder]:
            holder = index
        elif known[index] and not known[holder] and end[index] > end[holder]:
            keep[holder] = False  # the weaker check gives way
            holder = index
        else:
            keep[index] = False
    return records[keep]


def order_times(records: Records) -> None:
    """Turn round the times that were written little-endian, as old ground stations did."""
    times = records["time_us"]
    little = times >= 1 << 56
    clear = little | (times.astype(np.uint8) != 0)
    if not little.any():
        return
    # A time with a zero at both ends could be either. It is like the next one that is clear.
    unclear, clear_rows = np.flatnonzero(~clear), np.flatnonzero(clear)
    little[unclear] = little[clear_rows.take(np.searchsorted(clear_rows, unclear), mode="clip")]
    times[little] = times[little].byteswap()


def _search(data: NDArray[np.uint8], first: int) -> Records:
    """The records that start in the block at `first`."""
    real = data[first : first + BLOCK_BYTES + TIME_BYTES + LONGEST_FRAME_BYTES]
    block = np.concatenate([real, np.zeros(TIME_BYTES + 10, np.uint8)])
    release(data)
    markers = block[TIME_BYTES : TIME_BYTES + BLOCK_BYTES]
    at = np.flatnonzero((markers == MARKER_1) | (markers == MARKER_2)) + TIME_BYTES
    # No clock reaches the year 4000, in either byte order, and no flag but "signed" exists.
    at = at[(block[at - TIME_BYTES] == 0) | (block[at - 1] == 0)]
    at = at[(block[at] == MARKER_1) | (block[at + 2] <= 1)]

    two = block[at] == MARKER_2
    length = block[at + 1].astype(np.int64)
    checked = np.where(two, 9, 5) + length
    size = 1 + checked + 2 + np.where(two, block[at + 2] * SIGNATURE_BYTES, 0)
    whole = at + size <= len(real)
    at, two, length, checked, size = (part[whole] for part in (at, two, length, checked, size))

    sender = at + np.where(two, 4, 2)
    number = block[sender + 3].astype(np.uint32)
    for byte in (1, 2):
        number |= (block[sender + 3 + byte] * two).astype(np.uint32) << 8 * byte
    numbers, extras = _crc_extras()
    row = np.searchsorted(numbers, number).clip(max=len(numbers) - 1)
    known = numbers[row] == number

    crc = _checksums(block, at + 1, checked)
    stated = block[at + 1 + checked] | block[at + 2 + checked].astype(np.uint16) << 8
    # The checksum ends with one byte taken from the message's definition. For a message that we
    # do not know, ask whether any byte would do: 255 of 256 damaged frames still fail that.
    last_entry = stated ^ (crc >> 8)
    good = np.where(
        known, last_entry == _table()[(crc ^ extras[row]) & 0xFF], np.isin(last_entry, _table())
    )

    at, sender = at[good], sender[good]
    records = np.empty(len(at), RECORD)
    records["start"] = first + at - TIME_BYTES
    records["size"] = TIME_BYTES + size[good]
    records["time_us"] = block[at[:, None] + np.arange(-TIME_BYTES, 0)].view(">u8")[:, 0]
    records["version"] = 1 + two[good]
    records["length"] = length[good]
    records["sequence"] = block[sender]
    records["system"] = block[sender + 1]
    records["component"] = block[sender + 2]
    records["id"] = number[good]
    records["known"] = known[good]
    return records


def _checksums(
    block: NDArray[np.uint8], starts: NDArray[np.int64], counts: NDArray[np.int64]
) -> NDArray[np.uint16]:
    """CRC-16/MCRF4XX of each run of bytes, advancing all the runs by one byte at a time."""
    order = np.argsort(counts.astype(np.uint16), kind="stable")
    starts, counts = starts[order], counts[order]
    crc = np.full(len(order), 0xFFFF, np.uint16)
    finished = np.searchsorted(counts, np.arange(counts.max(initial=0)), side="right")
    for offset, first in enumerate(finished.tolist()):
        live = crc[first:]
        entry = _table().take(live.astype(np.uint8) ^ block[offset:].take(starts[first:]))
        live >>= 8
        live ^= entry
    result = np.empty_like(crc)
    result[order] = crc
    return result


@functools.cache
def _table() -> NDArray[np.uint16]:
    entries = np.arange(256, dtype=np.uint16)
    for _ in range(8):
        entries = ((entries >> 1) ^ ((entries & 1) * 0x8408)).astype(np.uint16)
    return entries


@functools.cache
def _crc_extras() -> tuple[NDArray[np.uint32], NDArray[np.uint16]]:
    definitions = dialect.by_id().values()
    return (
        np.array([definition.id for definition in definitions], np.uint32),
        np.array([definition.crc_extra for definition in definitions], np.uint16),
    )
