"""Watching the guarantee's assumptions: which disturbance acted, whether it lay in W, and whether
the state stayed on the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from onboard.solver import Solver
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.search_limits import is_rough, scan_points

EXACT = 1e-7  # of a state's size: nearer than this is on the model
DEFAULT_TOLERANCE = 1e-3  # of a state's size, for a problem that states none
W_TOLERANCE = 0.005  # of W's half-widths: an inferred w carries the error of the states
NOISE_SHARE = 0.25  # of a vehicle's tolerance
FIT_ITERATIONS = 12
FIT_STARTS = 6

Response = Callable[[Array], Array]  # disturbances to the states that they lead to


@dataclass(frozen=True, eq=False)
class Observation:
    disturbance: Array
    residual: Array
    exact: bool  # the step is one that the policy's search covered
    ambiguous: bool  # other disturbances explain it too, and the outputs tell them apart
    fault: str | None


class Monitor:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._solver = plan.model, solver
        model, region = plan.model, plan.model.disturbances
        sizes = np.abs(plan.trajectories).max(axis=(0, 1)) + plan.state_sizes
        self._exact = EXACT * sizes
        self.tolerance = (
            DEFAULT_TOLERANCE * sizes
            if model.vehicle is None
            else np.array(model.vehicle.tolerance)
        )
        self._scan = region.to_unit(scan_points(region, plan.resolution))
        self._rough = is_rough(model, plan.resolution)
        self._probes = np.vstack([np.zeros(model.nw), 1e-6 * np.eye(model.nw)])

    def start(self, x: Array) -> Observation:
        residual = x - self._model.start.project(x)
        fault = self._excess(residual, "from the plan's start")
        exact = bool((np.abs(residual) <= self._exact).all())
        return Observation(np.zeros(0), residual, exact, False, fault)

    def observe(self, k: int, x: Array, u: Array, x_next: Array, w: Array | None) -> Observation:
        """Judge step k, by its measured disturbance `w` or else by the one that fits best."""
        region, ambiguous = self._model.disturbances, False

        def response(ws: Array) -> Array:
            return self._solver.next_states(k, x, u, ws, x_next)

        if w is None:
            w, residual, ambiguous = self._infer(response, x_next)
        else:
            residual = x_next - response(w[None])[0]
        residual = np.nan_to_num(residual, nan=np.inf)
        beyond = np.abs(w - region.project(w))
        width = (region.upper - region.lower) / 2
        fault = self._excess(residual, "from the model")
        if fault is not None:
            fault = f"the state left the model in step {k}: {fault}"
        elif (beyond > W_TOLERANCE * width + 1e-12).any() and self._beyond_noise(response, w):
            shown = ", ".join(f"{value:.4g}" for value in w)
            fault = f"the disturbance of step {k} left W: it was ({shown})"
        exact = (np.abs(residual) <= self._exact).all() and (beyond <= 1e-6 * width + 1e-12).all()
        return Observation(w, residual, bool(exact), ambiguous, fault)

    def _beyond_noise(self, response: Response, w: Array) -> bool:
        """Whether the part of `w` outside W moved the state by more than sensors err."""
        if self._model.vehicle is None:
            return True
        moved = np.subtract(*response(np.array([w, self._model.disturbances.project(w)])))
        return not (np.abs(moved) <= NOISE_SHARE * self.tolerance).all()

    def fit(self, response: Response, target: Array) -> Array:
        """The disturbance in W whose response is nearest to `target`."""
        return self._model.disturbances.project(self._infer(response, target)[0])

    def _excess(self, residual: Array, origin: str) -> str | None:
        index = int(np.argmax(np.abs(residual) / self.tolerance))
        if abs(residual[index]) <= self.tolerance[index]:
            return None
        return (
            f"{self._model.state_names[index]} is {abs(residual[index]):.3g} {origin} "
            f"(tolerance {self.tolerance[index]:.3g})"
        )

    def _infer(self, response: Response, target: Array) -> tuple[Array, Array, bool]:
        """A disturbance, its residual, and whether that leaves the outputs in doubt."""
        region, doubt_matters = self._model.disturbances, self._model.outputs_read_disturbances
        if not self._rough and not doubt_matters:
            v, residual = self._descend(response, target, np.zeros(self._model.nw), inside=False)
            if self._is_exact(residual) and np.abs(v - region.project_unit(v)).max() < 1e-6:
                return region.centre + region.axes @ v, residual, False
        misses = self._misses(response(region.from_unit(self._scan)) - target)
        starts = self._scan[self._valleys(misses)]
        fits = []
        for start in starts:
            fits.append(self._descend(response, target, start, inside=True))
            if self._is_exact(fits[-1][1]) and not doubt_matters:
                break
        v, residual = min(fits, key=lambda fit: float(self._misses(fit[1])))
        if not self._is_exact(residual):
            # Nothing in W explains the step. Outside W something may, which is worth knowing.
            outside, left = self._descend(response, target, v, inside=False)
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

    def _descend(
        self, response: Response, target: Array, v: Array, *, inside: bool
    ) -> tuple[Array, Array]:
        """Gauss-Newton in W's unit coordinates, halving a step that does not help."""
        region = self._model.disturbances
        best, best_residual, best_miss = v, np.full(len(target), np.inf), np.inf
        for _ in range(FIT_ITERATIONS * (3 if self._rough else 1)):
            # Probe toward the centre: the model may be undefined outside W.
            probes = self._probes * np.where(v > 0, -1.0, 1.0)
            states = response(region.centre + (v + probes) @ region.axes.T)
            residual = target - states[0]
            miss = float(self._misses(residual))
            if not miss < best_miss:
                v = (v + best) / 2
                if np.abs(v - best).max() < 1e-9:
                    break
                continue
            gained = miss < best_miss * (1 - 1e-6)
            best, best_residual, best_miss = v, residual, miss
            slopes = (
                (states[1:] - states[0]) / probes[1:].sum(axis=1, keepdims=True) / self.tolerance
            )
            done = (np.abs(residual) <= 1e-2 * self._exact).all()
            if done or not gained or not np.isfinite(slopes).all():
                break
            normal = slopes @ slopes.T
            normal += np.eye(len(v)) * (1e-12 * normal.trace() + 1e-200)
            v = v + np.clip(
                np.linalg.solve(normal, slopes @ (residual / self.tolerance)), -1e3, 1e3
            )
            v = region.project_unit(v) if inside else v
        return best, best_residual
