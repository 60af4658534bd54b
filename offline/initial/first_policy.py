"""The policies that local reduction may start from: a relaxed optimum, in the shape that fits."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from offline.initial import feedback, survey
from offline.initial.optimistic import Relaxed
from offline.linear_model import LinearModel
from offline.reduction.local_reduction import LocalReduction
from offline.reduction.reduced_problem import Point
from offline.reduction.variables import Variables, recentred
from offline.setting import Setting
from offline.tree.reduced_problem import TreeProblem
from offline.tree.refinement import tree_size
from offline.tree.relaxation import Optimum
from offline.tree.starts import fitted
from offline.tube.reduced_problem import TubeProblem
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import has_few_dimensions
from uaro.policy import Policy
from uaro.worst_case.closed_loop import ClosedLoop
from uaro.worst_case.description import Layout
from uaro.worst_case.rows import COST

# How much of an input's size the first gains may spend on a usual deviation.
FEEDBACK_STRENGTHS = (0.3, 0.03, 3.0, 1e3, 0.0)
JOLT_STRENGTHS = (0.01, 0.03, 0.1)  # and on one step's disturbance
LEAST_DEVIATION = 1e-3  # of a state's size
OVERSHOOT = 0.5  # of the way that the nodes have come
PATIENCE = 20  # times smaller are the gains that a polished policy goes on for


@dataclass(frozen=True, eq=False)
class Start:
    optimum: Optimum
    reduction: LocalReduction
    points: tuple[Point, ...]  # policies of one shape, each searched once; the best first

    @property
    def merit(self) -> float:
        return _merit(self.reduction, self.points[0])


def first_policy(setting: Setting, relaxed: Relaxed, optimum: Optimum) -> Start:
    """A tree as deep as the budget allows, or else a tube."""
    model, evaluator, paths = setting.model, setting.evaluator, optimum.paths
    branchings = tuple(
        survey.branching(evaluator, k, paths, relaxed.resolution, setting.rng)
        for k in range(model.horizon - 1)
    )
    few, depth = has_few_dimensions(model, model.horizon, start_known=False), 0
    if few and setting.corrects and not model.uncertain:
        fitting = (d for d in range(model.horizon) if tree_size(branchings, d) <= setting.budget)
        depth = max(fitting, default=0)
    linear, sizes = LinearModel.along(evaluator, paths), relaxed.scaling.sizes
    exists = feedback.pattern(evaluator, linear, sizes, depth) & setting.corrects
    weighings = [(deviations(setting, relaxed, paths), share) for share in FEEDBACK_STRENGTHS]
    weighings += [(_jolts(linear, sizes.states), share) for share in JOLT_STRENGTHS]
    gains = [
        exists * feedback.lqr_gains(linear, usual, share * sizes.inputs) @ model.layout.readout
        for usual, share in weighings[: None if exists.any() else 1]
    ]
    free = exists & (exists.sum() <= feedback.MAX_FREE_GAINS)
    reduction = _reduction(
        setting, relaxed, optimum, fitted(paths, branchings, depth, gains[0]), free
    )

    def best_of(policies: Iterable[Policy]) -> Point:
        points = [reduction.first_point(policy, paths) for policy in policies]
        return min(points, key=lambda point: _merit(reduction, point))

    policies = [fitted(paths, branchings, depth, item) for item in gains]
    points = [best_of(policies)]
    if exists[depth + 1 :].any() and np.ptp(paths.us, axis=0).any():
        # Paths that swerve to opposite sides have a mean that swerves to neither.
        worst = paths[[evaluator.outputs(paths.xs, paths.us, paths.ws)[:, COST].argmax()]]
        points.append(best_of(_following(policy, worst) for policy in policies))
    points.sort(key=lambda point: _merit(reduction, point))
    return Start(optimum, reduction, tuple(points))


def restart(
    setting: Setting, relaxed: Relaxed, start: Start, policy: Policy, known: Paths
) -> Start:
    """For a policy on other branches, or a finer search; `known` has scenarios to begin with."""
    free_gains = start.reduction.reduced.variables.free_gains
    reduction = _reduction(setting, relaxed, start.optimum, policy, free_gains)
    return Start(start.optimum, reduction, (reduction.first_point(policy, known),))


def overshot(start: Start, reached: Policy, known: Paths) -> Start:
    """Past `reached`, the way that it came from `start`, and content with smaller gains. Steps
    stall on a shelf, and one that is passed may have a lower bound behind it."""
    first = recentred(start.points[0].policy, reached.reference)
    nodes = tuple(
        now + OVERSHOOT * (now - before)
        for now, before in zip(reached.nodes, first.nodes, strict=True)
    )
    reduction = dataclasses.replace(start.reduction, stall=start.reduction.stall / PATIENCE)
    point = reduction.first_point(dataclasses.replace(reached, nodes=nodes), known)
    return Start(start.optimum, reduction, (point,))


def _following(policy: Policy, path: Paths) -> Policy:
    """With the feedback that follows the tree closed about `path`."""
    first = policy.depth + 1
    nodes = (*policy.nodes[:first], *path.us[0, first:, None])
    reference = np.vstack([policy.reference[:first], path.xs[0, first:-1]])
    return dataclasses.replace(policy, nodes=nodes, reference=reference)


def _reduction(
    setting: Setting, relaxed: Relaxed, optimum: Optimum, policy: Policy, free: feedback.Pattern
) -> LocalReduction:
    model = setting.model
    loop = ClosedLoop(
        Layout(model, relaxed.resolution), policy, relaxed.scaling.sizes, optimum.paths[:1]
    )
    shape = TreeProblem if has_few_dimensions(model, model.horizon, False) else TubeProblem
    reduced = shape(setting.evaluator, loop, Variables(model, policy, free), optimum.paths)
    return LocalReduction(setting, reduced, relaxed.scaling, relaxed.lessons)


def _merit(reduction: LocalReduction, point: Point) -> float:
    """The cost and the violations, each in its own size."""
    worst = point.worst[reduction.reduced.rows]
    return float(np.nan_to_num(worst[COST] + np.maximum(worst[1:], 0.0).sum(), nan=np.inf))


def _jolts(linear: LinearModel, sizes: Array) -> Array:
    """How far one step's disturbance moves each state; for one that it leaves alone, its size.
    A tree's spread misleads where its idle branches wander."""
    moved = np.abs(linear.e @ linear.model.disturbances.axes).sum(axis=2).max(axis=0)
    return np.where(moved > LEAST_DEVIATION * sizes, moved, sizes)


def deviations(setting: Setting, relaxed: Relaxed, paths: Paths) -> Array:
    """How far the disturbances typically move each state."""
    start = setting.model.start
    spread = paths.xs.std(axis=0).max(axis=0) + (start.upper - start.lower) / 2
    return np.asarray(np.maximum(spread, LEAST_DEVIATION * relaxed.scaling.sizes.states))
