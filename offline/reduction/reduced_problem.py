"""The paper's reduced problem: minimise γ over the policy, on the scenarios found so far.

    min γ    with  cost(θ, ξ) ≤ γ  and  row(θ, ξ) ≤ 0  for each case (row, ξ)

It is solved by SQP, one step between two searches. Each row's violation has a price, so a step
always exists. A shape says which curvature the step sees, and what it adds for unlisted scenarios.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from offline.linear_model import LinearModel
from offline.reduction import minimax_step
from offline.reduction.variables import Variables
from uaro.arrays import Array, Indices
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.policy import Policy
from uaro.worst_case.closed_loop import Cases, ClosedLoop, Flown, Found, Slopes
from uaro.worst_case.description import Layout
from uaro.worst_case.rows import COST, output_count, row_steps

SPARE_CASES = 60
TIE = 0.01  # in spreads: a row whose cases all tie must not crowd out the other rows
NEGLIGIBLE = 1e-6  # of a row's size, or of a sum of weights
RIDGE = 1e-4  # of the metric, for variables that no scenario shows
GAIN_RIDGE = 1e-2  # early states move together, so their gains could grow and cancel unseen
LEAST_DEVIATION = 1e-3  # of a state's size
PROBES, PROBES_PER_NODE = 64, 4
ACCURACY = 0.03  # of a step's QP, as a share of what the step is expected to gain
NO_CASES = Cases(np.zeros(0, int), np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class Point:
    """A policy, what the search found for it, and the cases that matter there."""

    flown: Flown
    found: Found
    useful: Array  # the scenarios that are worth carrying to the next search
    cases: Cases
    slopes: Slopes
    values: Array  # of the cases, in their rows' sizes
    worst: Array  # of each row, likewise
    spread: Array  # half the range that the scenarios move each row over, likewise

    @property
    def policy(self) -> Policy:
        return self.flown.policy

    @property
    def leads(self) -> Array:
        """For each case, whether it is its row's worst."""
        return np.asarray(self.values >= self.worst[self.cases.rows])


@dataclass(frozen=True, eq=False)
class Step:
    policy: Policy
    levels: Array  # what each row is predicted to come to
    multipliers: Array  # of each row
    bending: float  # what the curvature is predicted to take back
    length: float  # half its square in the metric


@dataclass(frozen=True, eq=False)
class Terms:
    """What a step is asked for."""

    prices: Array  # of each row
    margins: Array  # how far inside its limit each row should end
    damping: float
    softness: Array  # of each row: how much its allowance may add
    gain: float  # what the step is expected to gain, about
    curvature: float  # the share of the cases' own that the step reckons with


@dataclass(frozen=True, eq=False)
class Metrics:
    """How far a change of the policy moves the closed loop, in the mean over scenarios."""

    nominal: LinearModel
    inputs: Array  # for offsets on the inputs
    variables: Array
    reach: Array  # the longest step of each variable: a usual size of its input


