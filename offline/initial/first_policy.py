"""The policies that local reduction may start from: a relaxed optimum, in the shape that fits."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from offline.initial import feedback, survey
from offline.initial.optimistic import Relaxed
from offline.linear_model import LinearModel
from offline.reduction.local_reduction import LocalReduction
from offline.reduction.reduced_problem import LEAST_DEVIATION, Point
from offline.reduction.variables import Variables, recentred
from offline.setting import Setting
from offline.tree.relaxation import Optimum
from offline.tree.starts import fitted
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.policy import Policy
from uaro.worst_case.closed_loop import ClosedLoop
from uaro.worst_case.description import Layout
from uaro.worst_case.rows import COST

# How much of an input's size the first gains may spend on a usual deviation (Bryson's rule).
FEEDBACK_STRENGTHS = (0.3, 0.03, 3.0, 1e3)  # the last is deadbeat
PATIENCE = 20  # times smaller are the gains that an extrapolated policy goes on for


@dataclass(frozen=True, eq=False)
class Start:
    relaxed: Relaxed
    optimum: Optimum
    reduction: LocalReduction
    points: tuple[Point, ...]  # policies of one shape, each searched once; the best first

    def again(self, policy: Policy, known: Paths, relaxed: Relaxed | None = None) -> "Start":
        """For a policy on other branches, or another search. `known` has scenarios for it."""
        setting, free = self.reduction.setting, self.reduction.reduced.variables.free_gains
        relaxed = relaxed or self.relaxed
        reduction = _reduction(setting, relaxed, self.optimum, policy, free)
        return Start(relaxed, self.optimum, reduction, (reduction.first_point(policy, known),))

    def extrapolated(self, reached: Policy, known: Paths) -> "Start":
        """Past `reached`, as far again as it came. Steps stall on a shelf, and one that is passed
        may have a lower bound behind it. From nearer, they often slide back onto it."""
        first = recentred(self.points[0].policy, reached.reference)
        pairs = zip(reached.nodes, first.nodes, strict=True)
        nodes = tuple(2 * now - before for now, before in pairs)
        patient = dataclasses.replace(self.reduction, stall=self.reduction.stall / PATIENCE)
        point = patient.first_point(dataclasses.replace(reached, nodes=nodes), known)
        return Start(self.relaxed, self.optimum, patient, (point,))


def first_policies(setting: Setting, relaxed: Relaxed) -> list[Start]:
    """One for each optimum, the best first. An optimum that leans on the corners of W looks best,
    and its policy does not."""
    optima = (*relaxed.optima.found, *relaxed.optima.smooth[:1])
    firsts = [_first_policy(setting, relaxed, item) for item in optima if np.isfinite(item.cost)]
    return sorted(firsts, key=lambda start: start.reduction.prospect(start.points[0]))


def _first_policy(setting: Setting, relaxed: Relaxed, optimum: Optimum) -> Start:
    """A tree as deep as the budget allows, or else a tube."""
    model, evaluator, paths = setting.model, setting.evaluator, optimum.paths
    branchings = tuple(
        survey.branching(evaluator, k, paths, relaxed.resolution, setting.rng)
        for k in range(model.horizon - 1)
    )
    depth = relaxed.shape.depth(setting, branchings)
    linear, sizes = LinearModel.along(evaluator, paths), relaxed.scaling.sizes
    exists = feedback.pattern(evaluator, linear, sizes, depth) & setting.corrects
    usual, readout = deviations(setting, relaxed, paths), model.layout.readout
    gains = [
        exists * feedback.lqr_gains(linear, usual, share * sizes.inputs) @ readout
        for share in FEEDBACK_STRENGTHS[: None if exists.any() else 1]
    ]
    if relaxed.steady is not None:
        gains.append(exists * relaxed.steady @ readout)
    free = exists & (exists.sum() <= feedback.MAX_FREE_GAINS)
    policies = [fitted(paths, branchings, depth, item) for item in gains]
    reduction = _reduction(setting, relaxed, optimum, policies[0], free)

    def best_of(policies: Iterable[Policy]) -> Point:
        return min((reduction.first_point(one, paths) for one in policies), key=reduction.prospect)

    points = [best_of(policies)]
    if exists[depth + 1 :].any() and np.ptp(paths.us, axis=0).any():
        # Paths that swerve to opposite sides have a mean that swerves to neither.
        worst = paths[[evaluator.outputs(paths.xs, paths.us, paths.ws)[:, COST].argmax()]]
        points.append(best_of(_following(policy, worst) for policy in policies))
    return Start(relaxed, optimum, reduction, tuple(sorted(points, key=reduction.prospect)))


def _following(policy: Policy, path: Paths) -> Policy:
    """With the feedback that follows the tree closed about `path`."""
    first = policy.depth + 1
    nodes = (*policy.nodes[:first], *path.us[0, first:, None])
    reference = np.vstack([policy.reference[:first], path.xs[0, first:-1]])
    return dataclasses.replace(policy, nodes=nodes, reference=reference)


def _reduction(
    setting: Setting, relaxed: Relaxed, optimum: Optimum, policy: Policy, free: feedback.Pattern
) -> LocalReduction:
    layout = Layout(setting.model, relaxed.resolution)
    loop = ClosedLoop(layout, policy, relaxed.scaling.sizes, optimum.paths[:1])
    variables = Variables(setting.model, policy, free)
    reduced = relaxed.shape.reduced_problem(setting.evaluator, loop, variables, optimum.paths)
    return LocalReduction(setting, reduced, relaxed.scaling, relaxed.lessons)


def deviations(setting: Setting, relaxed: Relaxed, paths: Paths) -> Array:
    """How far the disturbances typically move each state."""
    start = setting.model.start
    spread = paths.xs.std(axis=0).max(axis=0) + (start.upper - start.lower) / 2
    return np.asarray(np.maximum(spread, LEAST_DEVIATION * relaxed.scaling.sizes.states))
