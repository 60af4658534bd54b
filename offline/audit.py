"""The last search, which decides a plan's bound.

The search inside local reduction has been tuned against. This one starts afresh, is far larger,
and flies the policy exactly as the vehicle will, with its inputs saturated.
"""

import numpy as np

from offline.closed_loop import COST
from offline.scenarios import Cases, Scenarios
from offline.worst_case import Search
from uaro.arrays import Array
from uaro.policy import Policy
from uaro.search_limits import exhaustive

TOLERANCE = 1e-6  # of a scaled constraint
GRID_WORK = 30_000_000  # operations, for one step of every grid point
EFFORT = 10  # times the starts of one round
SAMPLED_STEPS = 60_000
SWEPT_STEPS = 1_000_000
EDGE_STEPS = 200_000
BRED_STEPS = 6000
GENERATIONS = 6
SLID_STEPS = 60_000


def audit(search: Search, policy: Policy, known: Scenarios) -> Cases:
    """The worst cases found for the cost and for each constraint that could bind."""
    model = search.model
    loop = search.loop.saturated()
    fresh = Search(loop, search.resolution, search.rng)
    drawn = max(2000, SAMPLED_STEPS // model.horizon) // (4 if fresh.rough else 1)
    rollouts = loop.run(policy, fresh.draw(policy, drawn) + fresh.steering.follow(policy, known))
    spread = np.ptp(np.where(np.isfinite(rollouts.rows), rollouts.rows, 0.0), axis=0)
    best = fresh.screen(rollouts, np.arange(loop.outputs), 8)
    rows = np.unique(best.rows)
    heats = min(drawn // 2, max(8, fresh.starts_per_row(len(rows), EFFORT)))
    found = fresh.climb(policy, best + fresh.tournament(rollouts, rows, drawn, heats), 20)
    found += fresh.climb_grid(policy, rows, GRID_WORK // fresh.step_operations, 25) or found[:0]
    if not fresh.rough:
        near = _nearest(fresh.screen(rollouts, rows, 400), spread, 1000).scenarios + known
        count = min(40_000, EDGE_STEPS // model.horizon)
        found += fresh.climb_edges(policy, near, rows, count, max(2, heats // 2))
    for _ in range(0 if exhaustive(model, model.horizon) or fresh.rough else GENERATIONS):
        count = BRED_STEPS // model.horizon
        best = found.leading(20)
        children = fresh.breed(policy, best[np.flatnonzero(best.rows == COST)], count // 2)
        children += fresh.breed(policy, _nearest(found.leading(3), spread, 60), count)
        found = (found + children).leading(30)

    # A sweep is dear, so it goes to the cases that are nearest to binding.
    count = min(200, max(8, SWEPT_STEPS // (fresh.steering.scan_size * model.horizon**2)))
    swept = _nearest(found.leading(6), spread, count)
    swept = fresh.climb(policy, fresh.sweep(policy, swept), 40)
    if fresh.rough:
        count = min(24, max(2, SLID_STEPS // (fresh.steering.scan_size * model.horizon**2)))
        swept += fresh.slide(policy, _nearest((found + swept).leading(6), spread, count))
    return (found + swept).leading(30)


def _nearest(cases: Cases, spread: Array, count: int) -> Cases:
    limit = np.where(cases.rows == COST, cases.values[cases.rows == COST].max(), 0.0)
    distance = np.nan_to_num((limit - cases.values) / (spread[cases.rows] + 1e-12))
    place = np.arange(len(cases)) - np.searchsorted(cases.rows, cases.rows)
    return cases[
        np.argsort(distance + 0.1 * place / count * (cases.rows != COST), kind="stable")[:count]
    ]
