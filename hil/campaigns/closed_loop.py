"""One run of the real controller on the plan's own model, and the promises it is held to."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

import onboard
from hil.campaigns.plant import Plant
from uaro.arrays import Array
from uaro.plan import Plan

TOLERANCE = 1e-3


@dataclass(frozen=True)
class Path:
    """States (N+1), inputs (N) and disturbances (N), filled in as a run goes."""

    xs: Array
    us: Array
    ws: Array


# Given the step and the path up to that step's input: the disturbance and the next state.
Nature = Callable[[int, Path], tuple[Array, Array]]


@dataclass(frozen=True)
class Run:
    path: Path
    outputs: Array  # the cost, then the constraints; NaN where the run could not end
    bounds: Array  # the plan's, then each decision's
    step_s: Array
    fallbacks: int
    fault: str | None  # the first thing wrong with a decision

    @property
    def cost(self) -> float:
        return float(self.outputs[0])

    @property
    def violation(self) -> float:
        return float(np.fmax.reduce(self.outputs[1:], initial=0.0))

    @property
    def excesses(self) -> Array:
        """By how much the cost passed each of `bounds`."""
        return self.cost - self.bounds

    @property
    def rises(self) -> Array:
        """By how much each decision's bound passed the lowest one before it."""
        return self.bounds[1:] - np.fmin.accumulate(self.bounds)[:-1]

    @property
    def broke_a_bound(self) -> bool:
        return bool((self.excesses > TOLERANCE).any() or (self.rises > TOLERANCE).any())

    @property
    def failure(self) -> str | None:
        """Why the run kept no promise, where no constraint or bound says so."""
        lost = np.flatnonzero(~np.isfinite(self.path.xs).all(axis=1))
        if len(lost):
            return f"the dynamics give no finite next state at step {lost[0] - 1}"
        if self.fault is None and not np.isfinite(self.outputs).all():
            return "the cost or a constraint is not a finite number"
        return self.fault

    @property
    def held(self) -> bool:
        return not (self.failure or self.broke_a_bound or self.violation > TOLERANCE)


class ClosedLoop:
    """With no deadline, so that a run depends on nothing but its disturbances.

    Its own plan is the lifted one, so a start holds the constants and the bias, and a disturbance
    the noise. The controller is given only the measurement.
    """

    def __init__(self, plan: Plan, solver: bool = True) -> None:
        self.plan, self.solver = plan.lifted, solver
        self.plant = Plant(self.plan.model)
        self._controller = onboard.Controller(plan, deadline_s=math.inf, solver=solver)

    def run(
        self, start: Array, nature: Nature, late: Collection[int] = (), blind: bool = False
    ) -> Run:
        """The solver gets no time at the `late` steps. A `blind` controller must infer w."""
        model = self.plan.model
        steps, measurement = model.horizon, model.layout.measurement
        path = Path(
            np.full((steps + 1, model.nx), np.nan),
            np.full((steps, model.nu), np.nan),
            np.tile(model.disturbances.centre, (steps, 1)),
        )
        path.xs[0] = start
        bounds, step_s = np.full(steps + 1, np.nan), np.full(steps, np.nan)
        bounds[0] = self.plan.bound
        fallbacks, fault = 0, None
        self._controller.reset()
        for k in range(steps):
            x = measurement @ path.xs[k]
            w = None if blind or k == 0 else path.ws[k - 1, : model.layout.disturbances].copy()
            started = time.perf_counter()
            decision = self._controller.step(x, w, deadline_s=0.0 if k in late else None)
            step_s[k] = time.perf_counter() - started
            path.us[k], bounds[k + 1] = decision.input, decision.bound
            fallbacks += decision.source == "fallback"
            if decision.void:
                fault = fault or f"the controller gave up its guarantee: {decision.void}"
            if not math.isfinite(decision.bound):
                fault = fault or f"step {k} came with no bound"
            if not model.inputs.excess(path.us[k]) <= 0:
                fault = fault or f"the input at step {k} is outside its limits"
            path.ws[k], path.xs[k + 1] = nature(k, path)
            if not np.isfinite(path.xs[k + 1]).all():
                break
        outputs = self.plant.outputs(path.xs[None], path.us[None], path.ws[None])[0]
        if model.path is not None:
            peaks = self.plant.peaks(path.xs, path.us, path.ws).ravel()
            outputs[-len(peaks) :] = np.maximum(outputs[-len(peaks) :], peaks)
        return Run(path, outputs, bounds, step_s, fallbacks, fault)
