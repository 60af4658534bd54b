"""The scenario tree that planning starts from, and its local minima."""

import itertools

import numpy as np

from offline import multistart
from offline.scenarios import Paths
from offline.setting import Setting
from offline.steering import along
from offline.tree_problem import Tree, TreeSolution
from uaro.arrays import Array

TREE_EDGES = 400  # where the policy's own tree is not a full one
MAX_BRANCHES = 8
MANY_STARTS = 16
INFEASIBLE = 1e-3


def nominal(setting: Setting) -> Paths:
    """The optimum with no disturbance."""
    model, evaluator = setting.model, setting.evaluator
    us = model.inputs.sample(setting.rng, 4 * model.horizon).reshape(4, model.horizon, model.nu)
    us[0] = model.inputs.centre
    starts = multistart.open_loop(evaluator, us)
    tree = Tree(starts.scenarios.ws[:1], False, setting.output_scales)
    found = multistart.solve_from(evaluator, tree, starts[0], 1, setting.share_of_time(0.1))
    if not holds(found[0]):
        found = multistart.solve_from(evaluator, tree, starts, 1, setting.share_of_time(0.1))
    return found[0].paths


def holds(solution: TreeSolution) -> bool:
    return solution.violation <= INFEASIBLE and bool(np.isfinite(solution.cost))


def solutions(setting: Setting, centre: Paths, full: bool) -> list[TreeSolution]:
    """Distinct local minima, best first. `full` asks for branches at every step, if they fit."""
    model, evaluator = setting.model, setting.evaluator
    ws, branching_steps = _leaves(setting, centre, max(TREE_EDGES, 4 * setting.budget * full))
    tree = Tree(ws, setting.method == "ro", setting.output_scales)
    count = MANY_STARTS if ws.shape[0] * model.horizon * model.nx <= 200 else len(multistart.NEARBY)
    if branching_steps < model.horizon and setting.method == "uaro":
        count = 2  # such a tree is too optimistic for its minima to be worth ranking
    starts = multistart.starts_near(evaluator, centre, MANY_STARTS, setting.rng)
    found: list[TreeSolution] = []
    for part, share in ((starts[:count], 0.2), (starts[count:], 0.5)):
        if len(part.us) and not any(map(holds, found)):
            until = setting.share_of_time(share)
            found += multistart.solve_from(evaluator, tree, part, setting.workers, until)
    return sorted(found, key=lambda solution: solution.merit)


def _leaves(setting: Setting, centre: Paths, edges: int) -> tuple[Array, int]:
    """A disturbance sequence for each leaf. Past the branching, a leaf keeps its disturbance."""
    steps = setting.model.horizon
    points = [_extreme_disturbances(setting, k, centre) for k in range(steps)]
    depth = 1
    while depth < steps:
        leaves = np.cumprod([len(p) for p in points[: depth + 1]])
        if leaves.sum() + leaves[-1] * (steps - len(leaves)) > edges:
            break
        depth += 1
    choices = itertools.product(*(range(len(p)) for p in points[:depth]))
    ws = [[p[c[min(k, depth - 1)] % len(p)] for k, p in enumerate(points)] for c in choices]
    return np.array(ws), depth


def _extreme_disturbances(setting: Setting, k: int, centre: Paths) -> Array:
    """A few disturbances that span step k's effect, wherever in W they lie."""
    model, region, xs = setting.model, setting.model.disturbances, centre.scenarios.xs[0]
    points = region.extremes()
    if setting.search.rough:
        pulls = np.vstack([np.eye(model.nx), -np.eye(model.nx)])
        point = xs[k], centre.us[0, k], region.centre, xs[k + 1]
        x, u, w, guess = (np.tile(item, (len(pulls), 1)) for item in point)
        pushing = setting.search.steering.furthest(k, x, u, w, guess, along(pulls))[0]
        points = np.vstack([pushing, points]) if model.outputs_read_disturbances else pushing
        points = points[np.unique(region.to_unit(points).round(2), axis=0, return_index=True)[1]]
    if len(points) > MAX_BRANCHES:
        directions = setting.rng.normal(size=(MAX_BRANCHES // 2, region.dimension))
        reach = region.to_unit(points) @ np.vstack([directions, -directions]).T
        points = points[np.unique(reach.argmax(axis=0))]
    return points
