"""The worst-case search: the disturbances that maximise a row under a given policy.

This is the paper's violation maximisation. Its inner "best response" is the policy itself, which
the reduced problem re-optimises at every level once a violating scenario has been added.
"""

import dataclasses

import numpy as np

from offline import grid
from offline.ascent import Ascent
from offline.closed_loop import COST, ClosedLoop, Rollouts
from offline.scenarios import NO_ROW, Cases, Scenarios
from offline.steering import Steering
from uaro.arrays import Array, Indices
from uaro.policy import Policy
from uaro.search_limits import is_rough
from uaro.sets import Box, ConvexSet

CLIMB_WORK = 800_000  # operations in one rollout of all of a round's climbs
STEERED_WORK = 300_000  # steps scanned for one draw's steered scenarios
LARGEST_BATCH = 20_000
SLIDE_POINTS = 9
SLIDE_ZOOMS = 3


class Search:
    def __init__(self, loop: ClosedLoop, resolution: int, rng: np.random.Generator) -> None:
        self.loop, self.model, self.resolution, self.rng = loop, loop.model, resolution, rng
        self.rough = is_rough(self.model, resolution)
        self.steering = Steering(loop, resolution)
        evaluator = loop.evaluator
        self.step_operations: int = (
            max(function.n_instructions() for function in evaluator.step_functions)
            + evaluator.output_function.n_instructions() // self.model.horizon
            + 300  # the policy, and numpy
        )

    def draw(self, policy: Policy, count: int) -> Scenarios:
        """Random scenarios: on W's boundary, inside it, and at the extremes of its effect."""
        model, rng = self.model, self.rng
        inside = rng.choice([0.0, 0.0, 0.3, 1.0], count)
        ws = self._random_points(model.disturbances, model.horizon, inside)
        # Worst cases of systems with inertia hold one disturbance for several steps.
        held = rng.random((count, model.horizon)) < rng.choice([0.0, 0.0, 0.6, 0.9], (count, 1))
        for k in range(1, model.horizon):
            ws[held[:, k], k] = ws[held[:, k], k - 1]
        xs = np.zeros((count, model.horizon + 1, model.nx))
        xs[:, 0] = self._random_points(model.start, 1, inside)[:, 0]
        for k in range(model.horizon):
            if (states := model.transition(k).states) is not None:
                xs[:, k + 1] = states.sample(rng, count)
        drawn = Scenarios.fixed(xs, ws)
        if not self.rough:
            return drawn
        affordable = STEERED_WORK * count // (200 * self.steering.scan_size * model.horizon)
        steered = min(count // 3, max(16, affordable // 4))
        drawn.pulls[:steered] = rng.normal(size=drawn.pulls[:steered].shape)
        drawn.pulls[rng.random((count, model.horizon)) < 0.1] = 0.0
        drawn = self.steering.follow(policy, drawn)
        # Half of them go again, through states that lie between those of the others.
        again = drawn[np.arange(steered // 2)]
        others = drawn.xs[rng.integers(max(1, steered), size=len(again)), 1:]
        again.xs[:, 1:] += rng.random((len(again), model.horizon, 1)) * (others - again.xs[:, 1:])
        again.holds[:, :-1] = rng.random((len(again), model.horizon - 1)) < 0.6
        return drawn[:steered] + self.steering.follow(policy, again) + drawn[steered + len(again) :]

    def _random_points(self, region: ConvexSet, steps: int, inside: Array) -> Array:
        shape = len(inside), steps, region.dimension
        edge = region.support(self.rng.normal(size=shape) @ region.inverse_axes)
        uniform = region.sample(self.rng, shape[0] * steps).reshape(shape)
        pick = self.rng.random(shape[:2] + ((shape[2],) if isinstance(region, Box) else (1,)))
        return np.where(pick < inside[:, None, None], uniform, edge)

    def climb_edges(
        self, policy: Policy, near: Scenarios, rows: Indices, count: int, starts: int
    ) -> Cases:
        """Local maxima from scenarios that differ from one of `near` in one or two numbers.

        A tuned policy has many corners that bind, and a hill may rise on the edge between two.
        Random scenarios are seldom on an edge, and the corners outrank the hill's sides.
        """
        region, rng = self.model.disturbances, self.rng
        base = near[rng.integers(len(near), size=count)]
        v = region.to_unit(base.ws)
        for changed in (np.arange(count), np.arange(count // 3)):
            step = rng.integers(self.model.horizon, size=len(changed))
            entry = rng.integers(self.model.nw, size=len(changed))
            v[changed, step, entry] = rng.uniform(-0.9, 0.9, len(changed))
        edges = Scenarios.fixed(base.xs, region.from_unit(region.project_unit(v)))
        return self._ascend(
            policy, self.screen(self.loop.run(policy, edges), rows, starts), 10, 0.1
        )

    def breed(self, policy: Policy, cases: Cases, count: int) -> Cases:
        """Local maxima from `cases` with a stretch of one disturbance mirrored or made constant.

        On a long horizon the hills are patterns of signs, which no gradient leads between.
        """
        region, rng, steps = self.model.disturbances, self.rng, self.model.horizon
        parents = cases[rng.integers(len(cases), size=count)]
        v = region.to_unit(parents.scenarios.ws)
        for changed in (count, count // 2):
            first = rng.integers(steps, size=(changed, 1, 1))
            length = rng.geometric(rng.choice([0.8, 0.3, 0.1], (changed, 1, 1)))
            inside = (np.arange(steps)[:, None] >= first) & (
                np.arange(steps)[:, None] < first + length
            )
            inside = inside & (
                np.arange(self.model.nw) == rng.integers(self.model.nw, size=first.shape)
            )
            level = rng.choice([-1.0, 0.0, 0.0, 1.0], first.shape)
            v[:changed] = np.where(inside, np.where(level == 0, -v[:changed], level), v[:changed])
        children = Scenarios.fixed(parents.scenarios.xs, region.from_unit(region.project_unit(v)))
        return self._ascend(policy, self.evaluate(policy, children, parents.rows), 3, 2.0)

    def starts_per_row(self, rows: int, effort: int) -> int:
        """How many climbs each of `rows` rows gets, for a given effort on any model."""
        operations, steps = self.step_operations, self.model.horizon
        operations += self.steering.scan_size * operations // 20 if self.rough else 0
        return int(min(CLIMB_WORK * effort // (operations * steps * rows), 32 * effort))

    def screen(self, rollouts: Rollouts, rows: Indices, count: int) -> Cases:
        """For each of `rows` that could bind, the `count` scenarios that make it largest."""
        table = rollouts.rows[:, rows]
        if not self.rough:
            high, low = table.max(axis=0), table.min(axis=0)
            near = (rows == COST) | ~(high + 4 * (high - low) < -1e-3)
            rows, table = rows[near], table[:, near]
        order = np.argsort(-table, axis=0, kind="stable")
        ranked = np.take_along_axis(table, order, axis=0)
        # Scenarios that differ only after a row is decided give it the same value.
        distinct = np.vstack([np.ones(len(rows), bool), ranked[1:] != ranked[:-1]])
        rank, column = np.nonzero(distinct & (np.cumsum(distinct, axis=0) <= count))
        return Cases(rollouts.scenarios[order[rank, column]], rows[column], ranked[rank, column])

    def tournament(self, rollouts: Rollouts, rows: Indices, entrants: int, heats: int) -> Cases:
        """The winner of each heat of the first `entrants` rollouts, for each row.

        The overall best samples crowd on one hill; these stand on many.
        """
        size = entrants // heats
        table = rollouts.rows[: size * heats, rows].reshape(heats, size, len(rows))
        winners = (table.argmax(axis=1) + size * np.arange(heats)[:, None]).ravel()
        rows = np.tile(rows, heats)
        return Cases(rollouts.scenarios[winners], rows, rollouts.rows[winners, rows])

    def evaluate(self, policy: Policy, scenarios: Scenarios, rows: Indices) -> Cases:
        rollouts = self.loop.run(policy, scenarios)
        return Cases(rollouts.scenarios, rows, rollouts.at(rows))

    def climb_grid(
        self, policy: Policy, rows: Indices, points: int, iterations: int
    ) -> Cases | None:
        """Local maxima from the peaks of a grid of at most `points`, if one that small exists."""
        side = 0 if self.rough else grid.side_for(self.loop, points)
        if not side:
            return None
        peaks = grid.peaks(self.loop, policy, rows, side, max(200, points // 20))
        return self._ascend(policy, peaks, iterations, 1 / (side - 1))

    def climb(self, policy: Policy, cases: Cases, iterations: int) -> Cases:
        """Local maxima from `cases`."""
        if not self.rough:
            # A long first move finds a corner at once, and a short one stays on a small hill.
            first = np.where(np.arange(len(cases)) % 3 == 2, 0.2, 2.0)[:, None, None]
            return self._ascend(policy, cases, iterations, first)
        best = latest = self.evaluate(policy, cases.scenarios, cases.rows)
        # A costate is right only once the later steps stand on their peaks.
        for _ in range(3 if self.model.outputs_read_disturbances else 1):
            steered = self.steering.follow(policy, self._pulled(policy, latest)[0])
            latest = self.evaluate(policy, steered, cases.rows)
            best = best.better_of(latest)
        best = self._ascend(policy, best, iterations, self.steering.spacing)
        best = best[best.distinct(np.ptp(np.nan_to_num(best.scenarios.xs), axis=(0, 1)) + 1e-9)]
        return dataclasses.replace(
            best, scenarios=self.steering.anchored(*self._pulled(policy, best))
        )

    def _pulled(self, policy: Policy, cases: Cases) -> tuple[Scenarios, Array]:
        """The cases' scenarios, steered by their own costates, and their inputs."""
        rollouts = self.loop.run(policy, cases.scenarios)
        direct = self.model.outputs_read_disturbances & (cases.rows < self.loop.outputs)
        steered = dataclasses.replace(
            rollouts.scenarios,
            pulls=self.loop.row_gradients(policy, rollouts, cases.rows).states[:, 1:],
            aims=np.where(direct, cases.rows, NO_ROW),
            holds=np.zeros_like(cases.scenarios.holds),
        )
        return steered, rollouts.us

    def _ascend(self, policy: Policy, cases: Cases, iterations: int, first: float | Array) -> Cases:
        current = Scenarios.fixed(cases.scenarios.xs.copy(), cases.scenarios.ws.copy())
        best = Cases(current.copy(), cases.rows, np.full(len(cases), -np.inf))
        going = np.arange(len(cases))
        in_w = Ascent(self.model.disturbances, current.ws, first)
        in_start = Ascent(self.model.start, current.xs[:, :1], 2.0)
        for iteration in range(iterations + 1):
            rollouts = self.loop.run(policy, current)
            values = rollouts.at(cases.rows[going])
            gained = values > best.values[going]
            best.values[going[gained]] = values[gained]
            best.scenarios.xs[going[gained]] = rollouts.scenarios.xs[gained]
            best.scenarios.ws[going[gained]] = rollouts.scenarios.ws[gained]
            if iteration == iterations:
                break
            slope = self.loop.row_gradients(policy, rollouts, cases.rows[going])
            current = rollouts.scenarios.copy()
            promise = in_w.move(going, current.ws, slope.disturbances)
            promise += in_start.move(going, current.xs[:, :1], slope.states[:, :1])
            more = np.flatnonzero(np.isfinite(values) & (promise > 1e-8 * (0.1 + np.abs(values))))
            going, current = going[more], current[more]
            if not len(going):
                break
        return best

    def slide(self, policy: Policy, cases: Cases) -> Cases:
        """Move each step's next state between its extremes, with the later steps on their peaks.

        The worst state may be one in between, which only a peak's flank reaches.
        """
        for k in range(self.model.horizon - 1):
            steered, us = self._pulled(policy, cases)
            steered = self.steering.anchored(steered, us)
            low, high = self.steering.extremes(k, steered, us)
            steered.holds[:, k] = True
            each = np.arange(len(cases)).repeat(SLIDE_POINTS)
            centre, radius = np.full(len(cases), 0.5), 0.5
            for _ in range(SLIDE_ZOOMS):
                shares = (centre[:, None] + np.linspace(-radius, radius, SLIDE_POINTS)).ravel()
                trials = steered[each]
                trials.xs[:, k + 1] = low[each] + shares[:, None] * (high - low)[each]
                found = self.evaluate(
                    policy, self.steering.follow(policy, trials), cases.rows[each]
                )
                best = found.values.reshape(-1, SLIDE_POINTS).argmax(axis=1)
                best += SLIDE_POINTS * np.arange(len(cases))
                cases = cases.better_of(found[best])
                centre, radius = shares[best], 2 * radius / (SLIDE_POINTS - 1)
        return cases

    def sweep(self, policy: Policy, cases: Cases) -> Cases:
        """Try every scan point at each step in turn. This crosses valleys that gradients cannot."""
        points = self.steering.points
        width = len(points)
        if len(cases) > 1 and len(cases) * width > LARGEST_BATCH:
            half = len(cases) // 2
            return self.sweep(policy, cases[:half]) + self.sweep(policy, cases[half:])
        cases = self.evaluate(policy, cases.scenarios, cases.rows)
        for k in range(self.model.horizon):
            live = np.flatnonzero(self.loop.row_steps[cases.rows] > k)
            trials = cases[live.repeat(width)]
            trials.scenarios.ws[:, k] = np.tile(points, (len(live), 1))
            trials = self.evaluate(policy, trials.scenarios, trials.rows)
            best = trials[trials.values.reshape(-1, width).argmax(1) + width * np.arange(len(live))]
            pick = np.arange(len(cases))
            gained = best.values > cases.values[live]
            pick[live[gained]] = len(cases) + np.flatnonzero(gained)
            cases = (cases + best)[pick]
        return cases
