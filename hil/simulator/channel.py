"""One direction of an imperfect link, on the simulation's clock."""

import hashlib
import math
import struct
from collections import Counter, deque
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


@dataclass(frozen=True)
class Delivery(Generic[Item]):
    """`damage` in [0, 1) picks the byte that is changed, and how; None leaves the frame whole."""

    arrival_us: int
    item: Item
    damage: float | None


class Channel(Generic[Item]):
    def __init__(self, faults: Faults, seed: str) -> None:
        self.cut_until_us: float = 0
        self._faults = faults
        self._seed = seed
        self._in_transit: deque[Delivery[Item]] = deque()
        self._busy_until_us = 0.0
        self._counted_us = 0
        self._counts: Counter[int] = Counter()

    @property
    def next_us(self) -> float:
        return self._in_transit[0].arrival_us if self._in_transit else math.inf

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
        lost, damaged, damage, jitter = self._draw(now_us, kind)
        if lost < faults.loss or now_us < self.cut_until_us:
            return
        arrival_us = math.ceil(sent_us + (faults.delay_s + jitter * faults.jitter_s) * 1e6)
        if self._in_transit:
            arrival_us = max(arrival_us, self._in_transit[-1].arrival_us)
        self._in_transit.append(
            Delivery(arrival_us, item, damage if damaged < faults.corrupt else None)
        )

    def arrived(self, now_us: int) -> list[Delivery[Item]]:
        deliveries = []
        while self.next_us <= now_us:
            deliveries.append(self._in_transit.popleft())
        return deliveries

    def _draw(self, now_us: int, kind: int) -> list[float]:
        """Four uniform numbers. A frame's fate does not depend on what other frames were sent."""
        if not (self._faults.loss or self._faults.corrupt or self._faults.jitter_s):
            return [0.0] * 4
        if now_us != self._counted_us:
            self._counted_us = now_us
            self._counts.clear()
        self._counts[kind] += 1
        name = f"{self._seed} {now_us} {kind} {self._counts[kind]}"
        digest = hashlib.blake2b(name.encode(), digest_size=16).digest()
        return [word / 2**32 for word in struct.unpack("<4I", digest)]


def damaged(frame: bytes, damage: float) -> bytes:
    position, flip = divmod(int(damage * len(frame) * 255), 255)
    changed = bytearray(frame)
    changed[position] ^= flip + 1
    return bytes(changed)
