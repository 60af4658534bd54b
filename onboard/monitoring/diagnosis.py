"""What it means that nothing within the plan's sets explains the measurements."""

import bisect
import functools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from onboard.monitoring import causes, inference
from onboard.monitoring.inference import Evidence, Fitted, Inference, Step
from onboard.monitoring.restarts import best
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.rounding import told_apart

W_TOLERANCE = 0.005  # of W's half-widths: an inferred w carries the error of the states
NOISE_SHARE = 0.25  # of a vehicle's tolerance
# A set is named if it would explain the flight, were it one of these times as wide.
WIDENINGS = (1.2, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0)
SETS = ("disturbances", "noise", "bias", "constants", "start")  # the likeliest first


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
        when = causes.when(self._plan.model, k)
        fault = f"{when}, no explanation of the flight was found within the plan's sets"
        if final:
            found = self._causes(evidence, fit.xi)
            cause = f"It is explained by {'; or by '.join(found)}"
            if not found:
                cause = f"No one set explains it, even {WIDENINGS[-1]:g} times as wide"
            fault += f". {cause}. {causes.remedy(self._plan)}"
        return Finding(fit, fault, fault)

    def _causes(self, evidence: Evidence, xi: Array) -> list[str]:
        """Each set that would explain the flight."""
        found = []
        for name in SETS:
            if least := self._least_widening(evidence, xi, name):
                parts = name, least[0], least[1].path, evidence.k
                found.append(causes.widened(self._plan, self._inference, *parts))
        return found

    def _least_widening(
        self, evidence: Evidence, xi: Array, name: str
    ) -> tuple[float, Fitted] | None:
        @functools.cache
        def fitted(factor: float) -> Fitted:
            widening = inference.widening(self._plan, {name: factor})
            settings = inference.settings(self._plan, widening, evidence.settings.given["exact"])
            return self._inference.explain(replace(evidence, settings=settings), xi)

        most = WIDENINGS[-1]
        if most not in inference.widening(self._plan, {name: most}) or not fitted(most).miss <= 1:
            return None
        least = WIDENINGS[bisect.bisect_left(WIDENINGS, True, key=lambda f: fitted(f).miss <= 1)]
        return least, fitted(least)


class ByTolerance:
    """The plan takes the states for exact. A miss within their tolerance is only a doubt."""

    def __init__(self, plan: Plan, inferring: Inference) -> None:
        self._model, self._inference, self._sizes = plan.model, inferring, plan.state_sizes
        self._plan = plan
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
            fault = self._left_w(Step(k, x, measured.us[0, k], end), w)
        doubt = fault or self._slight_miss(residual, f"the model in step {k}")
        if doubt is None and (beyond > self._inside).any():
            doubt = f"the disturbance of step {k} was just outside W"
        return Finding(fit, doubt, fault)

    def _left_w(self, step: Step, w: Array) -> str:
        model, inferring = self._model, self._inference
        if size := causes.push(model, inferring, step, w):
            allowed = causes.push(model, inferring, step, model.disturbances.project(w))
            gust = causes.gust(self._plan, size, allowed)
            return f"{causes.when(model, step.k)} there was {gust}. {causes.remedy(self._plan)}"
        shown = ", ".join(f"{value:.4g}" for value in w)
        return f"the disturbance of step {step.k} left W: it was ({shown}). Plan with a wider W"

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
        off, tolerance = told_apart(abs(residual[index]), self._tolerance[index], 3, "g")
        return f"{self._model.state_names[index]} is {off} {origin} (tolerance {tolerance})"
