"""The tree's reduced problem: every case stands for itself, with its own scenario's curvature."""

import numpy as np

from offline.reduction.reduced_problem import Metrics, Point, ReducedProblem, Terms, mirrored
from uaro.arrays import Array
from uaro.worst_case.closed_loop import Cases

NEGLIGIBLE = 1e-6  # of the weights' sum


class TreeProblem(ReducedProblem):
    metric_paths = 7
    cases_per_variable = 5.0
    independence = 1e-3  # more holds back the nodes that must part, and steps then crawl
    stages = (0.3, 0.01)
    near = 1.5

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
        entries = self.variables.entries
        hessian = np.empty((len(entries), len(entries)))
        for entry in np.unique(entries):
            own = entries == entry
            hessian[own] = coefficients[:, own].T @ (by_scenario[:, entry, entries] * coefficients)
        return self.jacobian(point.policy, point.cases, point.slopes), hessian
