"""A policy's free numbers: the nodes' inputs, then the gains that may move.

Each variable adds to one entry of the inputs, times a coefficient that depends on the scenario: a
node's share, or a measurement's deviation. So the model need only give derivatives in the inputs.
"""

import dataclasses

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.policy import Policy
from uaro.worst_case.closed_loop import Slopes

# In an input's sizes for a usual deviation. Early states move together, so larger gains cancel each
# other in the model, and in flight they only amplify a sensor's error.
MOST_GAIN = 2.0


class Variables:
    def __init__(self, model: Model, policy: Policy, free_gains: npt.NDArray[np.bool_]) -> None:
        self.free_gains, self._readout = free_gains, model.layout.readout
        self._believed = model.layout.believed
        # Where an input is a mean of its nodes, bounding the nodes keeps it inside U.
        self.averaged = policy.averaged_inputs(model, policy.depth) & ~free_gains.any(axis=2)
        self.averaged |= ~model.inputs.wide
        widths = [len(level) for level in policy.nodes]
        bounded = np.repeat(self.averaged, widths, axis=0)
        self._lower = np.where(bounded, model.inputs.lower, -np.inf).ravel()
        self._upper = np.where(bounded, model.inputs.upper, np.inf).ravel()
        self._level_ends = np.cumsum(widths[:-1], dtype=int)
        self.tree_nodes = sum(widths[: policy.depth + 1])
        self.node_count = sum(widths) * model.nu
        self.gain_steps, gain_inputs, self.gain_states = np.nonzero(free_gains)
        entries = np.arange(model.horizon * model.nu).reshape(model.horizon, model.nu)
        self.entries = np.r_[
            np.repeat(entries, widths, axis=0).ravel(), entries[self.gain_steps, gain_inputs]
        ]

    def __len__(self) -> int:
        return len(self.entries)

    def coefficients(self, policy: Policy, slopes: Slopes) -> Array:
        """For each case, how much of each variable reaches its entry of the inputs."""
        measured = (slopes.states[:, :-1] - policy.reference) @ self._readout.T
        deviations = measured[:, self.gain_steps, self.gain_states]
        return np.hstack([slopes.shares.repeat(policy.gains.shape[1], axis=1), deviations])

    def room(self, policy: Policy, reach: Array) -> tuple[Array, Array]:
        """How far each variable may move down and up. `reach` is its longest step."""
        nodes = np.concatenate(policy.nodes).ravel()
        gains = (policy.gains @ self._believed)[self.free_gains]
        most = np.maximum(MOST_GAIN * reach[self.node_count :], np.abs(gains))
        down = np.r_[self._lower - nodes, -most - gains]
        return np.maximum(down, -reach), np.minimum(np.r_[self._upper - nodes, most - gains], reach)

    def moved(self, policy: Policy, step: Array) -> Policy:
        nodes = np.concatenate(policy.nodes)
        flat = np.clip(nodes.ravel() + step[: self.node_count], self._lower, self._upper)
        change = np.zeros(self.free_gains.shape)
        change[self.free_gains] = step[self.node_count :]
        gains = policy.gains + change @ self._readout
        levels = tuple(np.split(flat.reshape(nodes.shape), self._level_ends))
        return dataclasses.replace(policy, nodes=levels, gains=gains)


def recentred(policy: Policy, reference: Array) -> Policy:
    """The same control law, written about another reference trajectory."""
    shifts = np.einsum("kux,kx->ku", policy.gains, reference - policy.reference)
    nodes = tuple(level + shift for level, shift in zip(policy.nodes, shifts, strict=True))
    return dataclasses.replace(policy, nodes=nodes, reference=reference)
