"""The reduced problem: minimise γ over a policy, on the cases found so far.

    min γ + Σ price × slack    with    cost ≤ γ,    constraint + back-off ≤ slack,    slack ≥ 0

Its rows are dense in the policy and change after every search, so it is solved by an SQP that
carries its curvature from one search to the next.

Min-max leaves every case but the worst undetermined. A faint spring breaks the ties by pushing
cases off their limits, which leaves few peaks for a search to tell apart.
"""

from dataclasses import dataclass

import numpy as np

from offline import minimax_step
from offline.closed_loop import COST, Gradients, Rollouts
from offline.scenarios import Cases, Scenarios
from offline.variables import Variables
from offline.worst_case import Search
from uaro.arrays import Array, Indices
from uaro.policy import Policy

TRIALS = 10
FIRST_DAMPING = 0.3  # the first steps know few scenarios, and would leave the start's basin
SKETCHES_PER_VARIABLE = 4
COMMON_WEIGHT = 0.2
GAIN_WEIGHT = 0.1
SPRING_FORCE = 0.03  # of all cases together, against 1 for γ
SPRING_LENGTH = 0.1  # of a row's spread


@dataclass(frozen=True, eq=False)
class _Point:
    vector: Array
    rollouts: Rollouts
    values: Array  # scaled, with the back-off added


