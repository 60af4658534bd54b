"""One direction of an imperfect link, on the simulation's clock."""

import hashlib
import heapq
import itertools
import math
import struct
import zlib
from collections import Counter
from dataclasses import dataclass
from typing import Generic, TypeVar

BACKLOG_BYTES = 4096
BITS_PER_BYTE = 10  # with the start and stop bits

Item = TypeVar("Item")


@dataclass(frozen=True)
class Faults:
    delay_s: float = 0.0
    jitter_s: float = 0.0
    loss: float = 0.0
    corrupt: float = 0.0
    baud: int | None = None
    duplicate_s: float | None = None  # after which each frame comes again
    reorder_s: float = 0.0  # the most by which a frame is held back, while later ones pass


@dataclass(frozen=True)
class Delivery(Generic[Item]):
    """`damage` in [0, 1) picks the byte that is changed, and how; None leaves the frame whole."""

    item: Item
    damage: float | None


class Channel(Generic[Item]):
    def __init__(self, faults: Faults, seed: str) -> None:
        self.cut_until_us: float = 0
        self._faults = faults
        self._seed = seed
        self._in_transit: list[tuple[int, int, Delivery[Item]]] = []  # a heap, by time of arrival
        self._numbers = itertools.count()
        self._last_arrival_us = 0
        self._stalled_until_us = 0
        self._busy_until_us = 0.0
        self._counted_us = 0
        self._counts: Counter[int] = Counter()

    @property
    def next_us(self) -> float:
        return max(self._in_transit[0][0], self._stalled_until_us) if self._in_transit else math.inf

    def stall(self, until_us: float) -> None:
        """Nothing arrives until then, and nothing is lost."""
        self._stalled_until_us = max(self._stalled_until_us, math.ceil(until_us))

    def drop_stalled(self, now_us: int) -> None:
        if now_us < self._stalled_until_us:
            self._in_transit.clear()

    def send(self, now_us: int, item: Item, kind: int, size: int, urgent: bool = False) -> None:
        """`kind` is the message's id. An `urgent` frame waits its turn on a full line."""
        faults = self._faults
        sent_us = float(now_us)
        if faults.baud is not None:
            byte_us = BITS_PER_BYTE * 1e6 / faults.baud
            room_bytes = BACKLOG_BYTES * (2 if urgent else 1)
            if self._busy_until_us - now_us > room_bytes * byte_us:
                return
            sent_us = self._busy_until_us = max(now_us, self._busy_until_us) + size * byte_us
        lost, damaged, damage, jitter, held = self._draw(now_us, kind)
        if lost < faults.loss or now_us < self.cut_until_us:
            return
        arrival_us = math.ceil(sent_us + (faults.delay_s + jitter * faults.jitter_s) * 1e6)
        arrival_us = self._last_arrival_us = max(arrival_us, self._last_arrival_us)
        delivery = Delivery(item, damage if damaged < faults.corrupt else None)
        self._deliver_at(arrival_us + round(held * faults.reorder_s * 1e6), delivery)
        if faults.duplicate_s is not None:
            self._deliver_at(arrival_us + round(faults.duplicate_s * 1e6), Delivery(item, None))

    def _deliver_at(self, arrival_us: int, delivery: Delivery[Item]) -> None:
        heapq.heappush(self._in_transit, (arrival_us, next(self._numbers), delivery))

    def arrived(self, now_us: int) -> list[Delivery[Item]]:
        deliveries = []
        while self.next_us <= now_us:
            deliveries.append(heapq.heappop(self._in_transit)[2])
        return deliveries

    def _draw(self, now_us: int, kind: int) -> list[float]:
        """Five uniform numbers. A frame's fate does not depend on what other frames were sent."""
        faults = self._faults
        if not (faults.loss or faults.corrupt or faults.jitter_s or faults.reorder_s):
            return [0.0] * 5
        if now_us != self._counted_us:
            self._counted_us = now_us
            self._counts.clear()
        self._counts[kind] += 1
        name = f"{self._seed} {now_us} {kind} {self._counts[kind]}"
        digest = hashlib.blake2b(name.encode(), digest_size=16).digest()
        words = (*struct.unpack("<4I", digest), zlib.crc32(digest))
        return [word / 2**32 for word in words]


def damaged(frame: bytes, damage: float) -> bytes:
    position, flip = divmod(int(damage * len(frame) * 255), 255)
    changed = bytearray(frame)
    changed[position] ^= flip + 1
    return bytes(changed)
