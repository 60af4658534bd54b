"""How a disturbance acts along good trajectories: whether it has peaks, and what to branch on."""

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, rounding
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import SMOOTH_RESOLUTION, is_long, scan_points
from uaro.scenario_tree import Axis, Branching, blend
from uaro.worst_case.sizes import FELT, NOTHING

LINE_POINTS = 2049
LINES = 20
IMPLICIT_LINE_POINTS = 129  # each costs many root searches
BROAD = 17  # random starts find a hill that this many points resolve
NEARLY_A_JUMP = 65  # points
HILL = 0.05  # of an effect's range
NEGLIGIBLE = 1e-8
INTERPOLATION_ERROR = 0.1  # of an effect's range
MAX_COORDINATES = 4


def resolution(evaluator: Evaluator, paths: Paths, rng: np.random.Generator) -> int:
    """The fewest points across W whose interpolation follows the disturbance's effect."""
    model, region = evaluator.model, evaluator.model.disturbances
    own = model.layout
    free = np.flatnonzero(region.wide[: own.disturbances])
    count = IMPLICIT_LINE_POINTS if model.implicit else LINE_POINTS
    needed = 2
    lines = LINES if is_long(model) else max(LINES, model.horizon)
    for line in range(lines if len(free) else 0):
        path, k = rng.integers(len(paths.us)), line * max(1, model.horizon // lines) % model.horizon
        xs, us, ws = paths.xs[path], paths.us[path], paths.ws[path]
        ends = np.tile(region.to_unit(region.sample(rng, 1)), (2, 1))
        ends[:, rng.choice(free)] = -1.0, 1.0
        first, last = region.from_unit(region.project_unit(ends))
        w = np.linspace(first, last, count)
        x, u = np.tile(xs[k], (count, 1)), np.tile(us[k], (count, 1))
        if model.transition(k).states is None:
            x_next = evaluator.step(k, x, u, w)
            effects = x_next[:, : own.states]
        else:
            # The outermost roots move smoothly, where any one root may be swapped for another.
            roots = evaluator.all_roots(k, x, u, w)
            x_next = np.fmax.reduce(roots, axis=1)
            effects = np.hstack([x_next, np.fmin.reduce(roots, axis=1)])
        outputs = []
        for part in np.array_split(np.arange(count), 4 + model.horizon // LINES):
            all_xs, all_us, all_ws = (np.tile(item, (len(part), 1, 1)) for item in (xs, us, ws))
            all_ws[:, k], all_xs[:, k + 1] = w[part], x_next[part]
            outputs.append(evaluator.outputs(all_xs, all_us, all_ws))
        needed = max(needed, _points_for_states(effects), _points_for_outputs(np.vstack(outputs)))
    return needed


def _points_for_states(effects: Array) -> int:
    """A gradient follows an effect that only rises or only falls, unless that is all but a jump."""
    effects = _felt(effects)
    anyhow = _interpolation_points(effects)
    if anyhow > NEARLY_A_JUMP:
        return anyhow
    turning = _has_a_hill(effects) | _has_a_hill(-effects)
    return max(min(anyhow, SMOOTH_RESOLUTION), _interpolation_points(effects[:, turning]))


def _points_for_outputs(effects: Array) -> int:
    effects = _felt(effects)
    needed = _interpolation_points(effects[:, _has_a_hill(effects)])
    return needed if needed > BROAD else 2


def _felt(effects: Array) -> Array:
    """An effect lost in rounding, or far below any tolerance, has no shape worth following."""
    effects = effects[:, np.isfinite(effects).all(axis=0)]
    least = FELT * rounding(effects).max(axis=0, initial=0.0) + NEGLIGIBLE
    return effects[:, np.ptp(effects, axis=0) > least]


def _has_a_hill(effects: Array) -> npt.NDArray[np.bool_]:
    left, right = np.minimum.accumulate(effects), np.minimum.accumulate(effects[::-1])[::-1]
    heights = (effects - np.maximum(left, right)).max(axis=0)
    return np.asarray(heights > HILL * np.ptp(effects, axis=0))


def _interpolation_points(effects: Array) -> int:
    stride, reach = len(effects) - 1, np.ptp(effects, axis=0)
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
    if model.uncertain:  # no measurement says which branch was taken
        return Branching(np.zeros((0, 2 * model.nx + model.nu + model.nw)), ())
    points = scan_points(region, needed)
    ends = np.r_[paths.xs[:, k].argmin(axis=0), paths.xs[:, k].argmax(axis=0)]
    chosen = np.r_[np.unique(ends), rng.integers(len(paths.us), size=6)]
    x, u = paths.xs[chosen, k], paths.us[chosen, k]
    x, u, w = x.repeat(len(points), 0), u.repeat(len(points), 0), np.tile(points, (len(chosen), 1))
    states = model.transition(k).states
    x_next = evaluator.step(k, x, u, w, None if states is None else states.sample(rng, len(x)))
    x_next = np.where(np.isfinite(x_next), x_next, x)
    effects = x_next.reshape(len(chosen), len(points), model.nx)
    effects = effects - effects.mean(axis=1, keepdims=True)
    felt = np.abs(effects).max(axis=(0, 1)) > FELT * rounding(x_next).max(axis=0) + NOTHING
    effects[..., ~felt | (np.arange(model.nx) >= model.layout.states)] = 0.0
    v = region.to_unit(points)[:, region.wide]
    direct = np.hstack([np.zeros((model.nw, 2 * model.nx + model.nu)), region.inverse_axes])
    reading = direct[region.wide]
    if not _revealed(v, effects, needed > SMOOTH_RESOLUTION):
        by_effect = _effect_directions(effects.reshape(-1, model.nx))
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
        effect = effect / np.maximum(np.abs(effect).max(axis=0), NOTHING)
        fitted = effect @ np.linalg.lstsq(effect, v, rcond=1e-6)[0]
        missed = np.abs(fitted - v).max(initial=0.0)
        if rough:
            terms = np.hstack([np.ones((len(v), 1)), v, blend(v, v)])
            smooth = terms @ np.linalg.lstsq(terms, effect, rcond=None)[0]
            missed = max(missed, np.abs(smooth - effect).max())
        if missed > INTERPOLATION_ERROR:
            return False
    return bool(v.shape[1])


def _effect_directions(effects: Array) -> Array:
    """The main directions in which the disturbance moves the next state."""
    size = np.abs(effects).max(axis=0)
    size = np.where(size > 0, size, np.inf)
    _, strengths, directions = np.linalg.svd(effects / size, full_matrices=False)
    strong = strengths > max(INTERPOLATION_ERROR * strengths[0], 1e-9)
    return np.asarray(directions[strong][:MAX_COORDINATES] / size)
