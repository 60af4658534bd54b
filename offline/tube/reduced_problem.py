"""The tube's reduced problem. To first order in ξ, a row's worst case is

    nominal value + Σ_i |s_i|,    s = ∂row/∂ξ

which covers all 2ⁿ corners at once. The search gives the corner with today's signs, and with it the
nonlinear excess. What is left is that a step may turn a sign over. So each |s_i| is rounded over a
width ε (Huber's function), and the step sees the curvature 1 / max(|s_i|, ε) of a parabola that
lies above it. For a ball or a polytope, a whole block of ξ takes the place of one coordinate.
"""

import numpy as np
import numpy.typing as npt

from offline.reduction.reduced_problem import (
    NEGLIGIBLE,
    Metrics,
    Point,
    ReducedProblem,
    Terms,
    mirrored,
    summed_over,
)
from uaro.arrays import Array, Indices
from uaro.sets import Box
from uaro.worst_case.closed_loop import Cases
from uaro.worst_case.rows import COST

# A row that does not bind has no multiplier, and a step may still turn its signs over. It weighs
# this share of the step's gain, for each time that it has room.
IDLE_WEIGHT = 0.1
LEAST_ROOM = 0.1  # of its spread, which counts as at least this much of its size


class TubeProblem(ReducedProblem):
    metric_paths = 1
    cases_per_variable = 0.5

    def allowances(self, point: Point, softness: Array) -> Array:
        pushes, widths, counted = self._pushes(point, softness)
        rounding = counted * np.maximum(0.0, widths - pushes) ** 2 / (2 * widths)
        return np.asarray(rounding.sum(axis=1))

    def derivatives(
        self, point: Point, weights: Array, metrics: Metrics, terms: Terms
    ) -> tuple[Array, Array]:
        variables, parts = self.variables, self._parts()
        jacobian, hessian = (
            self.jacobian(point.policy, point.cases, point.slopes),
            self._bending(point, weights, metrics.inputs),
        )
        gains = slice(variables.node_count, None)
        # A gain changes s_i by the row's slope in its input, times its state's slope in ξ_i.
        measured = self.model.layout.readout @ metrics.nominal.states_by_xi(point.policy.gains)
        by_gain = measured[variables.gain_steps, variables.gain_states]
        entries = variables.entries[gains]
        on_inputs = point.slopes.on_inputs / self.sizes[point.cases.rows, None]
        pushes, widths, counted = self._pushes(point, terms.softness)

        xi = point.found.scenarios[point.cases.scenarios, self.loop.layout.xi]
        inward = (counted * np.maximum(0.0, 1 - pushes / widths))[:, parts]
        jacobian[:, gains] -= on_inputs[:, entries] * ((inward * xi) @ by_gain.T)

        rows = point.cases.rows
        room = np.maximum(0.0, -point.values) + LEAST_ROOM * (point.spread[rows] + LEAST_ROOM)
        weights = weights + IDLE_WEIGHT * terms.gain * point.leads * (rows != COST) / room
        paid = np.flatnonzero(weights > NEGLIGIBLE * weights.sum())
        bends = (counted / np.maximum(pushes, widths))[paid] * weights[paid, None]
        slopes, bends = on_inputs[paid], bends[:, parts]

        def in_inputs(entry: int, seen: Indices) -> Array:
            return np.asarray(bends[:, seen].T @ (slopes[:, entry, None] * slopes[:, entry:]))

        hessian[gains, gains] += summed_over(by_gain.T, entries, in_inputs)
        return jacobian, hessian

    def _parts(self) -> Indices:
        """For each coordinate of ξ, the part that it is rounded with."""
        model = self.model
        regions = [model.start] + [model.disturbances] * model.horizon
        begins = [
            np.arange(r.dimension) < (r.dimension if isinstance(r, Box) else 1) for r in regions
        ]
        return np.cumsum(np.concatenate(begins)) - 1

    def _pushes(self, point: Point, softness: Array) -> tuple[Array, Array, npt.NDArray[np.bool_]]:
        """By case and part of ξ: |s|, its width ε, and whether it counts as a kink."""
        model, rows, parts = self.model, point.cases.rows, self._parts()
        xi = point.found.scenarios[point.cases.scenarios, self.loop.layout.xi]
        firsts = np.flatnonzero(np.diff(parts, prepend=-1))
        pushes = np.abs(np.add.reduceat(xi * point.slopes.on_xi, firsts, axis=1))
        pushes /= self.sizes[rows, None]
        # Inside its interval a coordinate stands on a smooth hill, and has no sign to turn over.
        alone = np.diff(firsts, append=len(parts)) == 1
        counted = np.add.reduceat(xi**2, firsts, axis=1) > np.where(alone, 1 - NEGLIGIBLE, 0.0)
        earlier = (firsts - model.nx) // model.nw < self._steps[rows, None]
        counted &= earlier
        before = np.maximum(1, earlier.sum(axis=1, keepdims=True))
        return pushes, (softness[rows, None] + NEGLIGIBLE) / before, counted

    def _bending(self, point: Point, weights: Array, metric: Array) -> Array:
        """The rows' own curvature, taken on the nominal trajectory: the cost's, and the rest's."""
        rows = point.cases.rows
        coefficients = self.variables.coefficients(point.policy, point.slopes)
        hessian = np.zeros((len(self.variables),) * 2)
        for kind in (rows == COST, rows != COST):
            paid = np.flatnonzero(kind & (weights > 0))
            if len(paid):
                cases = Cases(np.zeros(len(paid), np.intp), rows[paid])
                scaled = weights[paid] / self.sizes[cases.rows]
                (bend,) = self.loop.hessians(point.flown, point.found.scenarios, cases, scaled)
                shares = weights[paid] / weights[paid].sum()
                hessian += self.spread_over_variables(
                    mirrored(bend, metric), coefficients[paid], shares
                )
        return hessian
