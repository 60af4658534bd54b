"""Where one step's disturbance can take the system, searched once the input is known.

It needs the model and not the controller, so it can afford a dense scan of W. That finds a narrow
peak wherever the state has moved it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hil.campaigns.closed_loop import Path
from hil.campaigns.plant import Plant
from hil.campaigns.space_filling import fill, halton
from uaro.arrays import Array, Indices

POINTS = 1024
IMPLICIT_POINTS = 128
NOISY_POINTS = 128
IMPLICIT_STARTS = 12
PEAKS = 3  # local maxima refined for each aim
ZOOMS = 4
ZOOM_POINTS = 12


@dataclass(frozen=True)
class Reached:
    """Disturbances, the states that they lead to, and the cost and constraints there."""

    ws: Array
    xs: Array
    outputs: Array

    @property
    def features(self) -> Array:
        return np.hstack([self.xs, self.outputs])

    def __getitem__(self, rows: Indices) -> "Reached":
        return Reached(self.ws[rows], self.xs[rows], self.outputs[rows])


class Reach:
    """An aim is a weight on each next state, on the cost and on each constraint.

    Until the last step, the rest of the trajectory is held at `future`. An output then changes
    only by what this step adds to it directly.
    """

    def __init__(self, plant: Plant, future: Array) -> None:
        self._plant, self._future = plant, future
        self._reads_w = plant.model.outputs_read_disturbances
        region = self._region = plant.model.disturbances
        count = IMPLICIT_POINTS if plant.model.implicit else POINTS
        free = int(region.wide.sum())
        inside = region.lattice(count) if free <= 2 else fill(region, count)
        corners = region.extremes()
        if plant.model.uncertain:  # most corners differ only in a noise that acts a step later
            corners = np.random.default_rng(0).permutation(corners)[:NOISY_POINTS]
            inside = inside if free <= 2 else inside[:NOISY_POINTS]
        self._points = np.unique(np.vstack([corners, inside]), axis=0)
        unit = region.to_unit(self._points)
        nearest = list(range(1, min(2 * free + 1, len(unit)) + 1))
        self._neighbours = KDTree(unit).query(unit, nearest)[1]
        self._spacing = 2 / count ** (1 / max(free, 1))
        self._pattern = 2 * halton(ZOOM_POINTS * max(free, 1), region.dimension, seed=1) - 1
        self._pattern[0] = 0.0
        self._shrink = max(0.2, 1.5 / len(self._pattern) ** (1 / max(free, 1))) if free < 4 else 0.6

    def scan(self, k: int, path: Path) -> tuple[Indices, Reached]:
        rows, xs = self._plant.successors(k, path.xs[k], path.us[k], self._points, IMPLICIT_STARTS)
        return rows, self._judge(k, path, self._points[rows], xs)

    def furthest(self, k: int, path: Path, aims: Array) -> Reached | None:
        """For each row of `aims`, the step that goes furthest along it.

        A step on which the model gives no number comes before any other. None if no disturbance
        has a next state.
        """
        rows, scanned = self.scan(k, path)
        if not len(rows):
            return None
        features = scanned.features
        spread = np.ptp(np.nan_to_num(features, posinf=0.0, neginf=0.0), axis=0)
        weights = aims / np.where(spread > 0, spread, 1.0)
        peaks = np.concatenate([self._peaks(rows, _along(features, aim)) for aim in weights])
        best, weights = scanned[peaks], np.repeat(weights, PEAKS, axis=0)
        radius = self._spacing
        for _ in range(ZOOMS):
            before, best = best, self._zoom(k, path, best, weights, radius)
            if np.array_equal(before.ws, best.ws) and self.on_corners(best.ws):
                break
            radius *= self._shrink
        heights = _along(best.features, weights).reshape(len(aims), PEAKS)
        return best[np.arange(len(aims)) * PEAKS + heights.argmax(axis=1)]

    def on_corners(self, ws: Array) -> bool:
        """Whether all of `ws` are corners of W's bounding box."""
        unit = self._region.to_unit(ws)[..., self._region.wide]
        return bool((np.abs(unit) > 1 - 1e-9).all())

    def _peaks(self, rows: Indices, heights: Array) -> Indices:
        by_point = np.full(len(self._points), -np.inf)
        np.maximum.at(by_point, rows, heights)
        summit = heights >= by_point[self._neighbours].max(axis=1)[rows]
        order = np.flatnonzero(summit)[np.argsort(-heights[summit], kind="stable")]
        return np.resize(order, PEAKS)

    def _zoom(self, k: int, path: Path, best: Reached, weights: Array, radius: float) -> Reached:
        size = len(self._pattern)
        offsets = radius * self._pattern @ self._region.axes.T
        ws = self._region.project(best.ws[:, None] + offsets).reshape(-1, self._region.dimension)
        near = np.repeat(best.xs, size, axis=0)
        xs = self._plant.follow(k, path.xs[k], path.us[k], ws, near)
        if self._plant.model.implicit:
            # This branch of roots ends here, which says nothing of the others.
            lost = np.isnan(xs).any(axis=1)
            xs[lost], ws[lost] = near[lost], np.repeat(best.ws, size, axis=0)[lost]
        tried = self._judge(k, path, ws, xs)
        heights = _along(tried.features, np.repeat(weights, size, axis=0)).reshape(-1, size)
        return tried[np.arange(len(heights)) * size + heights.argmax(axis=1)]

    def _judge(self, k: int, path: Path, ws: Array, xs: Array) -> Reached:
        states = np.vstack([path.xs[: k + 1], self._future[k + 1 :]])
        inputs = np.where(np.isnan(path.us), path.us[k], path.us)
        all_xs, all_us, all_ws = (np.tile(a, (len(ws), 1, 1)) for a in (states, inputs, path.ws))
        all_xs[:, k + 1], all_ws[:, k] = xs, ws
        outputs = self._plant.outputs(all_xs, all_us, all_ws)
        if self._reads_w and k < len(path.ws) - 1:
            # What w costs directly is certain, and what the next state costs rests on a guessed
            # future. Counting the first twice keeps a peak of that guess from outbidding it.
            all_xs[:, k + 1] = states[k + 1]
            outputs[:, 0] += self._plant.outputs(all_xs, all_us, all_ws)[:, 0]
        return Reached(ws, xs, outputs)


def _along(features: Array, weights: Array) -> Array:
    used = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
    with np.errstate(invalid="ignore", over="ignore"):
        heights = (features[:, used] * weights[..., used]).sum(axis=1)
    return np.where(np.isfinite(heights), heights, np.inf)
