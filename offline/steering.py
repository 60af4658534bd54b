"""Scenarios that follow a narrow peak, or a root, wherever the earlier steps have moved it.

With a row's costates as the pulls this is the maximum principle: each step takes the disturbance
that maximises the Hamiltonian, found by a scan of W and then by halving.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from offline.closed_loop import ClosedLoop
from offline.scenarios import NO_ROW, Scenarios
from uaro.arrays import Array
from uaro.policy import Policy
from uaro.roots import seeds, seeds_per_point
from uaro.search_limits import SMOOTH_RESOLUTION, scan_points, scan_spacing

ZOOMS = 4
ZOOM_FACTOR = 8
LARGEST_BATCH = 100_000

Score = Callable[[Array, Array], Array]  # of candidates (B, C, nw) and their states (B, C, nx)


def along(pulls: Array) -> Score:
    return lambda _, states: np.einsum("bcn,bn->bc", states, pulls)


class Steering:
    def __init__(self, loop: ClosedLoop, resolution: int) -> None:
        self._loop, self._model = loop, loop.model
        region = self._model.disturbances
        self.points = scan_points(region, resolution)
        self.spacing = scan_spacing(region, resolution)
        self._seeds_per_point = seeds_per_point(len(self.points))
        newton_steps = 6 * min(self._seeds_per_point, 16) if self._model.implicit else 1
        self.scan_size = len(self.points) * newton_steps
        self._zooms = ZOOMS if resolution > SMOOTH_RESOLUTION else 0

    def follow(self, policy: Policy, scenarios: Scenarios) -> Scenarios:
        """The same scenarios under `policy`: the steered ones choose afresh."""
        result, steered = scenarios.copy(), scenarios.steered
        size = max(1, LARGEST_BATCH // self.scan_size)
        for first in range(0, len(steered), size):
            chosen = steered[first : first + size]
            result.xs[chosen], result.ws[chosen] = self._follow(policy, scenarios[chosen])
        return result

    def _follow(self, policy: Policy, scenarios: Scenarios) -> tuple[Array, Array]:
        xs, ws = scenarios.xs, scenarios.ws
        us = self._loop.run(policy, scenarios).us
        shares = np.ones((len(ws), 1))
        for k in range(self._model.horizon):
            x = xs[:, k]
            us[:, k] = u = self._loop.input(policy, k, x, shares)
            score = self._score(k, scenarios, us)
            ws[:, k], xs[:, k + 1] = self.furthest(k, x, u, ws[:, k], xs[:, k + 1], score)
            shares = policy.next_shares(k, shares, xs[:, k + 1], x, u, ws[:, k])
        return xs, ws

    def anchored(self, scenarios: Scenarios, us: Array) -> Scenarios:
        """The same paths, holding each step that their pulls would take elsewhere."""
        if len(scenarios) > 1 and len(scenarios) * self.scan_size > LARGEST_BATCH:
            half = len(scenarios) // 2
            first = self.anchored(scenarios[:half], us[:half])
            return first + self.anchored(scenarios[half:], us[half:])
        xs, ws, holds = scenarios.xs, scenarios.ws, scenarios.holds.copy()
        near = 1e-3 * np.ptp(np.nan_to_num(xs), axis=(0, 1)) + 1e-9
        for k in range(self._model.horizon):
            score = self._score(k, scenarios, us)
            pulled = self.furthest(k, xs[:, k], us[:, k], ws[:, k], xs[:, k + 1], score)[1]
            holds[:, k] = (np.abs(pulled - xs[:, k + 1]) > near).any(axis=1)
        return dataclasses.replace(scenarios, holds=holds)

    def extremes(self, k: int, scenarios: Scenarios, us: Array) -> tuple[Array, Array]:
        """Step k's next states that lie furthest against and along its pull."""
        point = scenarios.xs[:, k], us[:, k], scenarios.ws[:, k], scenarios.xs[:, k + 1]
        pull = scenarios.pulls[:, k] + 1e-9
        return self.furthest(k, *point, along(-pull))[1], self.furthest(k, *point, along(pull))[1]

    def _score(self, k: int, scenarios: Scenarios, us: Array) -> Score:
        self._loop.check_time()
        held, old = scenarios.holds[:, k], scenarios.xs[:, k + 1, None].copy()
        aiming = np.flatnonzero((scenarios.aims != NO_ROW) & ~held)

        def score(candidates: Array, states: Array) -> Array:
            scores = along(scenarios.pulls[:, k])(candidates, states)
            scores[held] = -((states[held] - old[held]) ** 2).sum(axis=2)
            if len(aiming):
                width = candidates.shape[1]
                parts = scenarios.xs, us, scenarios.ws
                all_xs, all_us, all_ws = (part[aiming].repeat(width, 0) for part in parts)
                all_ws[:, k] = candidates[aiming].reshape(len(all_ws), -1)
                outputs = self._loop.evaluator.outputs(all_xs, all_us, all_ws)
                outputs = outputs.reshape(len(aiming), width, -1)
                scores[aiming] += outputs[np.arange(len(aiming)), :, scenarios.aims[aiming]]
            return np.asarray(scores)

        return score

    def furthest(
        self, k: int, x: Array, u: Array, w: Array, guess: Array, score: Score
    ) -> tuple[Array, Array]:
        """The disturbances and next states that score highest; `w` wins a tie."""
        model, evaluator, count = self._model, self._loop.evaluator, len(x)
        region, states = model.disturbances, model.transition(k).states
        solve = evaluator.step if states is None else evaluator.newton

        def best(ws: Array, guesses: Array) -> tuple[Array, Array]:
            width = ws.shape[1]
            flat = x.repeat(width, 0), u.repeat(width, 0), ws.reshape(-1, model.nw)
            found = solve(k, *flat, guesses.reshape(-1, model.nx)).reshape(guesses.shape)
            scores = score(ws, found)
            pick = np.arange(count), np.where(np.isnan(scores), -np.inf, scores).argmax(axis=1)
            return ws[pick], found[pick]

        starts = np.zeros((1, model.nx)) if states is None else seeds(states)
        each = min(len(starts), self._seeds_per_point)
        points = self.points.repeat(each, axis=0)
        starts = starts[np.arange(len(points)) % len(starts)]
        w, x_next = best(
            np.hstack([w[:, None], np.broadcast_to(points, (count, *points.shape))]),
            np.hstack([guess[:, None], np.broadcast_to(starts, (count, *starts.shape))]),
        )
        offsets = np.r_[0, np.arange(1, ZOOM_FACTOR), -np.arange(1, ZOOM_FACTOR)] * self.spacing
        for zoom in range(self._zooms):
            for axis in np.eye(model.nw)[region.wide]:
                near = region.to_unit(w)[:, None] + np.outer(offsets, axis) / ZOOM_FACTOR ** (
                    zoom + 1
                )
                ws = region.from_unit(region.project_unit(near))
                w, x_next = best(ws, x_next[:, None].repeat(len(offsets), axis=1))
        return w, x_next
