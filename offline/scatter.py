"""One more start for a small problem, from policies scattered over U.

The tree's starts are ranked by the corners of W alone. A hazard that only its inside reaches is
invisible to them, and flat for a gradient once the adversary can reach it anyway.
"""

import dataclasses

import numpy as np

from offline.closed_loop import COST
from offline.local_reduction import Start
from offline.scenarios import Scenarios
from offline.worst_case import Search
from uaro.policy import Policy

POLICIES = 150
SCENARIOS = 300


def better_start(search: Search, start: Start, cost: float) -> Start | None:
    """`start` with a policy whose sampled worst case is below `cost`, if one turns up."""
    box, loop, rng = search.model.inputs, search.loop.saturated(), search.rng

    def merit(policy: Policy, scenarios: Scenarios) -> float:
        worst = (loop.run(policy, scenarios).rows.max(axis=0) / start.scales)[: loop.outputs]
        return float(worst[COST] + start.prices[1 : len(worst)] @ np.maximum(worst[1:], 0.0))

    scenarios = search.draw(start.policy, SCENARIOS)
    best, least = start.policy, np.inf
    for index in range(POLICIES):
        # The first half looks everywhere, and the second around the best so far.
        origin, reach = (start.policy, 1.0) if index < POLICIES // 2 else (best, 0.2)
        shifts = reach * (box.sample(rng, len(origin.nodes)) - box.sample(rng, len(origin.nodes)))
        nodes = tuple(box.project(n + shift) for n, shift in zip(origin.nodes, shifts, strict=True))
        policy = dataclasses.replace(origin, nodes=nodes)
        if (value := merit(policy, scenarios)) < least:
            best, least = policy, value
    if merit(best, search.draw(best, SCENARIOS)) >= cost / start.scales[COST]:
        return None
    return dataclasses.replace(start, policy=best)
