"""Trajectories to start from. They differ in kind, so that they lead into different basins."""

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, rounding
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.sets import Box
from uaro.worst_case.sizes import FELT

REACH = 10.0  # times the input that moves the states by their own size
LEAST_REACH = 1e-3  # of an input's range, or of 1 if that is less
PROBES = (1e-6, 1e-3, 0.5)  # likewise: the first whose effect rounding does not hide
BLOWN_UP = 1e12  # from the start
ROOM_TO_CORRECT = 0.3  # of the way from an optimum to the middle of the inputs
HELD_LEVEL = 0.5  # of the useful range's half-width, to either side of its middle
SHAKE = 0.02  # of the useful range's half-width


def open_loop(evaluator: Evaluator, us: Array, ws: Array | None = None) -> Paths:
    """The trajectories under the input sequences `us`. A step that is not finite stays put."""
    model = evaluator.model
    if ws is None:
        ws = np.tile(model.disturbances.centre, (len(us), model.horizon, 1))
    xs = np.tile(model.x0, (len(us), model.horizon + 1, 1))
    for k in range(model.horizon):
        x_next = evaluator.step(k, xs[:, k], us[:, k], ws[:, k])
        xs[:, k + 1] = np.where(_is_tame(model, x_next)[:, None], x_next, xs[:, k])
    return Paths(xs, us, ws)


def _is_tame(model: Model, states: Array) -> npt.NDArray[np.bool_]:
    """For each of the first axis, whether its states have not blown up."""
    return np.asarray((np.abs(states - model.x0) < BLOWN_UP).reshape(len(states), -1).all(axis=1))


def jolted(evaluator: Evaluator, path: Paths, ws: Array | None = None) -> Paths:
    """`path`, and where the disturbance sequences `ws` would take it before any correction; by
    default, extreme ones held. Each goes back to `path` once every state has felt it."""
    model = evaluator.model
    if ws is None:
        pushes = model.disturbances.support(np.vstack([np.eye(model.nw), -np.eye(model.nw)]))
        ws = pushes[:, None].repeat(model.horizon, axis=1)
    xs, us = path.xs.repeat(len(ws), axis=0), path.us.repeat(len(ws), axis=0)
    xs[:, 0] = model.start.support(np.outer(np.resize([-1.0, 1.0], len(ws)), np.ones(model.nx)))
    for k in range(model.horizon):
        x = xs[:, k] if k % model.nx or not k else path.xs[:, k].repeat(len(ws), axis=0)
        xs[:, k + 1] = evaluator.step(k, x, us[:, k], ws[:, k], xs[:, k + 1])
    return path + Paths(xs, us, ws)[_is_tame(model, xs)]


def most_moderate(paths: Paths) -> Paths:
    """The path that goes neither least nor most far."""
    order = np.argsort(np.abs(paths.xs - paths.xs[:, :1]).max(axis=(1, 2)), kind="stable")
    return paths[order[[len(order) // 2]]]


def useful_inputs(evaluator: Evaluator) -> Box:
    """The part of U that can matter: a limit far beyond it is as good as none."""
    model, limits = evaluator.model, evaluator.model.inputs
    rest = limits.project(np.zeros(model.nu))
    unit = np.minimum(limits.upper - limits.lower, 1.0)
    nudges = np.diag(np.where(rest < limits.upper, unit, -unit))
    resting = open_loop(evaluator, np.tile(rest, (1, model.horizon, 1)))
    size = np.abs(jolted(evaluator, resting).xs - model.x0).max(axis=(0, 1))
    least = FELT * (rounding(resting.xs).max(axis=(0, 1)) + rounding(size))
    reach = np.where(np.isfinite(limits.upper - limits.lower), np.inf, REACH)
    for probe in reversed(PROBES):
        nudged = open_loop(evaluator, (rest + probe * nudges)[:, None].repeat(model.horizon, 1))
        for i, effect in enumerate(np.abs(nudged.xs - resting.xs).max(axis=1)):
            felt = (effect > least) & (size > least)
            if felt.any():
                needed = size[felt] / effect[felt] * probe * unit[i]
                reach[i] = REACH * np.quantile(needed, 0.5, method="higher")
    reach = np.maximum(reach, LEAST_REACH * unit)
    return Box(limits.project(rest - reach), limits.project(rest + reach))


def held_inputs(evaluator: Evaluator, useful: Box) -> Paths:
    """Each input held at rest, or at one level of its range."""
    model = evaluator.model
    levels = useful.from_unit(np.outer([0, 1, -1], np.full(model.nu, HELD_LEVEL)))
    levels = np.vstack([useful.project(np.zeros(model.nu)), levels])
    levels = levels[np.sort(np.unique(levels, axis=0, return_index=True)[1])]
    return open_loop(evaluator, levels[:, None].repeat(model.horizon, axis=1))


def toward_the_middle(evaluator: Evaluator, useful: Box, best: Paths) -> Paths:
    """An optimum rides its limits. This gives up a part of that, which leaves room to correct."""
    return open_loop(evaluator, best.us + ROOM_TO_CORRECT * (useful.centre - best.us))


def shaken(evaluator: Evaluator, useful: Box, best: Paths, count: int) -> Paths:
    """Part of the way from `best` to the middle, with a little noise, which breaks its symmetry."""
    rng = np.random.default_rng(0)
    shares = rng.random((count, 1, 1))
    noise = SHAKE * useful.axes.diagonal() * rng.normal(size=(count, *best.us.shape[1:]))
    us = best.us + shares * (useful.centre - best.us) + noise
    return open_loop(evaluator, np.clip(us, useful.lower, useful.upper))
