"""The tree that is relaxed, and the policy that is fitted to its optimum."""

import dataclasses
import itertools

import numpy as np

from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import MAX_SCAN_POINTS, is_rough
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Branching

MAX_BRANCHES = 8
SAME_POINT = 2  # decimals of W's unit coordinates
UNDETERMINED = 1e-3  # a blend of nodes that the paths show less than this of stays at the mean


def leaves(points: list[Array], edges: int) -> Array:
    """A disturbance sequence for each leaf, from each step's `points`. The tree branches for as
    many steps as `edges` allow; after that a leaf keeps its disturbance."""
    depth = 1
    while depth < len(points):
        widths = np.cumprod([len(choice) for choice in points[: depth + 1]])
        if widths.sum() + widths[-1] * (len(points) - len(widths)) > edges:
            break
        depth += 1
    choices = itertools.product(*(range(len(choice)) for choice in points[:depth]))
    return np.array(
        [[p[c[min(k, depth - 1)] % len(p)] for k, p in enumerate(points)] for c in choices]
    )


def extreme_disturbances(evaluator: Evaluator, k: int, path: Paths, resolution: int) -> Array:
    """A few disturbances that span step k's effect on `path`, wherever in W they lie."""
    model, region = evaluator.model, evaluator.model.disturbances
    points = region.extremes()
    if is_rough(model, resolution):
        scan = region.lattice(MAX_SCAN_POINTS)
        at = path.xs[0, k], path.us[0, k], path.xs[0, k + 1]
        x, u, guess = (np.tile(part, (len(scan), 1)) for part in at)
        effects = evaluator.step(k, x, u, scan, guess)
        found = np.isfinite(effects).all(axis=1)
        if found.any():
            pushing = scan[found][np.r_[effects[found].argmin(0), effects[found].argmax(0)]]
            points = np.vstack([pushing, points]) if model.outputs_read_disturbances else pushing
            rounded = region.to_unit(points).round(SAME_POINT)
            points = points[np.unique(rounded, axis=0, return_index=True)[1]]
    if len(points) > MAX_BRANCHES:
        directions = np.random.default_rng(0).normal(size=(MAX_BRANCHES // 2, region.dimension))
        reach = region.to_unit(points) @ np.vstack([directions, -directions]).T
        points = points[np.unique(reach.argmax(axis=0))]
    return points


def fitted(paths: Paths, branchings: tuple[Branching, ...], depth: int, gains: Array) -> Policy:
    """The policy with these branches and gains whose inputs are nearest to those on `paths`."""
    xs, us, ws = paths.xs, paths.us, paths.ws
    empty = tuple(np.zeros((size, us.shape[2])) for size in level_sizes(branchings, depth))
    policy = Policy(branchings, depth, empty, gains, xs[:, :-1].mean(axis=0))
    shares, nodes = np.ones((len(xs), 1)), []
    for k in range(us.shape[1]):
        wanted = us[:, k] - policy.unclipped_input(k, xs[:, k], shares)
        mean = wanted.mean(axis=0)
        nodes.append(mean + np.linalg.lstsq(shares, wanted - mean, rcond=UNDETERMINED)[0])
        shares = policy.next_shares(k, shares, xs[:, k + 1], xs[:, k], us[:, k], ws[:, k])
    return dataclasses.replace(policy, nodes=tuple(nodes))
