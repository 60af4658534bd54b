"""Watching the assumptions of a plan with constants, bias or noise: whether one bias and one set of
constants, with a start, disturbances and noise inside their sets, explain every measurement."""

from dataclasses import dataclass, replace

import numpy as np

from onboard.monitor import Observation, exact_misses
from onboard.solver.binding import Evidence, Fitted, Solver, Step
from uaro.arrays import Array
from uaro.paths import Paths
from uaro.plan import Plan

WIDENING = 20.0  # a set is named if it would explain the flight, were it this many times as wide
NEAR_MISS = 500.0  # times what is forgiven: a fit that ends further off is not begun again
MOST_CORNERS = 16
SET_NAMES = {
    "start": "the start",
    "disturbances": "W",
    "constants": "the constants",
    "bias": "the bias",
    "noise": "the noise",
}


@dataclass(frozen=True, eq=False)
class Explanation:
    """One of the ways in which the flight may have gone; with a `fault`, the nearest to one."""

    xi: Array
    path: Paths  # of the lifted model
    fault: str | None


class SetMonitor:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._solver = plan.model.lifted, solver
        self._exact, constants = exact_misses(plan), plan.model.constants
        corners = np.zeros((0, 0)) if constants is None else constants.to_unit(constants.extremes())
        self._corners = np.random.default_rng(0).permutation(corners)[:MOST_CORNERS]

    def start(self, x: Array) -> Observation:
        history = self._solver.typical.flat()[0]
        history[: len(x)] = x
        fault = self.explain(0, history).fault
        return Observation(np.zeros(0), np.zeros(len(x)), fault is None, False, fault)

    def explain(
        self, k: int, history: Array, last: Explanation | None = None, *, thorough: bool = True
    ) -> Explanation:
        """Of the measurements up to step k, and the inputs before it, in the lifted `history`."""
        evidence = Evidence(k, history, self._widened(None), self._exact)
        centre = np.zeros(self._model.nx + self._model.horizon * self._model.nw)
        found = self._solver.explain(evidence, centre if last is None else last.xi)
        if thorough and 1 < found.miss < NEAR_MISS:
            found = self._with_other_constants(evidence, found)
        if found.miss <= 1:
            return Explanation(found.xi, found.path, None)
        fault = "the first measurement" if k == 0 else f"the measurements up to step {k}"
        fault = f"nothing within the plan's sets explains {fault}"
        if thorough:
            fault += f"; {self._remedies(evidence, found.xi)}"
        return Explanation(found.xi, found.path, fault)

    def _with_other_constants(self, evidence: Evidence, best: Fitted) -> Fitted:
        """The fit is local, and a constant times a state's error gives it false floors. With the
        constants held it has none to speak of, so it begins again from each of their corners."""
        at = self._model.layout.places["constants"]
        for corner in self._corners:
            start = np.concatenate([best.xi[: at.start], corner, best.xi[at.stop :]])
            held = self._solver.explain(replace(evidence, held=True), start)
            best = min(best, self._solver.explain(evidence, held.xi), key=lambda fit: fit.miss)
            if best.miss <= 1:
                break
        return best

    def _remedies(self, evidence: Evidence, xi: Array) -> str:
        enough = [
            words
            for name, words in SET_NAMES.items()
            if ((widening := self._widened(name)) > 1).any()
            and self._solver.explain(replace(evidence, widening=widening), xi).miss <= 1
        ]
        if not enough:
            return f"nor would any one of them, {WIDENING:g} times as wide"
        return f"widening {' or '.join(enough)} would"

    def _widened(self, name: str | None) -> Array:
        return np.concatenate(self._model.layout.factors({name: WIDENING} if name else {}))

    def fit(self, step: Step) -> Array:
        """A part of a step shows too little of its disturbance through the noise."""
        return self._model.disturbances.centre[: self._model.layout.disturbances]
