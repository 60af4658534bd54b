"""What it means that nothing within the plan's sets explains the measurements."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from onboard.monitoring import inference
from onboard.monitoring.inference import Evidence, Fitted, Inference, Step
from onboard.monitoring.restarts import best
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan

W_TOLERANCE = 0.005  # of W's half-widths: an inferred w carries the error of the states
NOISE_SHARE = 0.25  # of a vehicle's tolerance
WIDENING = 20.0  # a set is named if it would explain the flight, were it this many times as wide
SET_NAMES = {
    "start": "the start",
    "disturbances": "W",
    "constants": "the constants",
    "bias": "the bias",
    "noise": "the noise",
}


@dataclass(frozen=True, eq=False)
class Finding:
    fit: Fitted  # one of the ways in which the flight may have gone, or the nearest to one
    doubt: str | None = None  # how it differs, if only slightly, from those that the bound covers
    fault: str | None = None


class Diagnosis(Protocol):
    def __call__(self, evidence: Evidence, fits: list[Fitted], final: bool) -> Finding:
        """Of `fits`, which all failed. Unless `final`, a fault's cause need not be named."""


class ByWidening:
    """The sets hold every error of the measurements, so any miss is a fault."""

    def __init__(self, plan: Plan, inferring: Inference) -> None:
        self._plan, self._inference = plan, inferring

    def __call__(self, evidence: Evidence, fits: list[Fitted], final: bool) -> Finding:
        k, fit = evidence.k, best(fits)
        fault = f"the measurements up to step {k}" if k else "the first measurement"
        fault = f"nothing within the plan's sets explains {fault}"
        if final:
            fault += f" (none found from {len(fits)} starts); {self._remedies(evidence, fit.xi)}"
        return Finding(fit, fault, fault)

    def _remedies(self, evidence: Evidence, xi: Array) -> str:
        plan, exact, enough = self._plan, evidence.settings.given["exact"], []
        for name, words in SET_NAMES.items():
            widening = inference.widening(plan, {name: WIDENING})
            wider = replace(evidence, settings=inference.settings(plan, widening, exact))
            if WIDENING in widening and self._inference.explain(wider, xi).miss <= 1:
                enough.append(words)
        if not enough:
            return f"nor would any one of them, {WIDENING:g} times as wide"
        return f"widening {' or '.join(enough)} would"


class ByTolerance:
    """The plan takes the states for exact. A miss within their tolerance is only a doubt."""

    def __init__(self, plan: Plan, inferring: Inference) -> None:
        self._model, self._inference, self._sizes = plan.model, inferring, plan.state_sizes
        self._tolerance, self._exact = inference.tolerances(plan), inference.exact_misses(plan)
        self._anywhere, region = inference.beyond_sets(plan), plan.model.disturbances
        shares = 2 * inference.OF_A_STEP.forgiven, W_TOLERANCE
        self._inside, self._nearly = np.outer(shares, region.upper - region.lower) / 2 + region.blur

    def __call__(self, evidence: Evidence, fits: list[Fitted], final: bool) -> Finding:
        fit = best(fits)
        if evidence.k:
            # Outside W something may explain the step, which is worth knowing.
            return self.of(evidence, self.nearest(evidence, fit.xi))
        residual = (evidence.history - fit.path.flat()[0])[: self._model.nx]
        fault = self._excess(residual, "from the plan's start")
        return Finding(fit, fault or self._slight_miss(residual, "the plan's start"), fault)

    def nearest(self, evidence: Evidence, start: Array) -> Fitted:
        return self._inference.explain(replace(evidence, settings=self._anywhere), start)

    def of(self, evidence: Evidence, fit: Fitted) -> Finding:
        """Judge the last step by the disturbance in `fit`."""
        model, k = self._model, evidence.k - 1
        measured = Paths.from_flat(model.lifted, evidence.history[None])
        x, end = measured.xs[0, k : k + 2, : model.nx]
        w, residual = fit.path.ws[0, k], end - fit.path.xs[0, k + 1, : model.nx]
        residual = np.nan_to_num(residual, nan=np.inf)
        beyond = np.abs(w - model.disturbances.project(w))
        if fault := self._excess(residual, "from the model"):
            fault = f"the state left the model in step {k}: {fault}"
        elif (beyond > self._nearly).any() and self._is_felt(Step(k, x, measured.us[0, k], end), w):
            shown = ", ".join(f"{value:.4g}" for value in w)
            fault = f"the disturbance of step {k} left W: it was ({shown})"
        doubt = fault or self._slight_miss(residual, f"the model in step {k}")
        if doubt is None and (beyond > self._inside).any():
            doubt = f"the disturbance of step {k} was just outside W"
        return Finding(fit, doubt, fault)

    def _is_felt(self, step: Step, w: Array) -> bool:
        """Whether the part of `w` outside W moved the state by more than sensors err."""
        if self._model.vehicle is None:
            return True
        both = np.array([w, self._model.disturbances.project(w)])
        moved = np.subtract(*self._inference.respond(step, both))
        return not (np.abs(moved) <= NOISE_SHARE * self._tolerance).all()

    def _slight_miss(self, residual: Array, origin: str) -> str | None:
        if (np.abs(residual) <= self._exact).all():
            return None
        index = int(np.argmax(np.abs(residual) / self._sizes))
        return f"{self._model.state_names[index]} was {abs(residual[index]):.3g} from {origin}"

    def _excess(self, residual: Array, origin: str) -> str | None:
        index = int(np.argmax(np.abs(residual) / self._tolerance))
        if abs(residual[index]) <= self._tolerance[index]:
            return None
        return (
            f"{self._model.state_names[index]} is {abs(residual[index]):.3g} {origin} "
            f"(tolerance {self._tolerance[index]:.3g})"
        )
