"""Watching the guarantee's assumptions: which disturbance acted, whether it lay in W, and whether
the state stayed on the model."""

from dataclasses import dataclass

import numpy as np

from onboard.solver.binding import Fit, Solver, Step
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.search_limits import is_rough, scan_points

EXACT = 1e-7  # of a state's size: nearer than this is on the model
INSIDE = 1e-6  # of W's half-widths: no further out than this is in W
DEFAULT_TOLERANCE = 1e-3  # of a state's size, for a problem that states none
W_TOLERANCE = 0.005  # of W's half-widths: an inferred w carries the error of the states
NOISE_SHARE = 0.25  # of a vehicle's tolerance
ENOUGH = 1e-2  # of EXACT: a fit need come no nearer
FIT_STARTS = 6


@dataclass(frozen=True, eq=False)
class Observation:
    disturbance: Array
    residual: Array
    exact: bool  # the step is one that the policy's search covered
    ambiguous: bool  # other disturbances explain it too, and the outputs tell them apart
    fault: str | None


def _sizes(plan: Plan) -> Array:
    return np.asarray(np.abs(plan.trajectories).max(axis=(0, 1)) + plan.state_sizes)


def exact_misses(plan: Plan) -> Array:
    """For each state, a miss that is only rounding."""
    return EXACT * _sizes(plan)


def tolerances(plan: Plan) -> Array:
    """For each state, how far a step may end from the model."""
    vehicle = plan.model.vehicle
    return DEFAULT_TOLERANCE * _sizes(plan) if vehicle is None else np.array(vehicle.tolerance)


class Monitor:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._solver = plan.model, solver
        model, region = plan.model, plan.model.disturbances
        self._exact = exact_misses(plan)
        self.tolerance = tolerances(plan)
        self._scan = region.to_unit(scan_points(region, plan.resolution))
        self._rough = is_rough(model, plan.resolution)
        self._inside, self._anywhere = (
            Fit(self.tolerance, ENOUGH * self._exact, inside) for inside in (True, False)
        )
        self._doubt_matters = model.outputs_read_disturbances

    def start(self, x: Array) -> Observation:
        residual = x - self._model.start.project(x)
        fault = self._excess(residual, "from the plan's start")
        exact = bool((np.abs(residual) <= self._exact).all())
        return Observation(np.zeros(0), residual, exact, False, fault)

    def observe(self, k: int, x: Array, u: Array, x_next: Array, w: Array | None) -> Observation:
        """Judge step k, by its measured disturbance `w` or else by the one that fits best."""
        region, step, ambiguous = self._model.disturbances, Step(k, x, u, x_next), False
        if w is None and (plain := self._plain_explanation(step)):
            return Observation(*plain, exact=True, ambiguous=False, fault=None)
        if w is None:
            w, residual, ambiguous = self._infer(step)
        else:
            residual = x_next - self._solver.respond(step, w[None])[0]
        residual = np.nan_to_num(residual, nan=np.inf)
        beyond = np.abs(w - region.project(w))
        width = (region.upper - region.lower) / 2
        fault = self._excess(residual, "from the model")
        if fault is not None:
            fault = f"the state left the model in step {k}: {fault}"
        elif (beyond > W_TOLERANCE * width + 1e-12).any() and self._beyond_noise(step, w):
            shown = ", ".join(f"{value:.4g}" for value in w)
            fault = f"the disturbance of step {k} left W: it was ({shown})"
        exact = (np.abs(residual) <= self._exact).all() and (beyond <= INSIDE * width + 1e-12).all()
        return Observation(w, residual, bool(exact), ambiguous, fault)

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
        v, residual = self._solver.infer(step, self._anywhere, np.zeros(self._model.nw))
        if not (self._is_exact(residual) and np.abs(v - region.project_unit(v)).max() < INSIDE):
            return None
        return region.centre + region.axes @ v, residual

    def _infer(self, step: Step) -> tuple[Array, Array, bool]:
        """A disturbance, its residual, and whether that leaves the outputs in doubt."""
        region, doubt_matters = self._model.disturbances, self._doubt_matters
        misses = self._misses(self._solver.respond(step, region.from_unit(self._scan)) - step.end)
        starts = self._scan[self._valleys(misses)]
        fits = []
        for start in starts:
            fits.append(self._solver.infer(step, self._inside, start))
            if self._is_exact(fits[-1][1]) and not doubt_matters:
                break
        v, residual = min(fits, key=lambda fit: float(self._misses(fit[1])))
        if not self._is_exact(residual):
            # Nothing in W explains the step. Outside W something may, which is worth knowing.
            outside, left = self._solver.infer(step, self._anywhere, v)
            if self._misses(left) < self._misses(residual):
                v, residual = outside, left
        rivals = [other for other, left in fits if self._is_exact(left)]
        ambiguous = doubt_matters and any(np.abs(other - v).max() > 1e-3 for other in rivals)
        return region.centre + region.axes @ v, residual, ambiguous

    def _valleys(self, misses: Array) -> list[int]:
        """The best scan points, the bottoms of separate valleys before their sides."""
        padded = np.r_[np.inf, misses, np.inf]
        side = (misses > padded[:-2]) | (misses > padded[2:])
        return list(np.lexsort((misses, side))[:FIT_STARTS])

    def _is_exact(self, residual: Array) -> bool:
        return bool((np.abs(residual) <= self._exact).all())

    def _misses(self, residuals: Array) -> Array:
        squares = (np.clip(residuals / self.tolerance, -1e100, 1e100) ** 2).sum(axis=-1)
        return np.where(np.isnan(squares), np.inf, squares)
