"""What a vehicle has said that bears on the truth of its position."""

from collections import deque
from dataclasses import dataclass

from firmware_bridge.estimate import Estimate
from firmware_bridge.frames import Position, Vector

MAX_JERK_M_S3 = 200.0
# ArduCopter tells of a change of estimator only in a text. PX4 counts its resets in ODOMETRY.
_RESET_TEXTS = ("lane switch", "primary changed")


@dataclass(frozen=True)
class Evidence:
    """`resets_s` are the times at which a reset was announced, which may be a second after it."""

    positions: deque[Position]
    estimates: deque[Estimate]
    resets_s: deque[float]

    def with_room(self, most: int | None) -> "Evidence":
        """A copy that keeps so many of each."""
        parts = deque(self.positions, most), deque(self.estimates, most)
        return Evidence(*parts, deque(self.resets_s, most))


def announces_reset(text: str) -> bool:
    return "EKF" in text and any(words in text for words in _RESET_TEXTS)


def unexplained(old: Position, new: Position) -> Vector:
    """The part of the way between two positions that their velocities do not account for."""
    gap_s = new.time_s - old.time_s
    rows = zip(old.metres, new.metres, old.velocity_m_s, new.velocity_m_s, strict=True)
    north, east, down = (to - start - gap_s * (v + next_v) / 2 for start, to, v, next_v in rows)
    return north, east, down


def blur_m(old: Position, new: Position) -> float:
    """How much of that may be the trapezoid's own error."""
    return MAX_JERK_M_S3 * (new.time_s - old.time_s) ** 3 / 12
