"""Chance that is correlated in time: a first-order Gauss-Markov process on each of three axes."""

import math

import numpy as np

from hil.simulator.airframe import Vector

POINTS_PER_TIME_CONSTANT = 100
BATCH = 256


class GaussMarkov:
    """Its correlation over t is exp(−t / `time_s`). It is drawn on a grid of its own, so a value
    depends on the seed and the time alone. The time must not go back."""

    def __init__(self, deviation: float, time_s: float, rng: np.random.Generator) -> None:
        self._rng = rng
        self._grid_s = time_s / POINTS_PER_TIME_CONSTANT
        self._kept = math.exp(-1 / POINTS_PER_TIME_CONSTANT)
        self._fresh = deviation * math.sqrt(1 - self._kept**2)
        self._draws: list[list[float]] = []
        self._index = 0
        self._before: list[float] = (deviation * rng.normal(size=3)).tolist()
        self._after = self._following(self._before)

    def at(self, time_s: float) -> Vector:
        place = time_s / self._grid_s
        while place >= self._index + 1:
            self._index += 1
            self._before, self._after = self._after, self._following(self._after)
        share = place - self._index
        (x, y, z), (next_x, next_y, next_z) = self._before, self._after
        return x + share * (next_x - x), y + share * (next_y - y), z + share * (next_z - z)

    def _following(self, point: list[float]) -> list[float]:
        if not self._draws:
            self._draws = (self._fresh * self._rng.normal(size=(BATCH, 3))).tolist()
        return [self._kept * old + new for old, new in zip(point, self._draws.pop(), strict=True)]
