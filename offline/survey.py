"""A first look at a problem: how its disturbance acts, and the sizes of its quantities."""

import numpy as np

from offline.scenarios import Paths, Scenarios
from uaro.arrays import Array
from uaro.evaluation import Evaluator
from uaro.scenario_tree import Axis, Branching, blend
from uaro.search_limits import SMOOTH_RESOLUTION, scan_points

LINE_POINTS = 2049
LINES = 20
IMPLICIT_LINE_POINTS = 129  # each costs many root searches
BROAD_OUTPUTS = 17  # random starts find the hills of a cost or a constraint as broad as this
INTERPOLATION_ERROR = 0.1  # of an effect's range
USUAL_SIZES = (0.03, 100.0)
MAX_COORDINATES = 4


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
    return Paths(Scenarios.fixed(xs, ws), us)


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
    count = IMPLICIT_LINE_POINTS if model.implicit else LINE_POINTS
    needed = 2
    for line in range(max(LINES, model.horizon) if len(free) else 0):
        path, k = rng.integers(len(paths.us)), line % model.horizon
        xs, us, ws = paths.scenarios.xs[path], paths.us[path], paths.scenarios.ws[path]
        ends = np.tile(region.to_unit(region.sample(rng, 1)), (2, 1))
        ends[:, rng.choice(free)] = -1.0, 1.0
        first, last = region.from_unit(region.project_unit(ends))
        w = np.linspace(first, last, count)
        x, u = np.tile(xs[k], (count, 1)), np.tile(us[k], (count, 1))
        if model.transition(k).states is None:
            effects = x_next = evaluator.step(k, x, u, w)
        else:
            # The outermost roots move smoothly, where any one root may be swapped for another.
            roots = evaluator.all_roots(k, x, u, w)
            x_next = np.fmax.reduce(roots, axis=1)
            effects = np.hstack([x_next, np.fmin.reduce(roots, axis=1)])
        outputs = []
        for part in np.array_split(np.arange(count), 4):
            all_xs, all_us, all_ws = (np.tile(item, (len(part), 1, 1)) for item in (xs, us, ws))
            all_ws[:, k], all_xs[:, k + 1] = w[part], x_next[part]
            outputs.append(evaluator.outputs(all_xs, all_us, all_ws))
        in_outputs = _points_needed(np.vstack(outputs))
        needed = max(needed, _points_needed(effects), in_outputs * (in_outputs > BROAD_OUTPUTS))
    return needed


def _points_needed(effects: Array) -> int:
    effects = effects[:, np.isfinite(effects).all(axis=0)]
    reach = np.ptp(effects, axis=0)
    # An effect lost in rounding, or far below any tolerance, has no shape worth following.
    matters = reach > 1e-7 * np.abs(effects).max(axis=0, initial=0.0) + 1e-8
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
    ends = np.r_[paths.scenarios.xs[:, k].argmin(axis=0), paths.scenarios.xs[:, k].argmax(axis=0)]
    chosen = np.r_[np.unique(ends), rng.integers(len(paths.us), size=6)]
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
    if not _revealed(v, effects, needed > SMOOTH_RESOLUTION):
        by_effect = _effect_directions(effects.reshape(-1, model.nx), x_next)
        by_effect = np.hstack(
            [by_effect, np.zeros((len(by_effect), model.nx + model.nu + model.nw))]
        )
        reading = np.vstack([by_effect, reading]) if model.outputs_read_disturbances else by_effect
    z = np.hstack([x_next, x, u, w]) @ reading.T
    varies = np.ptp(z, axis=0) > 1e-9
    axes = tuple(Axis(np.array([line.min(), line.max()])) for line in z.T[varies])
    return Branching(reading[varies], axes)


def _revealed(v: Array, effects: Array, rough: bool) -> bool:
    """Whether each state's effects determine w nearly linearly, and have no peak of their own."""
    v = v - v.mean(axis=0)
    for effect in effects:
        effect = effect / np.maximum(np.abs(effect).max(axis=0), 1e-9)
        fitted = effect @ np.linalg.lstsq(effect, v, rcond=1e-6)[0]
        missed = np.abs(fitted - v).max(initial=0.0)
        if rough:
            terms = np.hstack([np.ones((len(v), 1)), v, blend(v, v)])
            smooth = terms @ np.linalg.lstsq(terms, effect, rcond=None)[0]
            missed = max(missed, np.abs(smooth - effect).max())
        if missed > INTERPOLATION_ERROR:
            return False
    return bool(v.shape[1])


def _effect_directions(effects: Array, x_next: Array) -> Array:
    """The main directions in which the disturbance moves the next state."""
    size = np.abs(effects).max(axis=0)
    size = np.where(size > 1e-9 * (1 + np.abs(x_next).max(axis=0)), size, np.inf)
    _, strengths, directions = np.linalg.svd(effects / size, full_matrices=False)
    strong = strengths > max(INTERPOLATION_ERROR * strengths[0], 1e-9)
    return np.asarray(directions[strong][:MAX_COORDINATES] / size)
