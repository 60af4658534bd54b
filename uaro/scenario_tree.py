"""The scenario tree: each node has one input, and each step branches on what disturbed it.

A real disturbance falls between the branches, so a flight is at a blend of nodes. That makes the
tree a policy for every disturbance in W, and not only for those that it branches on.
"""

import math
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array


@dataclass(frozen=True, eq=False)
class Branching:
    """How one step branches.

    `reading @ (x_next, x, u, w)` gives the step's coordinates: w itself where the states reveal
    it, and otherwise its effect on the next state. `knots` are the branches' positions along
    each coordinate, and the step has one branch for each combination of them.
    """

    reading: Array
    knots: tuple[Array, ...]

    @property
    def branches(self) -> int:
        return math.prod(len(knots) for knots in self.knots)

    def coordinates(self, x_next: Array, x: Array, u: Array, w: Array) -> Array:
        return np.concatenate([x_next, x, u, w], axis=-1) @ self.reading.T

    def weights(self, z: Array, slope_along: int | None = None) -> Array:
        """The share of each branch at coordinates `z`, or its derivative along one of them."""
        shares = np.ones((len(z), 1))
        for index, knots in enumerate(self.knots):
            shares = blend(shares, _hats(knots, z[:, index], index == slope_along))
        return shares


def blend(nodes: Array, branches: Array) -> Array:
    """Shares of the next level's nodes. A node's children stand together."""
    count = nodes.shape[1] * branches.shape[1]
    return (nodes[:, :, None] * branches[:, None, :]).reshape(len(nodes), count)


def _hats(knots: Array, z: Array, slope: bool) -> Array:
    """Linear interpolation between knots, continued past the outer two."""
    rows = np.arange(len(z))
    left = np.searchsorted(knots[1:-1], z)
    width = knots[left + 1] - knots[left]
    fraction = 1 / width if slope else (z - knots[left]) / width
    shares = np.zeros((len(z), len(knots)))
    shares[rows, left] = -fraction if slope else 1 - fraction
    shares[rows, left + 1] = fraction
    return shares
