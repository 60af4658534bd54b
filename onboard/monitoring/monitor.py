"""Watching the guarantee's assumptions: which disturbance acted, whether it lay in W, and whether
the state stayed on the model."""

from dataclasses import dataclass

import numpy as np

from onboard.monitoring.inference import Fit
from onboard.solver.binding import Solver, Step
from uaro.arrays import Array, Indices
from uaro.modelling.search_limits import is_rough, scan_points
from uaro.plan import Plan

INSIDE = 1e-6  # of W's half-widths: no further out than this is in W
W_TOLERANCE = 0.005  # of W's half-widths: an inferred w carries the error of the states
NOISE_SHARE = 0.25  # of a vehicle's tolerance
FIT_STARTS = 6
THOROUGH_STARTS = 48  # from the scan, and as many at random


@dataclass(frozen=True, eq=False)
class Observation:
    disturbance: Array
    residual: Array
    doubt: str | None  # how the step differs, if only slightly, from those that the bound covers
    ambiguous: bool  # other disturbances explain it too, and the outputs tell them apart
    fault: str | None


class Monitor:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._solver, self._fit = plan.model, solver, Fit.of(plan)
        model, region = plan.model, plan.model.disturbances
        self.tolerance, self._sizes = self._fit.tolerance, plan.state_sizes
        self._scan = region.to_unit(scan_points(region, plan.resolution))
        draws = np.random.default_rng(0).uniform(-1, 1, (THOROUGH_STARTS, model.nw))
        self._draws = region.project_unit(draws)
        self._rough = is_rough(model, plan.resolution)
        self._doubt_matters = model.outputs_read_disturbances
        width = (region.upper - region.lower) / 2
        self._inside, self._nearly = (part * width + region.blur for part in (INSIDE, W_TOLERANCE))

    def start(self, x: Array) -> Observation:
        residual = x - self._model.start.project(x)
        fault = self._excess(residual, "from the plan's start")
        doubt = fault or self._slight_miss(residual, "the plan's start")
        return Observation(np.zeros(0), residual, doubt, False, fault)

    def observe(
        self, k: int, x: Array, u: Array, x_next: Array, w: Array | None, *, thorough: bool = True
    ) -> Observation:
        """Judge step k, by its measured disturbance `w` or else by the one that fits best. A fit
        is local, so if `thorough`, one that fails begins again from many more starts."""
        step = Step(k, x, u, x_next)
        if w is not None:
            return self._judge(step, w, step.end - self._solver.respond(step, w[None])[0], False)
        if plain := self._plain_explanation(step):
            return Observation(*plain, doubt=None, ambiguous=False, fault=None)
        seen = self._judge(step, *self._infer(step))
        if thorough and (seen.fault or (self._rough and seen.doubt)):
            seen = self._judge(step, *self._infer(step, thorough=True))
        return seen

    def _judge(self, step: Step, w: Array, residual: Array, ambiguous: bool) -> Observation:
        residual = np.nan_to_num(residual, nan=np.inf)
        beyond = np.abs(w - self._model.disturbances.project(w))
        fault = self._excess(residual, "from the model")
        if fault is not None:
            fault = f"the state left the model in step {step.k}: {fault}"
        elif (beyond > self._nearly).any() and self._beyond_noise(step, w):
            shown = ", ".join(f"{value:.4g}" for value in w)
            fault = f"the disturbance of step {step.k} left W: it was ({shown})"
        doubt = fault or self._slight_miss(residual, f"the model in step {step.k}")
        if doubt is None and (beyond > self._inside).any():
            doubt = f"the disturbance of step {step.k} was just outside W"
        return Observation(w, residual, doubt, ambiguous, fault)

    def _slight_miss(self, residual: Array, origin: str) -> str | None:
        if self._is_exact(residual):
            return None
        index = int(np.argmax(np.abs(residual) / self._sizes))
        return f"{self._model.state_names[index]} was {abs(residual[index]):.3g} from {origin}"

    def _beyond_noise(self, step: Step, w: Array) -> bool:
        """Whether the part of `w` outside W moved the state by more than sensors err."""
        if self._model.vehicle is None:
            return True
        moved = np.subtract(
            *self._solver.respond(step, np.array([w, self._model.disturbances.project(w)]))
        )
        return not (np.abs(moved) <= NOISE_SHARE * self.tolerance).all()

    def fit(self, step: Step) -> Array:
        """The disturbance in W that comes nearest to explaining the step."""
        return self._model.disturbances.project(
            (self._plain_explanation(step) or self._infer(step))[0]
        )

    def _excess(self, residual: Array, origin: str) -> str | None:
        index = int(np.argmax(np.abs(residual) / self.tolerance))
        if abs(residual[index]) <= self.tolerance[index]:
            return None
        return (
            f"{self._model.state_names[index]} is {abs(residual[index]):.3g} {origin} "
            f"(tolerance {self.tolerance[index]:.3g})"
        )

    def _plain_explanation(self, step: Step) -> tuple[Array, Array] | None:
        """The usual case: one descent finds a disturbance in W that leaves no residual."""
        region = self._model.disturbances
        if self._rough or self._doubt_matters:
            return None
        v, residual = self._solver.infer(step, self._fit, np.zeros(self._model.nw), inside=True)
        return (region.centre + region.axes @ v, residual) if self._is_exact(residual) else None

    def _infer(self, step: Step, *, thorough: bool = False) -> tuple[Array, Array, bool]:
        """A disturbance, its residual, and whether that leaves the outputs in doubt."""
        region, doubt_matters = self._model.disturbances, self._doubt_matters
        misses = self._misses(self._solver.respond(step, region.from_unit(self._scan)) - step.end)
        starts = self._scan[_valleys(misses)[: THOROUGH_STARTS if thorough else FIT_STARTS]]
        fits = []
        for start in np.vstack([starts, self._draws]) if thorough else starts:
            fits.append(self._solver.infer(step, self._fit, start, inside=True))
            if self._is_exact(fits[-1][1]) and not doubt_matters:
                break
        rivals = [fit for fit in fits if self._is_exact(fit[1])]
        v, residual = min(rivals or fits, key=lambda fit: float(self._misses(fit[1])))
        if not rivals:
            # Nothing found in W explains the step. Outside W something may, which is worth knowing.
            v, residual = self._solver.infer(step, self._fit, v, inside=False)
        ambiguous = doubt_matters and any(np.abs(other - v).max() > 1e-3 for other, _ in rivals)
        return region.centre + region.axes @ v, residual, ambiguous

    def _is_exact(self, residual: Array) -> bool:
        return bool((np.abs(residual) <= self._fit.exact).all())

    def _misses(self, residuals: Array) -> Array:
        squares = (np.clip(residuals / self.tolerance, -1e100, 1e100) ** 2).sum(axis=-1)
        return np.where(np.isnan(squares), np.inf, squares)


def _valleys(misses: Array) -> Indices:
    """The scan points in order, the bottoms of separate valleys before their sides."""
    padded = np.r_[np.inf, misses, np.inf]
    side = (misses > padded[:-2]) | (misses > padded[2:])
    return np.lexsort((misses, side))
