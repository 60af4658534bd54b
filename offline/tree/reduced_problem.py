"""The tree's reduced problem: every case stands for itself, with its own scenario's curvature."""

import numpy as np

from offline.reduction.reduced_problem import (
    NEGLIGIBLE,
    Metrics,
    Point,
    ReducedProblem,
    Terms,
    mirrored,
    summed_over,
)
from uaro.arrays import Array
from uaro.worst_case.closed_loop import Cases


class TreeProblem(ReducedProblem):
    metric_paths = 7
    cases_per_variable = 5.0

    def allowances(self, point: Point, softness: Array) -> Array:
        return np.zeros(len(point.values))

    def derivatives(
        self, point: Point, weights: Array, metrics: Metrics, terms: Terms
    ) -> tuple[Array, Array]:
        paid = np.flatnonzero(weights > NEGLIGIBLE * weights.sum())
        cases = Cases(point.cases.scenarios[paid], point.cases.rows[paid])
        weights = weights[paid] / self.sizes[cases.rows]
        by_scenario = self.loop.hessians(point.flown, point.found.scenarios, cases, weights)
        by_scenario = mirrored(by_scenario, metrics.inputs)
        coefficients = self.variables.coefficients(point.policy, point.slopes)
        coefficients = coefficients[paid[cases.run_starts]]
        hessian = summed_over(
            coefficients,
            self.variables.entries,
            lambda entry, used: by_scenario[used, entry, entry:],
        )
        return self.jacobian(point.policy, point.cases, point.slopes), hessian
