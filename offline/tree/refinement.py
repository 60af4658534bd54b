"""Growing the tree: a step gains a branch where binding worst cases lie inside W."""

import dataclasses

import numpy as np

from offline.reduction.audit import Attempt
from offline.reduction.reduced_problem import NEGLIGIBLE, case_multipliers
from uaro.arrays import Array
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Axis, Branching
from uaro.worst_case.closed_loop import ClosedLoop
from uaro.worst_case.rows import row_steps

EDGE = 0.01  # of an axis: nearer to its end than this is at its end


def tree_size(branchings: tuple[Branching, ...], depth: int) -> int:
    """The nodes of the tree, counting each branch's feedback steps too: what the budget limits."""
    sizes = level_sizes(branchings, depth)
    return sum(sizes[: depth + 1]) + sizes[depth] * (len(sizes) - depth - 1)


def more_branches(loop: ClosedLoop, attempt: Attempt, budget: int) -> tuple[Branching, ...] | None:
    """Branchings with one more branch on the axes that need it, or None if none does or fits."""
    point, policy = attempt.point, attempt.policy
    paths = loop.paths(point.flown, point.found.scenarios[point.cases.scenarios])
    xs, us, ws = paths.xs, paths.us, paths.ws
    steps = row_steps(loop.model)[point.cases.rows]
    multipliers = case_multipliers(point, attempt.multipliers)
    wanted = []
    for k, branching in enumerate(policy.branchings[: policy.depth]):
        z = branching.coordinates(xs[:, k + 1], xs[:, k], us[:, k], ws[:, k])
        for j, axis in enumerate(branching.axes):
            place = (z[:, j] - axis.knots[0]) / np.ptp(axis.knots)
            inside = (place > EDGE) & (place < 1 - EDGE) & (steps > k)
            weights = multipliers * inside
            if weights.sum() > NEGLIGIBLE * multipliers.sum():
                wanted.append((axis.degree, -weights.sum(), k, j, _split(axis, z[:, j], weights)))
    branchings = policy.branchings
    for *_, k, j, axis in sorted(wanted, key=lambda item: item[:4]):
        axes = branchings[k].axes
        grown = Branching(branchings[k].reading, (*axes[:j], axis, *axes[j + 1 :]))
        trial = (*branchings[:k], grown, *branchings[k + 1 :])
        if tree_size(trial, policy.depth) <= budget:
            branchings = trial
    return None if branchings is policy.branchings else branchings


def _split(axis: Axis, z: Array, weights: Array) -> Axis:
    if axis.degree == 1:
        return Axis(axis.knots, 2)
    pieces = np.searchsorted(axis.knots[1:-1], z)
    piece = int(np.bincount(pieces, weights).argmax())
    left, right = axis.knots[piece : piece + 2]
    middle = np.average(z, weights=weights * (pieces == piece))
    knot = np.clip(middle, left + (right - left) / 4, right - (right - left) / 4)
    return Axis(np.insert(axis.knots, piece + 1, knot), 2)


def on_branches(policy: Policy, branchings: tuple[Branching, ...]) -> Policy:
    """The same control law, written on finer `branchings`."""
    nodes, conversion = list(policy.nodes), np.ones((1, 1))
    for k in range(policy.depth):
        for old, new in zip(policy.branchings[k].axes, branchings[k].axes, strict=True):
            z = np.linspace(new.knots[:-1], new.knots[1:], 4).ravel()
            conversion = np.kron(
                conversion, np.linalg.lstsq(new.shares(z), old.shares(z), rcond=None)[0]
            )
        nodes[k + 1] = conversion @ policy.nodes[k + 1]
    return dataclasses.replace(policy, branchings=branchings, nodes=tuple(nodes))
