"""Smooth, bounded chance: sums of sines, whose value depends on the seed and the time alone."""

import math
from collections.abc import Sequence

import numpy as np

from hil.simulator.airframe import Vector

PERIOD_SPREAD = 0.25  # so that no two axes or seeds move together


class Waves:
    """On each of three axes, one sine for each (amplitude, period in seconds)."""

    def __init__(self, parts: Sequence[tuple[float, float]], rng: np.random.Generator) -> None:
        def drawn(amplitude: float, period_s: float) -> tuple[float, float, float]:
            stretch = rng.uniform(1 - PERIOD_SPREAD, 1 + PERIOD_SPREAD)
            return amplitude, math.tau / (stretch * period_s), rng.uniform(0, math.tau)

        self._axes = [[drawn(*part) for part in parts if part[0]] for _ in range(3)]

    def at(self, time_s: float) -> Vector:
        x, y, z = (sum(a * math.sin(w * time_s + p) for a, w, p in axis) for axis in self._axes)
        return x, y, z

    def rate_at(self, time_s: float) -> Vector:
        x, y, z = (sum(a * w * math.cos(w * time_s + p) for a, w, p in axis) for axis in self._axes)
        return x, y, z
