"""The plan's model as a plant, which may answer with any root of implicit dynamics."""

import casadi as ca
import numpy as np

from hil.campaigns.space_filling import fill
from uaro.arrays import Array, Indices
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import Flow, Model

# Newton's starts are our own, so that a root which the planner's starts miss can still be found.
ROOT_STARTS = 96
SAME_ROOT = 1e-6
FINE_POINTS = 200  # of a step, at which path constraints are checked


class Plant:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._evaluator = Evaluator(model)
        self._starts = [
            None if item.states is None else fill(item.states, ROOT_STARTS)
            for item in model.transitions
        ]
        self._fine = [_fine_path(model, item.flow) for item in model.transitions if item.flow]

    def peaks(self, xs: Array, us: Array, ws: Array) -> Array:
        """By step, the highest value of each path constraint on a fine grid."""
        fine = [self._fine[index] for index in self.model.schedule]
        values = [f(x, u, w)[1].full() for f, x, u, w in zip(fine, xs[:-1], us, ws, strict=True)]
        return np.array([part.max(axis=1) for part in values])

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


def _fine_path(model: Model, flow: Flow) -> ca.Function:
    """(x, u, w) to the states on the grid, and the path constraints at both ends of each piece."""
    assert model.path is not None
    x, u, w = (ca.SX.sym("s", size) for size in (model.nx, model.nu, model.nw))
    f, h = ca.Function("f", [x, u, w], [flow.ode(x, u, w)]), flow.seconds / FINE_POINTS
    k1 = f(x, u, w)
    k2 = f(x + h / 2 * k1, u, w)
    k3 = f(x + h / 2 * k2, u, w)
    after = x + h / 6 * (k1 + 2 * (k2 + k3) + f(x + h * k3, u, w))
    values = ca.horzcat(*(model.path(state, u) for state in (x, after)))
    return ca.Function("piece", [x, u, w], [after, values]).mapaccum(FINE_POINTS)
