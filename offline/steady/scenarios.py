"""Flights that show what a long tube's worst cases look like. Its bound does not rest on them."""

import numpy as np

from offline.proving.counterexamples import flown_under
from uaro.arrays import Array
from uaro.modelling import symbolic
from uaro.modelling.evaluation import Batched, Evaluator
from uaro.modelling.paths import Paths
from uaro.policy import Policy

DRAWN, AIMED, CLIMBS = 8, 16, 3


def worst_paths(evaluator: Evaluator, policy: Policy, scales: Array) -> Paths:
    """The cost's worst, the nominal one, those of constraints that come near, and held corners."""
    model, rng = evaluator.model, np.random.default_rng(0)
    xs = np.tile(model.x0, (1 + DRAWN, model.horizon + 1, 1))
    ws = np.tile(model.disturbances.centre, (1 + DRAWN, model.horizon, 1))
    xs[1:, 0] = model.start.support(rng.normal(size=(DRAWN, model.nx)))
    ws[1:] = model.disturbances.support(rng.normal(size=(DRAWN, 1, model.nw)))
    drawn = flown_under(evaluator, policy, Paths(xs, np.empty((*ws.shape[:2], model.nu)), ws))
    values = np.nan_to_num(evaluator.outputs(drawn.xs, drawn.us, drawn.ws)) / scales
    nearest = 1 + np.argsort(-values.max(axis=0)[1:], kind="stable")
    rows = np.r_[0, nearest[:: max(1, len(nearest) // (2 * AIMED))][:AIMED]]
    aimed, adjoint = drawn[values.argmax(axis=0)[rows]], symbolic.adjoint(evaluator.output_function)
    weights = (rows[:, None] == np.arange(len(scales))).astype(float)
    for _ in range(CLIMBS):
        slopes = Batched(adjoint)(aimed.xs, aimed.us, aimed.ws, weights)
        on = Paths.from_flat(model, np.nan_to_num(np.hstack(slopes)))
        aimed = flown_under(evaluator, policy, _uphill(evaluator, policy, aimed, on))
    return (aimed[:1] + drawn[:1] + aimed[1:] + drawn[1:]).finite()


def _uphill(evaluator: Evaluator, policy: Policy, paths: Paths, on: Paths) -> Paths:
    """With the start and each disturbance at the corner that a gradient `on` the paths leads to."""
    model, xs, ws = evaluator.model, paths.xs.copy(), paths.ws.copy()
    costates = on.xs[:, -1]
    for k in reversed(range(model.horizon)):
        at = xs[:, k], paths.us[:, k], ws[:, k], xs[:, k + 1]
        on_x, on_u, on_w = map(np.nan_to_num, evaluator.step_adjoint(k, *at, costates))
        costates = on.xs[:, k] + on_x + (on.us[:, k] + on_u) @ policy.gains[k]
        ws[:, k] = model.disturbances.support(on.ws[:, k] + on_w)
    xs[:, 0] = model.start.support(costates)
    return Paths(xs, paths.us, ws)
