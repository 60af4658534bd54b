"""The control law that a plan's bound is about.

    u_k = clip(blend of the nodes' inputs at step k + K_k (x_k − x̄_k))

x is the measurement, or an observer's estimate: see uaro/modelling/observing.py.
Steps 0 … `depth` have a level of the scenario tree each. Later steps have a single node, so the
state feedback closes the horizon.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, finite_array
from uaro.modelling.hidden import Hidden
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.scenario_tree import Axis, Branching, blend
from uaro.sets import Box


@dataclass(frozen=True, eq=False)
class Policy:
    branchings: tuple[Branching, ...]  # for every step but the last; onboard uses those past depth
    depth: int
    nodes: tuple[Array, ...]  # for each step, (nodes, nu)
    gains: Array  # (N, nu, nx)
    reference: Array  # (N, nx)

    def unclipped_input(self, k: int, x: Array, shares: Array) -> Array:
        """Inputs at step k, for states `x` whose `shares` of that step's nodes are known."""
        return np.asarray(shares @ self.nodes[k] + (x - self.reference[k]) @ self.gains[k].T)

    def next_shares(
        self, k: int, shares: Array, x_next: Array, x: Array, u: Array, w: Array
    ) -> Array:
        if k >= self.depth:
            return np.ones((len(shares), 1))
        branching = self.branchings[k]
        return blend(shares, branching.weights(branching.coordinates(x_next, x, u, w)))

    def advanced(self, x_next: Array, x: Array, u: Array, w: Array) -> "Policy":
        """The same law for the steps after the first, which went so: its subtrees blended."""
        (shares,) = self.next_shares(0, np.ones((1, 1)), *(at[None] for at in (x_next, x, u, w)))
        blended = tuple(
            (shares @ level.reshape(len(shares), -1)).reshape(-1, len(u))
            for level in self.nodes[1 : self.depth + 1]
        )
        nodes, depth = blended + self.nodes[self.depth + 1 :], max(0, self.depth - 1)
        return Policy(self.branchings[1:], depth, nodes, self.gains[1:], self.reference[1:])

    def deepened(self, depth: int) -> "Policy":
        """The same law, on a tree that branches for `depth` steps."""
        if depth == self.depth:
            return self
        levels = zip(self.nodes, level_sizes(self.branchings, depth), strict=True)
        nodes = tuple(level.repeat(size // len(level), axis=0) for level, size in levels)
        return replace(self, depth=depth, nodes=nodes)

    def with_nodes(self, nodes: Array) -> "Policy":
        """With the inputs `nodes`, a row for each node of each step in turn."""
        ends = itertools.accumulate(map(len, self.nodes), initial=0)
        levels = tuple(nodes[first:last] for first, last in itertools.pairwise(ends))
        return Policy(self.branchings, self.depth, levels, self.gains, self.reference)

    def along(self, model: Model, xs: Array, ws: Array) -> Paths:
        """These trajectories, with the inputs that the policy gives on them."""
        us, shares = np.empty((*ws.shape[:2], model.nu)), np.ones((len(ws), 1))
        for k in range(model.horizon):
            us[:, k] = model.inputs.project(self.unclipped_input(k, xs[:, k], shares))
            shares = self.next_shares(k, shares, xs[:, k + 1], xs[:, k], us[:, k], ws[:, k])
        return Paths(xs, us, ws)

    def averaged_inputs(self, model: Model, depth: int) -> npt.NDArray[np.bool_]:
        """By step and input: whether, for every disturbance, it is a mean of that step's nodes,
        in a tree that branches for `depth` steps."""
        averaged = np.asarray(~self.gains.any(axis=2))
        for k, branching in enumerate(self.branchings[:depth]):
            if not isinstance(model.disturbances, Box) or branching.reading[:, : -model.nw].any():
                averaged[k + 1 : depth + 1] = False
        return averaged

    def lifted(self, hidden: Hidden) -> "Policy":
        """The same law, as one of a lifted model's states."""
        reference = self.reference @ hidden.believed.T
        own = np.eye(2 * hidden.nx + self.gains.shape[1] + hidden.nw)[self._own_columns(hidden)]
        branchings = tuple(Branching(item.reading @ own, item.axes) for item in self.branchings)
        return Policy(branchings, self.depth, self.nodes, self.gains @ hidden.readout, reference)

    def lowered(self, hidden: Hidden) -> "Policy":
        """A lifted model's law, which reads only measurements, as one of those."""
        own = self._own_columns(hidden)
        branchings = tuple(Branching(item.reading[:, own], item.axes) for item in self.branchings)
        gains, reference = self.gains @ hidden.believed, self.reference @ hidden.readout.T
        return Policy(branchings, self.depth, self.nodes, gains, reference)

    def _own_columns(self, hidden: Hidden) -> npt.NDArray[np.bool_]:
        """Of a lifted (x_next, x, u, w)."""
        x, w = np.arange(hidden.nx) < hidden.states, np.arange(hidden.nw) < hidden.disturbances
        return np.concatenate([x, x, np.ones(self.gains.shape[1], bool), w])

    def to_json(self) -> dict[str, Any]:
        return {
            "branchings": [
                {
                    "reading": item.reading.tolist(),
                    "axes": [{"knots": a.knots.tolist(), "degree": a.degree} for a in item.axes],
                }
                for item in self.branchings
            ],
            "depth": self.depth,
            "nodes": [level.tolist() for level in self.nodes],
            "gains": self.gains.tolist(),
            "reference": self.reference.tolist(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any], steps: int, nx: int, nu: int, nw: int) -> "Policy":
        """ValueError unless every size fits the model: C code will index by them."""
        branchings = []
        for item in data["branchings"]:
            axes = tuple(
                Axis(finite_array(axis["knots"], "knots").reshape(-1), axis["degree"])
                for axis in item["axes"]
            )
            for axis in axes:
                if (
                    axis.degree not in (1, 2)
                    or len(axis.knots) < 2
                    or min(np.diff(axis.knots)) <= 0
                ):
                    raise ValueError("its branches are out of order")
            reading = finite_array(item["reading"], "reading")
            branchings.append(Branching(reading.reshape(len(axes), 2 * nx + nu + nw), axes))
        depth = data["depth"]
        if len(branchings) != steps - 1 or depth not in range(steps) or len(data["nodes"]) != steps:
            raise ValueError("its tree does not match its horizon")
        sizes = level_sizes(tuple(branchings), depth)
        return cls(
            tuple(branchings),
            depth,
            tuple(
                finite_array(level, "nodes").reshape(size, nu)
                for level, size in zip(data["nodes"], sizes, strict=True)
            ),
            finite_array(data["gains"], "gains").reshape(steps, nu, nx),
            finite_array(data["reference"], "reference").reshape(steps, nx),
        )


def level_sizes(branchings: tuple[Branching, ...], depth: int) -> list[int]:
    """The number of nodes at each step."""
    sizes = [1]
    for k, branching in enumerate(branchings):
        sizes.append(sizes[-1] * branching.branches if k < depth else 1)
    return sizes
