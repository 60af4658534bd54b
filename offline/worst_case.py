"""The worst-case search: the disturbances that maximise a row under a given policy.

This is the paper's violation maximisation. Its inner "best response" is the policy itself, which
the reduced problem re-optimises at every level once a violating scenario has been added.
"""

from dataclasses import dataclass

import numpy as np

from offline.closed_loop import COST, ClosedLoop, Rollouts, Scenarios
from uaro.arrays import Array, Indices
from uaro.policy import Policy
from uaro.roots import seeds
from uaro.search_limits import is_rough, scan_points, scan_spacing
from uaro.sets import Box, ConvexSet

SMALLEST_MOVE = 1e-5
ZOOMS = 10
MAX_FIRST_BRANCHES = 8
CLIMB_WORK = 800_000  # operations in one rollout of all of a round's climbs
LARGEST_BATCH = 20_000


@dataclass(frozen=True, eq=False)
class Cases:
    """Scenarios, each with the row that it makes large and that row's value."""

    scenarios: Scenarios
    rows: Indices
    values: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Indices | slice) -> "Cases":
        return Cases(self.scenarios[chosen], self.rows[chosen], self.values[chosen])

    def __add__(self, other: "Cases") -> "Cases":
        return Cases(
            self.scenarios + other.scenarios,
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.values, other.values]),
        )

    def better_of(self, other: "Cases") -> "Cases":
        """Case by case, the one with the larger value."""
        return (self + other)[np.arange(len(self)) + len(self) * (other.values > self.values)]

    def leading(self, count: int) -> "Cases":
        """For each row, its `count` largest distinct values."""
        order = np.lexsort((-self.values, self.rows))
        rows, values = self.rows[order], self.values[order]
        repeated = (rows[1:] == rows[:-1]) & np.isclose(values[1:], values[:-1], 1e-12, 1e-12)
        order = np.delete(order, np.flatnonzero(repeated) + 1)
        rows = self.rows[order]
        return self[order[np.arange(len(rows)) - np.searchsorted(rows, rows) < count]]


