"""Other starts for a fit that failed to explain the measurements. The fit is local, so its failure
alone is no reason to call a guarantee void."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from onboard.monitoring.inference import Evidence, Fitted, Inference, Step, tolerances
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import is_rough, scan_points
from uaro.plan import Plan
from uaro.sets import ConvexSet

QUICK_STARTS = 6
PATIENCE = 24  # of one kind of start; a smooth model's draws end after so many on known floors
NEAR_MISS = 500.0  # times what is forgiven: the false floors that constants cause are lower
# The draws of one search, and their work in the products of a step's size. It is counted and not
# timed, so that a verdict repeats.
LEAST_DRAWS, MOST_DRAWS, WORK = 4, 400, 3e5
SAME_FLOOR = 0.1  # of its miss
_SWITCHES = {"lt", "le", "sign", "floor", "ceil", "fmod", "copysign", "fabs", "fmin", "fmax"}


class Restarts:
    """Each method yields fits that start from the best of `fits`, which the caller adds them to."""

    def __init__(self, plan: Plan, inference: Inference) -> None:
        self._model, self._inference = plan.model.lifted, inference
        constants, own = plan.model.constants, plan.model.disturbances
        corners = np.zeros((0, 0)) if constants is None else constants.to_unit(constants.extremes())
        self._corners = np.random.default_rng(0).permutation(corners)[:PATIENCE]
        self._scan = scan_points(own, plan.resolution)
        self._unit_scan = own.to_unit(self._scan)
        self._sizes = plan.state_sizes if self._model.uncertain else tolerances(plan)
        self.rough = is_rough(plan.model, plan.resolution)
        names = {name for item in plan.model.transitions for name, *_ in item.function.operations}
        self._smooth = not (self.rough or names & _SWITCHES)

    def quick(self, evidence: Evidence, fits: list[Fitted]) -> Iterator[Fitted]:
        return self._from_valleys(evidence, best(fits).xi, slice(QUICK_STARTS))

    def thorough(self, evidence: Evidence, fits: list[Fitted]) -> Iterator[Fitted]:
        model, k = self._model, evidence.k
        if not (k or model.uncertain):
            return
        yield from self._from_valleys(evidence, best(fits).xi, slice(QUICK_STARTS, 2 * PATIENCE))
        if fits[0].miss < NEAR_MISS:
            for corner in self._corners:
                yield self._from_constants(evidence, best(fits).xi, corner)
        rng, repeats = np.random.default_rng(k), 0
        work = (k * model.uncertain + 1) * model.layout.states * (model.nx + model.nw) ** 2
        for _ in range(int(np.clip(WORK / work, LEAST_DRAWS, MOST_DRAWS))):
            fit = self._inference.explain(evidence, self._redrawn(evidence, best(fits).xi, rng))
            known = any(abs(fit.miss - other.miss) <= SAME_FLOOR * fit.miss for other in fits)
            yield fit
            repeats = repeats + 1 if known else 0
            if self._smooth and repeats == PATIENCE:
                return

    def _from_valleys(self, evidence: Evidence, xi: Array, ranks: slice) -> Iterator[Fitted]:
        """Between exact states: the points of W's scan that come nearest to joining them, the
        bottoms of separate valleys before their sides."""
        if self._model.uncertain or not evidence.k:
            return
        misses, xi = self._scanned(evidence, xi, evidence.k - 1), xi.copy()
        padded = np.r_[np.inf, misses, np.inf]
        side = (misses > padded[:-2]) | (misses > padded[2:])
        for point in self._unit_scan[np.lexsort((misses, side))[ranks]]:
            self._steps(xi)[evidence.k - 1] = point
            yield self._inference.explain(evidence, xi)

    def _from_constants(self, evidence: Evidence, xi: Array, constants: Array) -> Fitted:
        """A constant times a state's error gives the fit false floors. With the constants held it
        has none to speak of."""
        start = xi.copy()
        start[self._model.layout.places["constants"]] = constants
        held = self._inference.explain(replace(evidence, held=True), start)
        return self._inference.explain(evidence, held.xi)

    def _redrawn(self, evidence: Evidence, xi: Array, rng: np.random.Generator) -> Array:
        """`xi` with new values for some steps, and at times for the start. The steps before the
        last were explained once, so recent ones are drawn most often."""
        model, k, xi = self._model, evidence.k, xi.copy()
        first = max(0, k - int(rng.geometric(0.4)))
        if not k or rng.integers(2):
            xi[: model.nx], first = _drawn(model.start, 1, rng)[0], first * int(rng.integers(2))
        self._steps(xi)[first:k] = _drawn(model.disturbances, k - first, rng)
        # A draw would miss a narrow peak in W.
        for j in range(first, k) if self.rough and model.uncertain and rng.integers(2) else ():
            nearest = self._unit_scan[self._scanned(evidence, xi, j).argmin()]
            self._steps(xi)[j, : len(nearest)] = nearest
        return xi

    def _scanned(self, evidence: Evidence, xi: Array, j: int) -> Array:
        """How far each point of the scan is from joining the states of step j, as the errors in
        `xi` imply them."""
        model, hidden = self._model, self._model.layout
        measured, own = Paths.from_flat(model, evidence.history[None]), slice(hidden.states)
        states = np.tile(model.start.from_unit(xi[: model.nx]), (j + 2, 1))
        noise = model.disturbances.from_unit(self._steps(xi)[: j + 1])[:, hidden.disturbances :]
        states[1:, hidden.places["noise"]] = noise
        states[:, own] += measured.xs[0, : j + 2, own] - states @ hidden.sensed.T
        step = Step(j, states[j], measured.us[0, j], states[j + 1], evidence.seconds)
        misses = (self._inference.respond(step, self._scan) - step.end)[:, own] / self._sizes
        return np.asarray(np.nan_to_num((misses**2).sum(axis=1), nan=np.inf))

    def _steps(self, xi: Array) -> Array:
        """A view of its disturbances, by step."""
        return xi[self._model.nx :].reshape(self._model.horizon, self._model.nw)


def _drawn(region: ConvexSet, count: int, rng: np.random.Generator) -> Array:
    """Points in unit coordinates, all at corners or none. A flight at the corners has the fewest
    explanations."""
    corners = region.to_unit(
        region.support(rng.normal(size=(count, region.dimension)) @ region.inverse_axes)
    )
    return corners if rng.integers(2) else corners * rng.random((count, 1))


def best(fits: list[Fitted]) -> Fitted:
    return min(fits, key=lambda fit: fit.miss)
