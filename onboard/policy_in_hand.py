"""The policy for the steps that remain. It always has an input, whatever the solver does."""

import itertools
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.search_limits import has_few_dimensions
from uaro.policy import Policy, level_sizes

GROWN_NODES = 48  # a tree grows onboard only up to this size, which keeps a step short


@dataclass(frozen=True, eq=False)
class PolicyInHand:
    plan_policy: Policy
    k: int
    depth: int  # how many of the coming steps branch
    levels: tuple[Array, ...]  # the nodes of step k and of each later one

    @classmethod
    def at_start(cls, policy: Policy) -> "PolicyInHand":
        return cls(policy, 0, policy.depth, policy.nodes)

    @property
    def nodes(self) -> Array:
        return np.concatenate(self.levels)

    def unclipped_input(self, x: Array) -> Array:
        policy = self.plan_policy
        return np.asarray(self.levels[0][0] + policy.gains[self.k] @ (x - policy.reference[self.k]))

    def with_nodes(self, nodes: Array) -> "PolicyInHand":
        ends = itertools.accumulate(map(len, self.levels), initial=0)
        levels = tuple(nodes[first:last] for first, last in itertools.pairwise(ends))
        return PolicyInHand(self.plan_policy, self.k, self.depth, levels)

    def advanced(self, model: Model, x_next: Array, x: Array, u: Array, w: Array) -> "PolicyInHand":
        """The same control law one step on: its subtrees blended, and branching further."""
        policy, k, depth, levels = self.plan_policy, self.k + 1, self.depth, list(self.levels[1:])
        if depth:
            branching = policy.branchings[self.k]
            weights = branching.weights(branching.coordinates(x_next, x, u, w)[None])[0]
            for j in range(depth):
                levels[j] = (weights @ levels[j].reshape(len(weights), -1)).reshape(-1, len(u))
            depth -= 1
        grown = _grown_depth(model, policy, k, depth)
        for j in range(depth + 1, grown + 1):
            levels[j] = levels[j].repeat(
                len(levels[j - 1]) * policy.branchings[k + j - 1].branches, 0
            )
        return PolicyInHand(policy, k, grown, tuple(levels))


def most_nodes(model: Model, policy: Policy) -> int:
    """The largest that the policy in hand gets during a flight."""
    largest, depth = 0, policy.depth
    for k in range(model.horizon):
        largest = max(largest, sum(level_sizes(policy.branchings[k:], depth)))
        depth = _grown_depth(model, policy, k + 1, max(0, depth - 1))
    return largest


def _grown_depth(model: Model, policy: Policy, k: int, depth: int) -> int:
    """A tree grows only where its cases can tell its nodes apart: in few dimensions."""
    left = model.horizon - k
    while depth < min(policy.depth, left - 1) and has_few_dimensions(model, left):
        if (
            depth
            and sum(level_sizes(policy.branchings[k : k + depth + 1], depth + 1)) > GROWN_NODES
        ):
            break
        depth += 1
    return depth
