"""How far the policy in hand branches. As the horizon shrinks, a tree reaches further along it."""

from collections.abc import Sequence

from uaro.modelling.model import Model
from uaro.modelling.search_limits import has_few_dimensions
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Branching

GROWN_NODES = 48  # a tree grows onboard only up to this size, which keeps a step short


def grown(model: Model, planned: Policy, in_hand: Policy) -> Policy:
    """The same control law, with as many branching steps as a step can afford."""
    return in_hand.deepened(_depth(model, planned, in_hand.branchings, in_hand.depth))


def most_nodes(model: Model, policy: Policy) -> int:
    """The largest that the policy in hand gets during a flight."""
    largest, depth = 0, policy.depth
    if not depth:
        return model.horizon
    for k in range(model.horizon):
        largest = max(largest, sum(level_sizes(policy.branchings[k:], depth)))
        depth = _depth(model, policy, policy.branchings[k + 1 :], max(0, depth - 1))
    return largest


def _depth(model: Model, planned: Policy, left: Sequence[Branching], depth: int) -> int:
    """A tree grows only where its cases can tell its nodes apart: in few dimensions."""
    while depth < min(planned.depth, len(left)) and has_few_dimensions(model, len(left) + 1):
        if depth and sum(level_sizes(tuple(left[: depth + 1]), depth + 1)) > GROWN_NODES:
            break
        depth += 1
    return depth