class Search:
    def __init__(self, loop: ClosedLoop, resolution: int, rng: np.random.Generator) -> None:
        self.loop, self.model, self.rng = loop, loop.model, rng
        self.resolution = resolution
        self.rough = is_rough(self.model, resolution)
        self._points = scan_points(self.model.disturbances, resolution)
        self._spacing = scan_spacing(self.model.disturbances, resolution)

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
        drawn = Scenarios(xs, ws)
        if self.rough:
            steered = min(count // 2, max(16, 100 * LARGEST_BATCH // (self.scan_size * len(xs[0]))))
            directions = rng.normal(size=xs[:steered].shape)
            directions[rng.random(directions.shape[:2]) < 0.15] = 0.0
            drawn = self.follow(policy, drawn[:steered], directions) + drawn[steered:]
        return drawn

    @property
    def scan_size(self) -> int:
        return len(self._points) * (20 if self.model.implicit else 1)

    def _random_points(self, region: ConvexSet, steps: int, inside: Array) -> Array:
        shape = len(inside), steps, region.dimension
        edge = region.support(self.rng.normal(size=shape) @ region.inverse_axes)
        uniform = region.sample(self.rng, shape[0] * steps).reshape(shape)
        pick = self.rng.random(shape[:2] + ((shape[2],) if isinstance(region, Box) else (1,)))
        return np.where(pick < inside[:, None, None], uniform, edge)

    def extreme_disturbances(self, k: int, xs: Array, us: Array) -> Array:
        """A few disturbances that span step k's effect along the trajectory (`xs`, `us`)."""
        region = self.model.disturbances
        points = region.extremes()
        if self.rough:
            directions = np.vstack([np.eye(self.model.nx), -np.eye(self.model.nx)])
            at = (
                np.tile(item, (len(directions), 1))
                for item in (xs[k], us[k], region.centre, xs[k + 1])
            )
            pushing = self.furthest(k, *at, directions)[0]
            if self.model.outputs_read_disturbances:
                pushing = np.vstack([pushing, points])
            points = pushing[
                np.unique(region.to_unit(pushing).round(2), axis=0, return_index=True)[1]
            ]
        if len(points) > MAX_FIRST_BRANCHES:
            directions = self.rng.normal(size=(MAX_FIRST_BRANCHES // 2, region.dimension))
            reach = region.to_unit(points) @ np.vstack([directions, -directions]).T
            points = points[np.unique(reach.argmax(axis=0))]
        return points

    def starts_per_row(self, rows: int, effort: int) -> int:
        """How many climbs each of `rows` rows gets, for a given effort on any model."""
        operations = max(f.n_instructions() for f in self.loop.evaluator.step_functions) + 300
        operations += self.scan_size * operations // 10 if self.rough else 0
        operations += self.loop.evaluator.output_function.n_instructions() // self.model.horizon
        return min(CLIMB_WORK * effort // (operations * self.model.horizon * rows), 32 * effort)

    def tournament(self, rollouts: Rollouts, rows: Indices, entrants: int, heats: int) -> Cases:
        """The winner of each heat of the first `entrants` rollouts, for each row.

        The overall best samples crowd on one hill; these stand on many.
        """
        size = entrants // heats
        table = rollouts.rows[: size * heats, rows].reshape(size, heats, len(rows))
        winners = (table.argmax(axis=0) * heats + np.arange(heats)[:, None]).ravel()
        rows = np.tile(rows, heats)
        return Cases(rollouts.scenarios[winners], rows, rollouts.rows[winners, rows])

    def evaluate(self, policy: Policy, scenarios: Scenarios, rows: Indices) -> Cases:
        rollouts = self.loop.run(policy, scenarios)
        return Cases(rollouts.scenarios, rows, rollouts.at(rows))

    def climb(self, policy: Policy, cases: Cases, iterations: int) -> Cases:
        """Local maxima from `cases`, by gradient moves whose sizes adapt coordinate by coordinate."""
        if self.rough:
            cases = self.track(policy, cases)
        regions = self.model.disturbances, self.model.start
        best = Cases(cases.scenarios.copy(), cases.rows, np.full(len(cases), -np.inf))
        current, going = cases.scenarios.copy(), np.arange(len(cases))
        first = self._spacing if self.rough else 2.0
        movers = [
            _Mover(region, points, first)
            for region, points in zip(regions, (current.ws, current.xs[:, :1]), strict=True)
        ]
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
            promise = movers[0].move(going, current.ws, slope.disturbances)
            promise += movers[1].move(going, current.xs[:, :1], slope.states[:, :1])
            more = np.flatnonzero(np.isfinite(values) & (promise > 1e-9 * (1e-3 + np.abs(values))))
            going, current = going[more], current[more]
            if not len(going):
                break
        return best

    def track(self, policy: Policy, cases: Cases) -> Cases:
        """Let each case keep up with a peak or a root that has moved with the state."""
        rollouts = self.loop.run(policy, cases.scenarios)
        costates = self.loop.row_gradients(policy, rollouts, cases.rows).states
        held = Cases(rollouts.scenarios, cases.rows, rollouts.at(cases.rows))
        followed = self.follow(policy, held.scenarios, costates)
        return held.better_of(self.evaluate(policy, followed, cases.rows))

    def follow(self, policy: Policy, scenarios: Scenarios, directions: Array) -> Scenarios:
        """At each step, take the w and the root that push the state furthest along `directions`.

        With costates as directions this is the maximum principle. It finds a narrow peak wherever
        the earlier steps have moved it.
        """
        size = max(1, 10 * LARGEST_BATCH // self.scan_size)
        if len(scenarios) > size:
            half = len(scenarios) // 2
            first = self.follow(policy, scenarios[:half], directions[:half])
            return first + self.follow(policy, scenarios[half:], directions[half:])
        result = scenarios.copy()
        xs, ws = result.xs, result.ws
        shares = np.ones((len(ws), 1))
        for k in range(self.model.horizon):
            x = xs[:, k]
            u = self.loop.input(policy, k, x, shares)
            ws[:, k], xs[:, k + 1] = self.furthest(
                k, x, u, ws[:, k], xs[:, k + 1], directions[:, k + 1]
            )
            shares = policy.next_shares(k, shares, xs[:, k + 1], x, u, ws[:, k])
        return result

    def furthest(
        self, k: int, x: Array, u: Array, w: Array, guess: Array, direction: Array
    ) -> tuple[Array, Array]:
        """The disturbances and next states furthest along `direction`; `w` wins a tie."""
        region, evaluator, count = self.model.disturbances, self.loop.evaluator, len(x)

        def best(ws: Array, guesses: Array) -> tuple[Array, Array]:
            width = ws.shape[1]
            flat = (
                x.repeat(width, 0),
                u.repeat(width, 0),
                ws.reshape(count * width, region.dimension),
            )
            starts = guesses.reshape(count * width, self.model.nx)
            solve = evaluator.newton if states is not None else evaluator.step
            found = solve(k, *flat, starts).reshape(guesses.shape)
            scores = np.einsum("bcn,bn->bc", found, direction)
            pick = np.arange(count), np.where(np.isnan(scores), -np.inf, scores).argmax(axis=1)
            return ws[pick], found[pick]

        states = self.model.transition(k).states
        starts = np.zeros((1, self.model.nx)) if states is None else seeds(states)
        points = self._points.repeat(len(starts), axis=0)
        starts = np.tile(starts, (len(self._points), 1))
        w, x_next = best(
            np.hstack([w[:, None], np.broadcast_to(points, (count, *points.shape))]),
            np.hstack([guess[:, None], np.broadcast_to(starts, (count, *starts.shape))]),
        )
        moves = np.eye(region.dimension)[region.wide]
        moves = np.vstack([np.zeros(region.dimension), moves, -moves])
        for zoom in range(ZOOMS):
            near = region.to_unit(w)[:, None] + moves * self._spacing / 2 ** (zoom + 1)
            ws = region.from_unit(region.project_unit(near))
            w, x_next = best(ws, x_next[:, None].repeat(len(moves), axis=1))
        return w, x_next

    def sweep(self, policy: Policy, cases: Cases) -> Cases:
        """Try every scan point at each step in turn. This crosses valleys that gradients cannot."""
        width = len(self._points)
        if len(cases) > 1 and len(cases) * width > LARGEST_BATCH:
            half = len(cases) // 2
            return self.sweep(policy, cases[:half]) + self.sweep(policy, cases[half:])
        cases = self.evaluate(policy, cases.scenarios, cases.rows)
        for k in range(self.model.horizon):
            live = np.flatnonzero(self.loop.row_steps[cases.rows] > k)
            trials = cases[live.repeat(width)]
            trials.scenarios.ws[:, k] = np.tile(self._points, (len(live), 1))
            trials = self.evaluate(policy, trials.scenarios, trials.rows)
            best = trials[trials.values.reshape(-1, width).argmax(1) + width * np.arange(len(live))]
            pick = np.arange(len(cases))
            gained = best.values > cases.values[live]
            pick[live[gained]] = len(cases) + np.flatnonzero(gained)
            cases = (cases + best)[pick]
        return cases

    def screen(self, policy: Policy, scenarios: Scenarios, rows: Indices, count: int) -> Cases:
        return self.screen_rollouts(self.loop.run(policy, scenarios), rows, count)

    def screen_rollouts(self, rollouts: Rollouts, rows: Indices, count: int) -> Cases:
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


class _Mover:
    """Sign-based ascent inside a set. A reversed gradient shrinks the move to the secant's zero."""

    def __init__(self, region: ConvexSet, points: Array, first: float) -> None:
        self._region, self._box = region, isinstance(region, Box)
        self._size = np.full(points.shape if self._box else (*points.shape[:2], 1), first)
        self._moved, self._slope = np.zeros(points.shape), np.zeros(points.shape)

    def _sum(self, values: Array) -> Array:
        return values if self._box else values.sum(axis=-1, keepdims=True)

    def move(self, going: Indices, points: Array, gradient: Array) -> Array:
        """Move `points` in place, and return the gain that the gradient promises for it."""
        region, moved = self._region, self._moved[going]
        if not region.wide.any():
            return np.zeros(len(going))
        v, slope = region.to_unit(points), gradient @ region.axes
        before, now = self._sum(self._slope[going] * moved), self._sum(slope * moved)
        secant = np.clip(now / np.where(now < 0, now - before, -1.0), 0.05, 0.8)
        length = np.sqrt(self._sum(moved**2))
        size = np.where(now < 0, length * secant, self._size[going] * np.where(now > 0, 1.4, 1.0))
        size = np.clip(size, SMALLEST_MOVE * 1e-3, 2.0 if self._box else 20.0)
        norm = np.sqrt(self._sum(slope**2))
        target = region.project_unit(v + size * slope / np.where(norm > 0, norm, 1.0))
        self._size[going], self._moved[going], self._slope[going] = size, target - v, slope
        points[:] = region.from_unit(target)
        return np.asarray(((target - v) * slope).sum(axis=(1, 2)))
