"""A policy flown on the model under many scenarios at once, and the gradients of the outcome.

An outcome is a vector of rows: the cost, the constraints, and how far each input passes its
upper and its lower limit.
"""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from offline.scenarios import Scenarios
from uaro.arrays import Array, Indices
from uaro.evaluation import Evaluator
from uaro.model import Model
from uaro.policy import Policy

COST = 0


class OutOfTime(Exception):
    """The time limit has passed. The planner answers with what it has checked so far."""


@dataclass(frozen=True, eq=False)
class Rollouts:
    scenarios: Scenarios
    us: Array
    shares: list[Array]
    rows: Array  # infinite where the model gives no finite value

    def at(self, rows: Indices) -> Array:
        """One row of each rollout."""
        return self.rows[np.arange(len(rows)), rows]


@dataclass(frozen=True, eq=False)
class Gradients:
    """For each rollout, the gradient of one number in everything that can move."""

    states: Array  # the costates, (B, N+1, nx)
    inputs: Array  # (B, N, nu)
    disturbances: Array  # (B, N, nw)


def row_steps(model: Model) -> Indices:
    """For each row, the step whose state decides it."""
    inputs = np.arange(model.horizon).repeat(model.nu)
    return np.concatenate([[model.horizon], model.constraint_steps, inputs, inputs]).astype(np.intp)


class ClosedLoop:
    def __init__(self, evaluator: Evaluator, clip: bool = False, deadline: float = np.inf) -> None:
        """With `clip`, inputs saturate as in flight. Without, their limits are smooth rows."""
        self.evaluator, self.model = evaluator, evaluator.model
        self.clip, self.deadline = clip, deadline
        self.outputs = 1 + len(self.model.constraints)
        self.row_steps = row_steps(self.model)
        box = self.model.inputs
        self._input_scale = np.where(box.wide, np.diag(box.axes), 1.0)

    def saturated(self) -> "ClosedLoop":
        return ClosedLoop(self.evaluator, True, self.deadline)

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def input(self, policy: Policy, k: int, x: Array, shares: Array) -> Array:
        u = policy.unclipped_input(k, x, shares)
        return self.model.inputs.project(u) if self.clip else u

    def run(self, policy: Policy, scenarios: Scenarios) -> Rollouts:
        self.check_time()
        model, ws = self.model, scenarios.ws
        xs = scenarios.xs.copy()
        us = np.empty((len(ws), model.horizon, model.nu))
        shares = [np.ones((len(ws), 1))]
        x = xs[:, 0]
        for k in range(model.horizon):
            us[:, k] = u = self.input(policy, k, x, shares[k])
            xs[:, k + 1] = x_next = self.evaluator.step(k, x, u, ws[:, k], xs[:, k + 1])
            shares.append(policy.next_shares(k, shares[k], x_next, x, u, ws[:, k]))
            x = x_next
        flat = len(ws), model.horizon * model.nu
        over = ((us - model.inputs.upper) / self._input_scale).reshape(flat)
        under = ((model.inputs.lower - us) / self._input_scale).reshape(flat)
        rows = np.hstack([self.evaluator.outputs(xs, us, ws), over, under])
        rows[np.isnan(rows)] = np.inf
        rows[~np.isfinite(xs).all(axis=(1, 2)), COST] = np.inf
        return Rollouts(dataclasses.replace(scenarios, xs=xs), us, shares, rows)

    def row_gradients(self, policy: Policy, rollouts: Rollouts, rows: Indices) -> Gradients:
        weights = np.zeros_like(rollouts.rows)
        weights[np.arange(len(rows)), rows] = 1.0
        xs, ws = rollouts.scenarios.xs, rollouts.scenarios.ws
        on_x, on_u, on_w = self.evaluator.outputs_adjoint(
            xs, rollouts.us, ws, weights[:, : self.outputs]
        )
        over, under = np.split(weights[:, self.outputs :], 2, axis=1)
        on_u += (over - under).reshape(on_u.shape) / self._input_scale
        return self.propagate(policy, rollouts, Gradients(on_x, on_u, on_w))

    def propagate(self, policy: Policy, rollouts: Rollouts, direct: Gradients) -> Gradients:
        """Add to the `direct` gradients what flows back through the dynamics and the policy."""
        model, xs, ws = self.model, rollouts.scenarios.xs, rollouts.scenarios.ws
        on_x, on_u, on_w = direct.states, direct.inputs, direct.disturbances
        on_shares = np.zeros((len(xs), 1))
        for k in reversed(range(model.horizon)):
            step = xs[:, k], rollouts.us[:, k], ws[:, k]
            if k < policy.depth:
                branching = policy.branchings[k]
                z = branching.coordinates(xs[:, k + 1], *step)
                children = on_shares.reshape(len(xs), len(policy.nodes[k]), branching.branches)
                on_branches = np.einsum("bn,bnc->bc", rollouts.shares[k], children)
                on_shares = np.einsum("bnc,bc->bn", children, branching.weights(z))
                for j, reading in enumerate(branching.reading):
                    on_z = (on_branches * branching.weights(z, j)).sum(axis=1, keepdims=True)
                    parts = np.split(on_z * reading, np.cumsum([model.nx, model.nx, model.nu]), 1)
                    on_x[:, k + 1] += parts[0]
                    on_x[:, k] += parts[1]
                    on_u[:, k] += parts[2]
                    on_w[:, k] += parts[3]
            else:
                on_shares = np.zeros_like(rollouts.shares[k])
            by_x, by_u, by_w = self.evaluator.step_adjoint(k, *step, xs[:, k + 1], on_x[:, k + 1])
            on_u[:, k] += by_u
            on_w[:, k] += by_w
            if self.clip:
                on_u[:, k] *= (step[1] > model.inputs.lower) & (step[1] < model.inputs.upper)
            on_x[:, k] += by_x + on_u[:, k] @ policy.gains[k]
            on_shares += on_u[:, k] @ policy.nodes[k].T
        for gradient in (on_x, on_u, on_w):
            gradient[~np.isfinite(gradient)] = 0.0
        return direct