class ReducedProblem:
    def __init__(self, search: Search, variables: Variables, policy: Policy, scales: Array) -> None:
        self._search, self._variables, self._scales = search, variables, scales
        self.vector = variables.of(policy)
        self.prices = np.ones(len(scales))
        self.back_off = np.zeros(len(scales))
        self.spread = np.zeros(len(scales))  # how far disturbances move each scaled row
        self.least_damping = FIRST_DAMPING
        self.multipliers = np.zeros(0)
        self._damping = 1e-2
        self._metric = np.eye(len(self.vector))
        self._curvature = np.zeros_like(self._metric)
        self._rest = self._stiffness = self._length = np.zeros(0)

    @property
    def policy(self) -> Policy:
        return self._variables.policy(self.vector)

    def scaled(self, cases: Cases) -> Array:
        return np.asarray(cases.values / self._scales[cases.rows] + self.back_off[cases.rows])

    def worst(self, rows: Indices, values: Array) -> Array:
        """The largest cost, and each constraint's violation."""
        largest = np.zeros(len(self.prices))
        largest[COST] = -np.inf
        np.maximum.at(largest, rows, values)
        return largest

    def measure(self, scenarios: Scenarios, state_sizes: Array) -> None:
        """Measure a step by how far it moves the trajectories, whatever the variables' units."""
        loop, rng, policy = self._search.loop, self._search.rng, self.policy
        box, steps = loop.model.inputs, loop.model.horizon
        reach = np.where(box.wide, np.diag(box.axes), 1.0)
        count = SKETCHES_PER_VARIABLE * len(self.vector) + 32
        rollouts = loop.run(policy, scenarios[rng.integers(len(scenarios), size=2 * count)])
        on_x = rng.normal(size=rollouts.scenarios.xs[:count].shape) / state_sizes
        on_u = rng.normal(size=rollouts.us[:count].shape) / reach
        probes = Gradients(
            np.vstack([on_x, on_x]), np.vstack([on_u, on_u]), np.zeros_like(rollouts.scenarios.ws)
        )
        sketch = self._variables.jacobian(rollouts, loop.propagate(policy, rollouts, probes))
        sketch = np.clip(sketch, -1e12, 1e12)
        # Moving all scenarios together leaves the worst ones worst; moving them apart does not.
        sketch = np.vstack([sketch[:count] - sketch[count:], COMMON_WEIGHT * sketch[:count]])
        metric = sketch.T @ sketch / count
        # Gains multiply each other, so they also pay where they have no first-order effect.
        _, entry, state = np.nonzero(self._variables.free_gains)
        nodes = [np.tile(1e-3 / reach**2 / len(level), len(level)) for level in policy.nodes]
        ridge = np.concatenate([*nodes, GAIN_WEIGHT * (state_sizes[state] / reach[entry]) ** 2])
        self._metric = (metric + np.diag(1e-5 * np.diag(metric) + ridge)) / steps
        if not self._curvature.any():
            self._curvature = self._metric * self._damping

    def improve(self, cases: Cases, steps: int, enough: float) -> tuple[Cases, bool]:
        """Take up to `steps` steps. Also says whether no step gains `enough` any more."""
        here = self._evaluate(self.vector, cases)
        jacobian = self._jacobian(here, cases)
        self.multipliers = np.zeros(len(cases))
        length = SPRING_LENGTH * self.spread[cases.rows] + 1e-9
        self._rest = np.where(cases.rows == COST, here.values[cases.rows == COST].max(), 0) - length
        self._stiffness = self.prices[COST] * SPRING_FORCE / max(len(cases), 300) / length
        self._stiffness[(length < 1e-6) | (cases.rows >= self._search.loop.outputs)] = 0.0
        self._length = length
        settled = False
        for _ in range(steps):
            there = self._step(here, jacobian, cases, enough)
            if there is None:
                settled = True
                break
            previous, jacobian = jacobian, self._jacobian(there, cases)
            self._learn(there.vector - here.vector, self.multipliers @ (jacobian - previous))
            here, self.vector = there, there.vector
            cases = Cases(here.rollouts.scenarios, cases.rows, cases.values)
        return Cases(here.rollouts.scenarios, cases.rows, here.rollouts.at(cases.rows)), settled

    def take_back(self, vector: Array) -> None:
        """Return to `vector`, and take shorter steps from there."""
        self.vector = vector
        self.least_damping = max(4 * self.least_damping, 3 * self._damping, 1e-3)

    def evaluate(self, cases: Cases) -> Cases:
        rollouts = self._evaluate(self.vector, cases).rollouts
        return Cases(rollouts.scenarios, cases.rows, rollouts.at(cases.rows))

    def _pressed(self, values: Array) -> Array:
        return np.clip(values - self._rest, 0.0, self._length)

    def _merit(self, cases: Cases, values: Array) -> float:
        if not np.isfinite(values).all():
            return np.inf
        pressed = self._pressed(values)
        springs = self._stiffness @ (pressed * (values - self._rest - pressed / 2))
        return float(self.prices @ self.worst(cases.rows, values) + springs)

    def _evaluate(self, vector: Array, cases: Cases) -> _Point:
        policy = self._variables.policy(vector)
        scenarios = self._search.steering.follow(policy, cases.scenarios)
        rollouts = self._search.loop.run(policy, scenarios)
        values = self.scaled(Cases(cases.scenarios, cases.rows, rollouts.at(cases.rows)))
        return _Point(vector, rollouts, values)

    def _jacobian(self, point: _Point, cases: Cases) -> Array:
        policy = self._variables.policy(point.vector)
        gradients = self._search.loop.row_gradients(policy, point.rollouts, cases.rows)
        return self._variables.jacobian(point.rollouts, gradients) / self._scales[cases.rows, None]

    def _step(self, here: _Point, jacobian: Array, cases: Cases, enough: float) -> _Point | None:
        merit = self._merit(cases, here.values)
        self._damping = max(self._damping, self.least_damping)
        for _ in range(TRIALS if np.isfinite(merit) else 0):
            move = self._solve(here.vector, here.values, jacobian, cases, enough)
            if move is not None:
                promised = merit - self._merit(cases, here.values + jacobian @ move)
                if not promised > enough:
                    return None
                there = self._evaluate(here.vector + move, cases)
                share = (merit - self._merit(cases, there.values)) / promised
                if share < 0.3 and np.isfinite(share):
                    # A second-order correction: curved constraints would refuse good steps.
                    bent = there.values - jacobian @ move
                    move = self._solve(here.vector, bent, jacobian, cases, enough)
                    other = there if move is None else self._evaluate(here.vector + move, cases)
                    if (gain := (merit - self._merit(cases, other.values)) / promised) > share:
                        there, share = other, gain
                if share > 0.01:
                    self._damping *= 0.3 if share > 0.5 else 1.0 if share > 0.2 else 2.0
                    return there
            self._damping = max(self._damping * 6, 1e-4)
        self._damping = 1e-2
        return None

    def _solve(
        self, vector: Array, values: Array, jacobian: Array, cases: Cases, enough: float
    ) -> Array | None:
        present, groups = np.unique(cases.rows, return_inverse=True)
        # A row of zeros in each constraint's group makes its maximum a penalty.
        floors = np.flatnonzero(present != COST)
        pressed = self._pressed(values)
        springs = jacobian[pressed > 0] * np.sqrt(self._stiffness[pressed > 0, None])
        step = minimax_step.Minimax(
            hessian=self._curvature + self._damping * self._metric + springs.T @ springs,
            gradient=(self._stiffness * pressed) @ jacobian,
            rows=np.vstack([jacobian, np.zeros((len(floors), len(vector)))]),
            values=np.r_[values, np.zeros(len(floors))],
            groups=np.r_[groups, floors],
            prices=self.prices[present],
            lower=self._variables.lower - vector,
            upper=self._variables.upper - vector,
        )
        found = minimax_step.solve(step, enough / 3)
        if found is None:
            return None
        self.multipliers = found[1][: len(cases)]
        return found[0]

    def _learn(self, move: Array, change: Array) -> None:
        """Powell's damped BFGS update."""
        pushed = self._curvature @ move
        expected, seen = move @ pushed, move @ change
        if not expected > 1e-300:
            return
        if seen < 0.2 * expected:
            mix = 0.8 * expected / (expected - seen)
            change, seen = mix * change + (1 - mix) * pushed, 0.2 * expected
        # A kink looks like boundless curvature, and would freeze the direction across it.
        if change @ change / seen < 1e6 * np.trace(self._metric):
            self._curvature += np.outer(change, change) / seen - np.outer(pushed, pushed) / expected
