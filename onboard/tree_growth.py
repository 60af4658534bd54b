"""How far the policy in hand branches. As the horizon shrinks, a tree reaches further along it."""

from collections.abc import Iterator, Sequence

from uaro.modelling.model import Model
from uaro.modelling.search_limits import has_few_dimensions
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Branching

GROWN_NODES = 48  # a tree grows onboard only up to this size, which keeps a step short


def grown(model: Model, planned: Policy, in_hand: Policy) -> Policy:
    """The same control law, with as many branching steps as a step can afford."""
    return in_hand.deepened(_depth(model, planned, in_hand.branchings, in_hand.depth))


def in_hand(model: Model, policy: Policy) -> Iterator[tuple[int, int, int]]:
    """Each step of a flight, with the depth and the nodes of the policy in hand then."""
    depth = policy.depth
    for k in range(model.horizon):
        branching = policy.branchings[k : k + depth]
        yield k, depth, sum(level_sizes(branching, depth)) + model.horizon - k - depth - 1
        depth = _depth(model, policy, policy.branchings[k + 1 :], max(0, depth - 1))


def most_nodes(model: Model, policy: Policy) -> int:
    return max(nodes for _, _, nodes in in_hand(model, policy))


def _depth(model: Model, planned: Policy, left: Sequence[Branching], depth: int) -> int:
    """A tree grows only where its cases can tell its nodes apart: in few dimensions."""
    while depth < min(planned.depth, len(left)) and has_few_dimensions(model, len(left) + 1):
        if depth and sum(level_sizes(tuple(left[: depth + 1]), depth + 1)) > GROWN_NODES:
            break
        depth += 1
    return depth
