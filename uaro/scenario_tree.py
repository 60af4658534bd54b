"""The scenario tree: each node has one input, and each step branches on what disturbed it.

A real disturbance falls between the branches, so a flight is at a blend of nodes. That makes the
tree a policy for every disturbance in W, and not only for those that it branches on.
"""

import math
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """The branches along one coordinate, blended as a B-spline over `knots`.

    Two branches (degree 1) stand at the ends. Interior branches make it quadratic, which follows
    a curved optimum far better than straight pieces do and leaves the search no kinks.
    """

    knots: Array
    degree: int = 1

    @property
    def branches(self) -> int:
        return len(self.knots) + self.degree - 1

    def shares(self, z: Array) -> Array:
        """Each branch's share at `z`. The outer pieces continue outward."""
        knots = self.knots
        if self.branches == 2:
            last = (z - knots[0]) / (knots[1] - knots[0])
            return np.column_stack([1 - last, last])
        rows, piece = np.arange(len(z)), np.searchsorted(knots[1:-1], z)
        left, right = knots[piece], knots[piece + 1]
        shares = np.zeros((len(z), self.branches))
        if self.degree == 1:
            shares[rows, piece + 1] = last = (z - left) / (right - left)
            shares[rows, piece] = 1 - last
            return shares
        before = knots[np.maximum(piece - 1, 0)]
        after = knots[np.minimum(piece + 2, len(knots) - 1)]
        first = (z - right) ** 2 / (right - before) / (right - left)
        last = (z - left) ** 2 / (after - left) / (right - left)
        shares[rows, piece], shares[rows, piece + 2] = first, last
        shares[rows, piece + 1] = 1 - first - last
        return shares


@dataclass(frozen=True, eq=False)
class Branching:
    """How one step branches.

    `reading @ (x_next, x, u, w)` gives the step's coordinates: w itself where the states reveal
    it, and otherwise the next state along the directions that w moves it in. The step has one
    branch for each combination of its axes' branches.
    """

    reading: Array
    axes: tuple[Axis, ...]

    @property
    def branches(self) -> int:
        return math.prod(axis.branches for axis in self.axes)

    def coordinates(self, x_next: Array, x: Array, u: Array, w: Array) -> Array:
        return np.concatenate([x_next, x, u, w], axis=-1) @ self.reading.T

    def weights(self, z: Array) -> Array:
        """The share of each branch at coordinates `z`."""
        shares = np.ones((len(z), 1))
        for index, axis in enumerate(self.axes):
            shares = blend(shares, axis.shares(z[:, index]))
        return shares


def blend(nodes: Array, branches: Array) -> Array:
    """Shares of the next level's nodes. A node's children stand together."""
    count = nodes.shape[1] * branches.shape[1]
    return (nodes[:, :, None] * branches[:, None, :]).reshape(len(nodes), count)
