"""A first look at a problem: how its disturbance acts, and the sizes of its quantities."""

from dataclasses import dataclass

import numpy as np

from offline.closed_loop import Scenarios
from uaro.arrays import Array
from uaro.evaluation import Evaluator
from uaro.scenario_tree import Axis, Branching
from uaro.search_limits import SMOOTH_RESOLUTION, scan_points

LINE_POINTS = 2049
LINES = 20
INTERPOLATION_ERROR = 0.1  # of an effect's range
USUAL_SIZES = (0.03, 100.0)
MAX_COORDINATES = 4


@dataclass(frozen=True, eq=False)
class Paths:
    """Trajectories that the problem might take."""

    scenarios: Scenarios
    us: Array

    def __getitem__(self, chosen: int | slice) -> "Paths":
        part = slice(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        return Paths(self.scenarios[part], self.us[part])


def random_paths(evaluator: Evaluator, rng: np.random.Generator, count: int) -> Paths:
    """Open-loop trajectories under random inputs. A step that is not finite repeats its state."""
    model = evaluator.model
    steps = model.horizon
    us = model.inputs.sample(rng, count * steps).reshape(count, steps, model.nu)
    us = model.inputs.centre + (us - model.inputs.centre) * rng.random((count, 1, 1)) ** 2
    ws = model.disturbances.sample(rng, count * steps).reshape(count, steps, model.nw)
    xs = np.empty((count, steps + 1, model.nx))
    xs[:, 0] = model.start.sample(rng, count)
    for k in range(steps):
        x_next = evaluator.step(k, xs[:, k], us[:, k], ws[:, k])
        xs[:, k + 1] = np.where((np.abs(x_next) < 1e12).all(1, keepdims=True), x_next, xs[:, k])
    return Paths(Scenarios(xs, ws), us)


def output_scales(evaluator: Evaluator, paths: Paths) -> Array:
    """1 for an output of a usual size, and otherwise what brings it to one."""
    values = evaluator.outputs(paths.scenarios.xs, paths.us, paths.scenarios.ws)
    values = np.where(np.isfinite(values), values, 0.0)
    size = np.quantile(np.abs(values), 0.25, axis=0)
    spread = np.subtract(*np.quantile(values, [0.9, 0.1], axis=0))
    small = np.minimum(1.0, np.maximum(size, spread) / USUAL_SIZES[0])
    large = np.maximum(1.0, np.minimum(size, spread) / USUAL_SIZES[1])
    return np.asarray(np.where(small > 0, small, 1.0) * large)


def resolution(evaluator: Evaluator, paths: Paths, rng: np.random.Generator) -> int:
    """The fewest points across W whose interpolation follows the disturbance's effect."""
    model, region = evaluator.model, evaluator.model.disturbances
    free = np.flatnonzero(region.wide)
    needed = 2
    for line in range(max(LINES, model.horizon) if len(free) else 0):
        path, k = rng.integers(len(paths.us)), line % model.horizon
        xs, us, ws = paths.scenarios.xs[path], paths.us[path], paths.scenarios.ws[path]
        v = np.tile(region.to_unit(region.sample(rng, 1)), (LINE_POINTS, 1))
        v[:, rng.choice(free)] = np.linspace(-1, 1, LINE_POINTS)
        w = region.from_unit(region.project_unit(v))
        x, u, guess = (np.tile(item, (LINE_POINTS, 1)) for item in (xs[k], us[k], xs[k + 1]))
        effects = [evaluator.step(k, x, u, w, guess)]
        if model.outputs_read_disturbances:
            for part in np.array_split(w, 8):
                all_xs, all_us, all_ws = (np.tile(i, (len(part), 1, 1)) for i in (xs, us, ws))
                all_ws[:, k] = part
                effects.append(evaluator.outputs(all_xs, all_us, all_ws))
            effects = [effects[0], np.vstack(effects[1:])]
        needed = max(needed, _points_needed(np.hstack(effects)))
    return needed


def _points_needed(effects: Array) -> int:
    effects = effects[:, np.isfinite(effects).all(axis=0)]
    reach = np.ptp(effects, axis=0)
    # An effect lost in rounding, or far below any tolerance, has no shape worth following.
    matters = reach > 1e-7 * np.abs(effects).max(axis=0, initial=0.0) + 1e-9
    effects, reach = effects[:, matters], reach[matters]
    stride = len(effects) - 1
    while stride > 1:
        left, fraction = np.divmod(np.arange(len(effects) - 1), stride)
        coarse = effects[::stride]
        line = coarse[left] + (fraction / stride)[:, None] * (coarse[left + 1] - coarse[left])
        if (np.abs(line - effects[:-1]) <= INTERPOLATION_ERROR * reach).all():
            break
        stride //= 2
    return (len(effects) - 1) // stride + 1


def branching(
    evaluator: Evaluator, k: int, paths: Paths, needed: int, rng: np.random.Generator
) -> Branching:
    """Coordinates for step k's branches, with a branch at each end of their range."""
    model, region = evaluator.model, evaluator.model.disturbances
    points = scan_points(region, needed)
    chosen = rng.integers(len(paths.us), size=8)
    x, u = paths.scenarios.xs[chosen, k], paths.us[chosen, k]
    x, u, w = x.repeat(len(points), 0), u.repeat(len(points), 0), np.tile(points, (len(chosen), 1))
    states = model.transition(k).states
    x_next = evaluator.step(k, x, u, w, None if states is None else states.sample(rng, len(x)))
    x_next = np.where(np.isfinite(x_next), x_next, x)
    effects = x_next.reshape(len(chosen), len(points), model.nx)
    effects = effects - effects.mean(axis=1, keepdims=True)
    v = region.to_unit(points)[:, region.wide]
    direct = np.hstack([np.zeros((model.nw, 2 * model.nx + model.nu)), region.inverse_axes])
    reading = direct[region.wide]
    if needed > SMOOTH_RESOLUTION or not _revealed(v, effects):
        by_effect = _effect_reading(effects.reshape(-1, model.nx), x_next, np.hstack([x, u]))
        by_effect = np.hstack([by_effect, np.zeros((len(by_effect), model.nw))])
        reading = np.vstack([by_effect, reading]) if model.outputs_read_disturbances else by_effect
    z = np.hstack([x_next, x, u, w]) @ reading.T
    varies = np.ptp(z, axis=0) > 1e-9
    axes = tuple(Axis(np.array([line.min(), line.max()])) for line in z.T[varies])
    return Branching(reading[varies], axes)


def _revealed(v: Array, effects: Array) -> bool:
    """Whether each state's effects determine w, and w determines them, nearly linearly."""
    v = v - v.mean(axis=0)
    for effect in effects:
        effect = effect / np.maximum(np.abs(effect).max(axis=0), 1e-9)
        fitted = effect @ np.linalg.lstsq(effect, v, rcond=1e-6)[0]
        if np.abs(fitted - v).max(initial=0.0) > INTERPOLATION_ERROR:
            return False
    return v.shape[1] > 0


def _effect_reading(effects: Array, x_next: Array, causes: Array) -> Array:
    """The main directions of the effect, less the part of x_next that x and u explain."""
    size = np.abs(effects).max(axis=0)
    size = np.where(size > 1e-9 * (1 + np.abs(x_next).max(axis=0)), size, np.inf)
    _, strengths, directions = np.linalg.svd(effects / size, full_matrices=False)
    strong = strengths > max(INTERPOLATION_ERROR * strengths[0], 1e-9)
    directions = directions[strong][:MAX_COORDINATES] / size
    varied = causes - causes.mean(axis=0)
    spread = np.abs(varied).max(axis=0)
    spread = np.where(spread > 1e-6 * (1e-3 + np.abs(causes).max(axis=0)), spread, np.inf)
    explained = np.linalg.lstsq(varied / spread, (x_next - effects) @ directions.T, rcond=1e-2)[0]
    return np.hstack([directions, -explained.T / spread])
