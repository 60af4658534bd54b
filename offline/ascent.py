"""Sign-based gradient ascent inside a convex set, for a batch of points at once.

It needs no line search and no scale: a move grows while its gradient keeps its sign, and shrinks
to the secant's zero when the gradient reverses. A box adapts coordinate by coordinate.
"""

import numpy as np

from uaro.arrays import Array, Indices
from uaro.sets import Box, ConvexSet

SMALLEST_MOVE = 1e-8


class Ascent:
    def __init__(self, region: ConvexSet, points: Array, first: float | Array) -> None:
        """`points` is (batch, steps, dimension), and `first` the first move in unit coordinates."""
        self._region, self._box = region, isinstance(region, Box)
        self._size = np.full(points.shape if self._box else (*points.shape[:2], 1), first)
        self._moved, self._slope = np.zeros(points.shape), np.zeros(points.shape)

    def _sum(self, values: Array) -> Array:
        return values if self._box else values.sum(axis=-1, keepdims=True)

    def move(self, going: Indices, points: Array, gradient: Array) -> Array:
        """Move the batch's `going` points in place; returns the gain that the gradient promises."""
        region, moved = self._region, self._moved[going]
        if not region.wide.any():
            return np.zeros(len(going))
        v, slope = region.to_unit(points), gradient @ region.axes
        before, now = self._sum(self._slope[going] * moved), self._sum(slope * moved)
        secant = np.clip(now / np.where(now < 0, now - before, -1.0), 0.05, 0.8)
        length = np.sqrt(self._sum(moved**2))
        size = np.where(now < 0, length * secant, self._size[going] * np.where(now > 0, 1.4, 1.0))
        size = np.clip(size, SMALLEST_MOVE, 2.0 if self._box else 20.0)
        norm = np.sqrt(self._sum(slope**2))
        target = region.project_unit(v + size * slope / np.where(norm > 0, norm, 1.0))
        self._size[going], self._moved[going], self._slope[going] = size, target - v, slope
        points[:] = region.from_unit(target)
        return np.asarray(((target - v) * slope).sum(axis=(1, 2)))
