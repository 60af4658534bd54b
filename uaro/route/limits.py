"""What a route may ask of the vehicle: a cone of thrust vectors, between two sizes."""

import math
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array

GRAVITY = 9.81  # m/s²


@dataclass(frozen=True)
class Limits:
    lean_rad: float
    least_thrust: float  # m/s²
    most_thrust: float

    def clipped(self, u: Array) -> Array:
        """`u` within the limits. The height has the first claim, as it has in an autopilot."""
        lift = min(max(GRAVITY + u[2], self.least_thrust), self.most_thrust)
        room, level = self.level_room(lift), math.hypot(u[0], u[1])
        if level <= room and lift == GRAVITY + u[2]:
            return u
        share = room / level if level > room else 1.0
        return np.array([share * u[0], share * u[1], lift - GRAVITY])

    def level_room(self, lift: float) -> float:
        return min(lift * math.tan(self.lean_rad), math.sqrt(self.most_thrust**2 - lift**2))


def demanded(level: Array, lowest: Array, highest: Array) -> tuple[Array, Array, Array]:
    """The most lean, and the least and most thrust, for these level sizes and heights."""
    return np.arctan2(level, GRAVITY + lowest), GRAVITY + lowest, np.hypot(level, GRAVITY + highest)
