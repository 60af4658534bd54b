"""Other starts for a fit that failed to explain the measurements. The fit is local, so its failure
alone is no reason to call a guarantee void."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from onboard.solver.binding import Evidence, Fitted, Solver, Step
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import is_rough, scan_points
from uaro.plan import Plan
from uaro.sets import ConvexSet

NEAR_MISS = 500.0  # times what is forgiven: the false floors that constants cause are lower
MOST_CORNERS = 16
# The draws of one search, and their work in the products of a step's size. It is counted and not
# timed, so that a verdict repeats.
LEAST_DRAWS, MOST_DRAWS, WORK = 4, 400, 3e5
PATIENCE = 24  # draws in a row that end on known floors, after which a smooth model has no other
SAME_FLOOR = 0.1  # of its miss
_SWITCHES = {"lt", "le", "sign", "floor", "ceil", "fmod", "copysign", "fabs", "fmin", "fmax"}


class Restarts:
    def __init__(self, plan: Plan, solver: Solver) -> None:
        self._model, self._solver = plan.model.lifted, solver
        constants, own = plan.model.constants, plan.model.disturbances
        corners = np.zeros((0, 0)) if constants is None else constants.to_unit(constants.extremes())
        self._corners = np.random.default_rng(0).permutation(corners)[:MOST_CORNERS]
        self._scan = scan_points(own, plan.resolution)
        self._unit_scan, self._sizes = own.to_unit(self._scan), plan.state_sizes
        self._rough = is_rough(plan.model, plan.resolution)
        names = {name for item in plan.model.transitions for name, *_ in item.function.operations}
        self._smooth = not (self._rough or names & _SWITCHES)

    def search(self, evidence: Evidence, failed: Fitted) -> tuple[Fitted, int]:
        """The first fit that explains the evidence, or else the best. Also how many were made."""
        fits = [failed]
        for fit in self._fits(evidence, fits):
            fits.append(fit)
            if fit.miss <= 1:
                break
        return _best(fits), len(fits)

    def _fits(self, evidence: Evidence, fits: list[Fitted]) -> Iterator[Fitted]:
        """Each starts from the best of `fits`, which the caller adds it to."""
        if fits[0].miss < NEAR_MISS:
            for corner in self._corners:
                yield self._from_constants(evidence, _best(fits).xi, corner)
        model, rng, repeats = self._model, np.random.default_rng(evidence.k), 0
        work = (evidence.k + 1) * model.layout.measured * (model.nx + model.nw) ** 2
        for _ in range(int(np.clip(WORK / work, LEAST_DRAWS, MOST_DRAWS))):
            fit = self._solver.explain(evidence, self._redrawn(evidence, _best(fits).xi, rng))
            known = any(abs(fit.miss - other.miss) <= SAME_FLOOR * fit.miss for other in fits)
            yield fit
            repeats = repeats + 1 if known else 0
            if self._smooth and repeats == PATIENCE:
                return

    def _from_constants(self, evidence: Evidence, xi: Array, constants: Array) -> Fitted:
        """A constant times a state's error gives the fit false floors. With the constants held it
        has none to speak of."""
        start = xi.copy()
        start[self._model.layout.places["constants"]] = constants
        held = self._solver.explain(replace(evidence, held=True), start)
        return self._solver.explain(evidence, held.xi)

    def _redrawn(self, evidence: Evidence, xi: Array, rng: np.random.Generator) -> Array:
        """`xi` with new values for some steps, and at times for the start. The steps before the
        last were explained once, so recent ones are drawn most often."""
        model, k, xi = self._model, evidence.k, xi.copy()
        start, steps = xi[: model.nx], xi[model.nx :].reshape(model.horizon, model.nw)
        first = max(0, k - int(rng.geometric(0.4)))
        if not k or rng.random() < 0.5:
            start[:], first = _drawn(model.start, 1, rng)[0], first * int(rng.integers(2))
        steps[first:k] = _drawn(model.disturbances, k - first, rng)
        if self._rough and rng.random() < 0.5:
            self._scan_disturbances(evidence, start, steps, first)
        return xi

    def _scan_disturbances(
        self, evidence: Evidence, start: Array, steps: Array, first: int
    ) -> None:
        """A draw would miss a narrow peak in W. So each step from `first` on takes the point of
        the scan that comes nearest to joining the states that the drawn errors imply."""
        model, hidden, k = self._model, self._model.layout, evidence.k
        measured = Paths.from_flat(model, evidence.history[None])
        states = np.tile(model.start.from_unit(start), (k + 1, 1))
        noise = model.disturbances.from_unit(steps[:k])[:, hidden.disturbances :]
        states[1:, hidden.places["noise"]] = noise
        own = slice(hidden.measured)
        states[:, own] += measured.xs[0, : k + 1, own] - states @ hidden.readout.T
        for j in range(first, k):
            step = Step(j, states[j], measured.us[0, j], states[j + 1])
            misses = (self._solver.lifted_responses(step, self._scan) - step.end)[:, own]
            squares = np.nan_to_num(((misses / self._sizes) ** 2).sum(axis=1), nan=np.inf)
            steps[j, : hidden.disturbances] = self._unit_scan[squares.argmin()]


def _drawn(region: ConvexSet, count: int, rng: np.random.Generator) -> Array:
    """Points in unit coordinates, all at corners or none. A flight at the corners has the fewest
    explanations."""
    corners = region.to_unit(
        region.support(rng.normal(size=(count, region.dimension)) @ region.inverse_axes)
    )
    return corners if rng.random() < 0.5 else corners * rng.random((count, 1))


def _best(fits: list[Fitted]) -> Fitted:
    return min(fits, key=lambda fit: fit.miss)