class ReducedProblem(ABC):
    cases_per_variable: float
    metric_paths: int  # how many probes the metric is taken on

    def __init__(
        self, evaluator: Evaluator, loop: ClosedLoop, variables: Variables, typical: Paths
    ) -> None:
        self.evaluator, self.loop, self.variables = evaluator, loop, variables
        model = self.model = loop.model
        self.sizes = loop.sizes.rows(model.horizon)
        limited = [np.isfinite(side) for side in (model.inputs.upper, model.inputs.lower)]
        limits = [(~variables.averaged & side).ravel() for side in limited]
        self.rows = np.flatnonzero(np.concatenate([np.ones(output_count(model), bool), *limits]))
        self._room = int(self.cases_per_variable * len(variables)) + len(self.rows) + SPARE_CASES
        self._steps = row_steps(model)
        count = PROBES + PROBES_PER_NODE * variables.tree_nodes
        self.probes = _probes(loop.layout, typical, count, at_corners=False)
        self.corners = _probes(loop.layout, typical, PROBES, at_corners=True)[1:]

    @abstractmethod
    def allowances(self, point: Point, softness: Array) -> Array:
        """What each case's value is raised by, for the scenarios that the pool does not list."""

    @abstractmethod
    def derivatives(
        self, point: Point, weights: Array, metrics: Metrics, terms: Terms
    ) -> tuple[Array, Array]:
        """The cases' Jacobian in the variables, and a convex Hessian of `weights` · cases."""

    def point(self, flown: Flown, found: Found, wanted: Cases = NO_CASES) -> Point:
        table = found.table / self.sizes
        worst = table.max(axis=0)
        finite = np.where(np.isfinite(table), table, np.nan)
        spread = np.nan_to_num(np.fmax.reduce(finite) - np.fmin.reduce(finite)) / 2
        ranked = self._ranked_cases(found)
        pairs = np.c_[ranked.scenarios, ranked.rows][: self._room]
        cases = Cases(
            *np.unique(np.r_[pairs, np.c_[wanted.scenarios, wanted.rows]], axis=0).T.copy()
        )
        useful = found.scenarios[np.union1d(ranked.scenarios[: 2 * self._room], cases.scenarios)]
        slopes = self.loop.slopes(flown, found.scenarios, cases)
        values = table[cases.scenarios, cases.rows]
        return Point(flown, found, useful, cases, slopes, values, worst, spread)

    def warned(self, start: Point, trials: list[Point]) -> Point:
        """`start` with the cases that made these steps from it fail, however far from binding."""
        scenarios, wanted = start.found.scenarios, [np.c_[start.cases.scenarios, start.cases.rows]]
        if len(wanted[0]) > 2 * self._room:
            wanted = []
        for trial in trials:
            rows = trial.cases.rows
            excess = trial.values - np.where(rows == COST, start.worst[COST], 0.0)
            broken = np.argsort(-excess)[: min((excess > 0).sum(), self._room // 4)]
            new, places = np.unique(trial.cases.scenarios[broken], return_inverse=True)
            wanted.append(np.c_[len(scenarios) + places, rows[broken]])
            scenarios = np.vstack([scenarios, trial.found.scenarios[new]])
        table = self.loop.rows(start.flown, scenarios)
        found = dataclasses.replace(start.found, scenarios=scenarios, table=table)
        return self.point(start.flown, found, Cases(*np.vstack(wanted).T))

    def _ranked_cases(self, found: Found) -> Cases:
        """Each row's worst scenario, and then in order those within a spread of binding."""
        table = found.table[:, self.rows] / self.sizes[self.rows]
        table = np.where(np.isfinite(table), table, np.nan)
        worst = np.fmax.reduce(table)
        spread = (worst - np.fmin.reduce(table)) / 2 + NEGLIGIBLE
        distance = (np.where(self.rows == COST, worst, np.maximum(worst, 0.0)) - table) / spread
        near = (distance < 1) | (table == worst)
        near &= self._first_of_its_kind(found.scenarios)[:, self._steps[self.rows]]
        scenarios, columns = np.nonzero(near)
        order = np.lexsort((distance[near], columns))
        scenarios, columns = scenarios[order], columns[order]
        place = np.arange(len(order)) - np.searchsorted(columns, columns)
        order = np.argsort((distance[scenarios, columns] + TIE) * place, kind="stable")
        return Cases(scenarios[order], self.rows[columns[order]])

    def _first_of_its_kind(self, scenarios: Array) -> Array:
        """By scenario and step: whether no earlier scenario is the same up to that step."""
        model, layout = self.model, self.loop.layout
        first = np.ones((len(scenarios), model.horizon + 1), bool)
        if layout.rough:
            return first
        xi = scenarios[:, layout.xi]
        marks = np.cumsum(xi * np.random.default_rng(0).normal(size=xi.shape[1]), axis=1)
        marks = marks[:, model.nx - 1 :: model.nw]
        order = np.argsort(marks, axis=0, kind="stable")
        repeated = np.diff(np.take_along_axis(marks, order, 0), axis=0) == 0
        np.put_along_axis(first, order[1:], ~repeated, 0)
        return first

    @property
    def step_work(self) -> float:
        """About the operations in one iteration of a step's QP."""
        return len(self.variables) ** 2 * (self._room + len(self.variables))

    def levels(self, point: Point, softness: Array) -> Array:
        """Each row's worst, with the allowances."""
        levels = point.worst.copy()
        np.maximum.at(levels, point.cases.rows, point.values + self.allowances(point, softness))
        return levels

    def jacobian(self, policy: Policy, cases: Cases, slopes: Slopes) -> Array:
        on_inputs = slopes.on_inputs / self.sizes[cases.rows, None]
        coefficients = self.variables.coefficients(policy, slopes)
        return np.asarray(on_inputs[:, self.variables.entries] * coefficients)

    def spread_over_variables(self, matrix: Array, coefficients: Array, weights: Array) -> Array:
        """A matrix in the inputs as one in the variables, for a weighted sum of scenarios."""
        entries = self.variables.entries
        return np.asarray(matrix[entries][:, entries] * ((coefficients.T * weights) @ coefficients))

    def step(self, point: Point, multipliers: Array, terms: Terms) -> Step | None:
        """One SQP step. `multipliers` are the rows', from the step before."""
        if not len(point.values):
            return None  # no scenario is finite
        metrics = self.metrics(point.flown)
        jacobian, hessian = self.derivatives(
            point, case_multipliers(point, multipliers), metrics, terms
        )
        if not all(np.isfinite(part).all() for part in (jacobian, hessian, metrics.variables)):
            return None
        return self._solve(point, jacobian, terms.curvature * hessian, metrics, terms)

    def metrics(self, flown: Flown) -> Metrics:
        loop, variables, count = self.loop, self.variables, len(self.probes)
        paths = loop.paths(flown, self.probes[: self.metric_paths])
        models = [LinearModel.along(self.evaluator, paths[[i]]) for i in range(len(paths))]
        inputs = np.mean([model.metric(flown.policy.gains, loop.sizes) for model in models], axis=0)
        slopes = loop.slopes(flown, self.probes, Cases(np.arange(count), np.full(count, COST)))
        coefficients = np.nan_to_num(variables.coefficients(flown.policy, slopes))
        measured = (slopes.states[:, :-1] - flown.policy.reference) @ self.model.layout.readout.T
        deviations = np.abs(measured).mean(axis=0).max(axis=0)
        deviations = np.fmax(deviations, LEAST_DEVIATION * loop.sizes.states[: len(deviations)])
        usual = np.r_[np.ones(variables.node_count), deviations[variables.gain_states]]
        moved = self.spread_over_variables(inputs, coefficients, np.full(count, 1 / count))
        shares = np.where(np.arange(len(variables)) < variables.node_count, RIDGE, GAIN_RIDGE)
        ridge = shares * inputs.diagonal()[variables.entries] * usual**2
        reach = loop.sizes.inputs[variables.entries % self.model.nu] / usual
        return Metrics(models[0], inputs, moved + np.diag(ridge), reach)

    def _solve(
        self, point: Point, jacobian: Array, hessian: Array, metrics: Metrics, terms: Terms
    ) -> Step | None:
        variables, rows = self.variables, point.cases.rows
        values = point.values + self.allowances(point, terms.softness)
        damped = hessian + terms.damping * metrics.variables
        present, groups = np.unique(rows, return_inverse=True)
        limits = np.flatnonzero(present != COST)  # each has a case of zero: no reward for room
        unit = 1 / np.sqrt(damped.diagonal() / terms.damping)
        down, up = variables.room(point.policy, metrics.reach)
        offsets = terms.margins[rows] - (rows == COST) * point.worst[COST]
        solved = minimax_step.solve(
            minimax_step.Minimax(
                damped * unit * unit[:, None],
                np.vstack([jacobian * unit, np.zeros((len(limits), len(unit)))]),
                np.r_[values + offsets, np.zeros(len(limits))],
                np.r_[groups, limits],
                terms.prices[present],
                np.minimum(down / unit, -minimax_step.ROOM),
                np.maximum(up / unit, minimax_step.ROOM),
            ),
            ACCURACY * terms.gain,
        )
        if solved is None:
            return None
        move = solved[0] * unit
        levels = np.full(len(self.sizes), -np.inf)
        np.maximum.at(levels, rows, values + jacobian @ move)
        multipliers = np.bincount(rows, solved[1][: len(rows)], len(self.sizes))
        return Step(
            variables.moved(point.policy, move),
            levels,
            multipliers.astype(float),
            bending=float(move @ hessian @ move / 2),
            length=float(np.fmax(move @ metrics.variables @ move / 2, np.finfo(float).tiny)),
        )


def _probes(layout: Layout, typical: Paths, count: int, at_corners: bool) -> Array:
    """Scenarios all over the sets, which stay the same from step to step. The first is nominal."""
    model, rng, paths = layout.model, np.random.default_rng(0), typical[np.zeros(count, int)]
    for region, points in ((model.start, paths.xs[:, 0]), (model.disturbances, paths.ws)):
        # From twice as far out, half of the values end at a limit.
        unit = rng.uniform(-2, 2, points.shape)
        far = region.support(unit @ region.inverse_axes)
        points[:] = far if at_corners else region.from_unit(region.project_unit(unit))
        points[0] = region.centre
    return layout.scenarios(paths)


def case_multipliers(point: Point, multipliers: Array) -> Array:
    """Each row's multiplier, among its cases that nearly bind. The cases change with every
    search, so their own multipliers cannot be carried over."""
    rows = point.cases.rows
    behind = (point.worst[rows] - point.values) / (point.spread[rows] + NEGLIGIBLE)
    shares = np.where(behind < 3 * TIE, 1 / (1 + (behind / TIE) ** 2), 0.0)
    totals = np.bincount(rows, shares, len(multipliers))
    return np.asarray(multipliers[rows] * shares / np.maximum(totals[rows], 1.0))


def summed_over(
    coefficients: Array, entries: Indices, row: Callable[[int, Indices], Array]
) -> Array:
    """A sum of symmetric matrices in the inputs, as one in the variables. Each term has its own
    `coefficients`. `row` gives some terms' rows for one entry of the inputs, from that entry on."""
    total = np.zeros((len(entries), len(entries)))
    for entry in np.unique(entries):
        own, later = np.flatnonzero(entries == entry), np.flatnonzero(entries >= entry)
        used = np.flatnonzero(coefficients[:, own].any(axis=1))
        terms = coefficients[used]
        block = terms[:, own].T @ (row(entry, used)[:, entries[later] - entry] * terms[:, later])
        total[np.ix_(own, later)], total[np.ix_(later, own)] = block, block.T
    return total


def mirrored(hessians: Array, metric: Array) -> Array:
    """Each Hessian with its negative curvature made positive, along the metric's own axes."""
    factor = np.linalg.cholesky(metric + 1e-10 * np.diag(metric.diagonal()))
    inverse = linalg.solve_triangular(factor, np.eye(len(metric)), lower=True)
    bends, axes = np.linalg.eigh(inverse @ hessians @ inverse.T)
    axes = factor @ axes
    return np.asarray((axes * np.abs(bends)[..., None, :]) @ axes.swapaxes(-1, -2))
