"""Walks from record to record in a log that has no checksums, and past its damage.

A record counts only if another starts where it ends. One that was cut short and has other bytes
behind it would otherwise be read, with those bytes as its values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

HEADER_BYTES = 3  # of a record, in both formats


class Framing(Protocol):
    def size_at(self, at: int) -> int:
        """Of the record that starts there, with its header. 0 if none can."""

    def has_header(self, at: int) -> bool:
        """Whether a record could start there, be its definition known or not."""

    def next_start(self, at: int, end: int) -> int:
        """The first place from `at` that is worth trying after damage, or `end`."""


@dataclass
class Damage:
    size_bytes: int = 0
    places: int = 0
    end: int = -1  # of the last place

    def add(self, start: int, end: int) -> None:
        if end > start:
            self.size_bytes += end - start
            self.places += start != self.end
            self.end = end


def walk(framing: Framing, at: int, end: int, damage: Damage) -> Iterator[tuple[int, int]]:
    """Where each record starts and ends. What lies between them is added to `damage`."""
    size_at, has_header, last = framing.size_at, framing.has_header, end - HEADER_BYTES
    while at <= last:
        following = at + size_at(at)
        if at < following <= end and (following > last or has_header(following)):
            yield at, following
        else:
            following = framing.next_start(at + 1, end)
            damage.add(at, following)
        at = following
    damage.add(at, end)
