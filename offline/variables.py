"""A policy's free numbers as one vector: the nodes' inputs, then the gains that may move."""

import dataclasses

import numpy as np
import numpy.typing as npt

from offline.closed_loop import Gradients, Rollouts
from uaro.arrays import Array
from uaro.model import Model
from uaro.policy import Policy


class Variables:
    def __init__(self, model: Model, policy: Policy, free_gains: npt.NDArray[np.bool_]) -> None:
        self._policy, self.free_gains = policy, free_gains
        # Where an input is a mean of its nodes, bounding the nodes keeps it inside U.
        self.bounded = policy.averaged_inputs(model, policy.depth) & ~free_gains.any(axis=2)
        self.bounded |= ~model.inputs.wide
        sizes = [len(level) for level in policy.nodes]
        held = np.repeat(self.bounded, sizes, axis=0)
        loose = np.full(int(free_gains.sum()), np.inf)
        self.lower = np.r_[np.where(held, model.inputs.lower, -np.inf).ravel(), -loose]
        self.upper = np.r_[np.where(held, model.inputs.upper, np.inf).ravel(), loose]
        self._ends = np.cumsum([level.size for level in policy.nodes])

    def of(self, policy: Policy) -> Array:
        flat = [level.ravel() for level in policy.nodes]
        return np.asarray(
            np.clip(np.concatenate([*flat, policy.gains[self.free_gains]]), self.lower, self.upper)
        )

    def policy(self, vector: Array) -> Policy:
        *levels, free = np.split(vector, self._ends)
        gains = self._policy.gains.copy()
        gains[self.free_gains] = free
        nodes = tuple(level.reshape(-1, gains.shape[1]) for level in levels)
        return dataclasses.replace(self._policy, nodes=nodes, gains=gains)

    def jacobian(self, rollouts: Rollouts, gradients: Gradients) -> Array:
        """For each rollout, its gradient in the vector."""
        on_u = gradients.inputs
        blocks = [
            (rollouts.shares[k][:, :, None] * on_u[:, k, None, :]).reshape(len(on_u), level.size)
            for k, level in enumerate(self._policy.nodes)
        ]
        step, entry, state = np.nonzero(self.free_gains)
        offsets = rollouts.scenarios.xs[:, step, state] - self._policy.reference[step, state]
        return np.asarray(
            np.nan_to_num(np.hstack([*blocks, on_u[:, step, entry] * offsets]), posinf=0, neginf=0)
        )
