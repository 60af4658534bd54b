"""Watching the assumptions of a plan with constants, bias or noise: whether one bias and one set of
constants, with a start, disturbances and noise inside their sets, explain every measurement."""

from dataclasses import dataclass, replace

import numpy as np

from onboard.monitoring.inference import DEFAULT_TOLERANCE, Fit
from onboard.monitoring.monitor import Observation
from onboard.monitoring.restarts import Restarts
from onboard.solver.binding import Evidence, Solver, Step
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan, ranges

WIDENING = 20.0  # a set is named if it would explain the flight, were it this many times as wide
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
        self._exact, self._restarts = Fit.of(plan).exact, Restarts(plan, solver)
        unreached = 0.0 if plan.room is None else plan.room.unreached
        self._forgiven = self._exact + np.minimum(unreached, DEFAULT_TOLERANCE * ranges(plan))

    def start(self, x: Array) -> Observation:
        history = self._solver.typical.flat()[0]
        history[: len(x)] = x
        fault = self.explain(0, history).fault
        return Observation(np.zeros(0), np.zeros(len(x)), fault, False, fault)

    def explain(
        self, k: int, history: Array, last: Explanation | None = None, *, thorough: bool = True
    ) -> Explanation:
        """Of the measurements up to step k, and the inputs before it, in the lifted `history`."""
        evidence = Evidence(k, history, self._widened(None), self._forgiven if k else self._exact)
        centre = np.zeros(self._model.nx + self._model.horizon * self._model.nw)
        found, starts = self._solver.explain(evidence, centre if last is None else last.xi), 1
        if thorough and found.miss > 1:
            found, starts = self._restarts.search(evidence, found)
        if found.miss <= 1:
            return Explanation(found.xi, found.path, None)
        fault = "the first measurement" if k == 0 else f"the measurements up to step {k}"
        fault = f"nothing within the plan's sets explains {fault}"
        if thorough:
            fault += f" (none found from {starts} starts); {self._remedies(evidence, found.xi)}"
        return Explanation(found.xi, found.path, fault)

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
