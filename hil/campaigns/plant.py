"""The plan's model as a plant, which may answer with any root of implicit dynamics."""

import numpy as np

from hil.campaigns.space_filling import fill
from uaro.arrays import Array, Indices
from uaro.evaluation import Evaluator
from uaro.model import Model

# Newton's starts are our own, so that a root which the planner's starts miss can still be found.
ROOT_STARTS = 96
SAME_ROOT = 1e-6


class Plant:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._evaluator = Evaluator(model)
        self._starts = [
            None if item.states is None else fill(item.states, ROOT_STARTS)
            for item in model.transitions
        ]

    def outputs(self, xs: Array, us: Array, ws: Array) -> Array:
        """For each trajectory, the cost and then the constraints."""
        return self._evaluator.outputs(xs, us, ws)

    def follow(self, k: int, x: Array, u: Array, ws: Array, near: Array | None = None) -> Array:
        """One next state for each of `ws`: the root reached from that row of `near`, or NaN."""
        xs, us = np.tile(x, (len(ws), 1)), np.tile(u, (len(ws), 1))
        if near is None or self.model.transition(k).states is None:
            return self._evaluator.step(k, xs, us, ws)
        return self._evaluator.newton(k, xs, us, ws, near)

    def successors(
        self, k: int, x: Array, u: Array, ws: Array, starts: int = ROOT_STARTS
    ) -> tuple[Indices, Array]:
        """Every next state found for any of `ws`, sorted, and the row of `ws` that leads to it."""
        guesses = self._starts[self.model.schedule[k]]
        if guesses is None:
            return np.arange(len(ws)), self.follow(k, x, u, ws)
        guesses = np.vstack([x, guesses[:starts]])
        rows = np.repeat(np.arange(len(ws)), len(guesses))
        roots = self.follow(k, x, u, ws[rows], np.tile(guesses, (len(ws), 1)))
        found = np.isfinite(roots).all(axis=1)
        keys = np.column_stack([rows, np.round(roots / SAME_ROOT) + 0.0])[found]
        first = np.unique(keys, axis=0, return_index=True)[1]
        return rows[found][first], roots[found][first]

    def step(self, k: int, x: Array, u: Array, w: Array, root: float) -> Array:
        """The next state. `root`, from 0 up to 1, chooses among several; NaN if there is none."""
        states = self.successors(k, x, u, w[None])[1]
        if not len(states):
            return np.full(self.model.nx, np.nan)
        return np.asarray(states[int(root * len(states))])
