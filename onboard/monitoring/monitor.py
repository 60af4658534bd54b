"""Watching the guarantee's assumptions: whether one start, with disturbances, constants, a bias and
noise inside their sets, explains the measurements.

Where states are measured exactly, each step stands alone. Otherwise the whole flight is fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from onboard.monitoring import inference
from onboard.monitoring.diagnosis import ByTolerance, ByWidening, Diagnosis, Finding
from onboard.monitoring.inference import Evidence, Fitted, Inference, Step
from onboard.monitoring.observer import Observer
from onboard.monitoring.restarts import Restarts, best
from onboard.solver.binding import Solver
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan

APART = 1e-3  # of W's half-widths: two fits that are nearer have found one disturbance


@dataclass(frozen=True, eq=False)
class Observation:
    fit: Fitted
    disturbance: Array  # of the step before
    residual: Array  # the measurement, less the fit's state
    doubt: str | None  # how the flight differs, if only slightly, from those that the bound covers
    fault: str | None
    ambiguous: bool  # other disturbances explain it too, and the outputs tell them apart


class Monitor:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._typical = plan.model, solver.typical
        self.inference = inferring = Inference(solver)
        self.observer = Observer(plan.model, inferring)
        self._measured = plan.model.measured
        self._restarts = Restarts(plan, inferring)
        self._at_start = inference.within_sets(plan, at_start=True)
        self._later = inference.within_sets(plan)
        self._by_tolerance = ByTolerance(plan, inferring)
        uncertain = plan.model.uncertain
        self._diagnosis: Diagnosis = (
            ByWidening(plan, inferring) if uncertain else self._by_tolerance
        )
        self._rivals_matter = plan.model.outputs_read_disturbances and not uncertain

    def history(self, states: Array, inputs: Array, first: int = 0) -> Array:
        """A lifted path that has these measurements and inputs, from step `first` on."""
        history: Array = self._typical.flat()[0]
        path = Paths.from_flat(self._model.lifted, history[None])
        path.us[0, first : first + len(inputs)] = np.reshape(inputs, (-1, self._model.nu))
        for k, y in enumerate(states, start=first):
            self.observer.take_in(path, k, y)
        return history

    def start(self, x: Array) -> Observation:
        return self.observe(0, self.history(x[None], np.zeros(0)))

    def observe(
        self,
        k: int,
        history: Array,
        last: Observation | None = None,
        *,
        w: Array | None = None,
        thorough: bool = True,
    ) -> Observation:
        """Judge the measurement of step k in `history`. Between exact states, a measured `w` stands
        in for the fit. If `thorough`, a fit that fails begins again from many more starts."""
        evidence = Evidence(k, history, self._later if k else self._at_start)
        if w is not None and not self._model.uncertain:
            return self._seen(evidence, self._by_tolerance.of(evidence, self._under(evidence, w)))
        start = self.inference.centre if last is None else last.fit.xi
        fits = [self.inference.explain(evidence, start)]
        found = self._judged(evidence, fits, self._restarts.quick(evidence, fits), final=False)
        if thorough and (found.fault or (found.doubt and self._restarts.rough)):
            more = self._restarts.thorough(evidence, fits)
            found = self._judged(evidence, fits, more, final=True)
        return self._seen(evidence, found, self._rivals_matter and self._differ(k, fits))

    def _judged(
        self, evidence: Evidence, fits: list[Fitted], more: Iterator[Fitted], final: bool
    ) -> Finding:
        while (fits[-1].miss > 1 or self._rivals_matter) and (fit := next(more, None)):
            fits.append(fit)
        fit = best(fits)
        return Finding(fit) if fit.miss <= 1 else self._diagnosis(evidence, fits, final)

    def _differ(self, k: int, fits: list[Fitted]) -> bool:
        """Whether the last step has several explanations."""
        ws = [fit.path.ws[0, k - 1] for fit in fits if fit.miss <= 1]
        return bool(ws and np.ptp(self._model.disturbances.to_unit(ws), axis=0).max() > APART)

    def _under(self, evidence: Evidence, w: Array) -> Fitted:
        path, k = Paths.from_flat(self._model.lifted, evidence.history[None].copy()), evidence.k
        step = Step(k - 1, path.xs[0, k - 1], path.us[0, k - 1], path.xs[0, k])
        path.ws[0, k - 1], path.xs[0, k] = w, self.inference.respond(step, w[None])[0]
        return Fitted(self.inference.centre, path, np.nan)

    def _seen(self, evidence: Evidence, found: Finding, ambiguous: bool = False) -> Observation:
        model, k, path = self._model, evidence.k, found.fit.path
        first = k * model.lifted.nx
        residual = evidence.history[first : first + model.nx] - path.xs[0, k, : model.nx]
        residual = np.where(np.isnan(residual), np.inf, residual)[self._measured]
        w = path.ws[0, k - 1, : model.nw]
        return Observation(found.fit, w, residual, found.doubt, found.fault, ambiguous)

    def disturbance_so_far(self, step: Step) -> Array:
        """The disturbance in W that comes nearest to explaining a part of a step."""
        region = self._model.disturbances
        if self._model.uncertain:
            return region.centre  # too little of it shows through the noise
        ends = np.array([step.x, step.end])[:, self._measured]
        history = self.history(ends, step.u[None], step.k)
        evidence = Evidence(step.k + 1, history, self._later, seconds=step.seconds)
        fits = [self.inference.explain(evidence, self.inference.centre)]
        found = self._judged(evidence, fits, self._restarts.quick(evidence, fits), final=False)
        return region.project(found.fit.path.ws[0, step.k])
