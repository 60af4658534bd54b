"""The policy for the steps that remain. It always has an input, whatever the solver does."""

from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array
from uaro.policy import Policy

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
        ends = np.cumsum([len(level) for level in self.levels[:-1]], dtype=int)
        return PolicyInHand(self.plan_policy, self.k, self.depth, tuple(np.split(nodes, ends)))

    def advanced(self, x_next: Array, x: Array, u: Array, w: Array) -> "PolicyInHand":
        """The same control law one step on: its subtrees blended, and branching further."""
        policy, k, depth, levels = self.plan_policy, self.k + 1, self.depth, list(self.levels[1:])
        if depth:
            branching = policy.branchings[self.k]
            weights = branching.weights(branching.coordinates(x_next, x, u, w)[None])[0]
            for j in range(depth):
                levels[j] = (weights @ levels[j].reshape(len(weights), -1)).reshape(-1, len(u))
            depth -= 1
        while depth < min(policy.depth, len(levels) - 1):
            count = len(levels[depth]) * policy.branchings[k + depth].branches
            if depth and count + sum(map(len, levels[: depth + 1])) > GROWN_NODES:
                break
            depth += 1
            levels[depth] = levels[depth].repeat(count, axis=0)
        return PolicyInHand(policy, k, depth, tuple(levels))
