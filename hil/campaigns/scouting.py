"""Leads for the adversary, from the plan's policy evaluated on whole arrays of disturbances.

A plan rides its limits on many corners, and a flaw may hide between them. Arrays afford a hundred
times the runs that the controller does. A lead counts only once the controller has been run on it.
"""

import numpy as np

from hil.campaigns.attack import Attack, Move
from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.plan import Plan
from uaro.sets import ConvexSet

STEPS = 600_000  # of the policy, at effort 1
SAMPLE_SHARE = 0.3
GENERATIONS = 60
TARGETS = 12
CLIMBS, PROBE = 6, 1e-5
CHUNK = 2048
OVERSHOOT = 2.5  # drawn this far past the set and projected, most coordinates are at a limit


def scout(plan: Plan, effort: float, seed: int) -> list[Attack]:
    """The worst sequence found for the cost, and for each constraint that comes near breaking."""
    model = plan.model
    if model.implicit:  # the choice of roots needs the adversary's own moves
        return []
    rng, evaluator = np.random.default_rng(seed), Evaluator(model)
    runs = int(min(effort, 20) * STEPS / model.horizon)
    count = max(TARGETS, int(SAMPLE_SHARE * runs))
    starts = _draw(model.start, rng, (count,))
    ws = _draw(model.disturbances, rng, (count, model.horizon))
    outputs = _outputs(plan, evaluator, starts, ws)

    highest, spread = outputs.max(axis=0), np.ptp(np.nan_to_num(outputs, posinf=0.0), axis=0)
    nearness = np.r_[np.inf, highest[1:] / np.maximum(spread[1:], 1e-12)]
    targets = np.argsort(-nearness, kind="stable")[:TARGETS]
    each = max(1, (runs - count) // (GENERATIONS * len(targets)))
    # Many climbers, each on its own hill: the best samples are mostly corners that just hold.
    rows = np.argsort(-outputs[:, targets], axis=0, kind="stable")[:each].T.ravel()
    goals = np.repeat(targets, each)
    starts, ws, heights = starts[rows], ws[rows], outputs[rows, goals]
    for _ in range(GENERATIONS):
        new_starts = _changed(model.start, rng, starts, 1 / (model.nx + 1))
        new_ws = _changed(model.disturbances, rng, ws, 1.5 / (model.horizon * model.nw))
        new = _outputs(plan, evaluator, new_starts, new_ws)[np.arange(len(goals)), goals]
        better = new >= heights
        starts[better], ws[better] = new_starts[better], new_ws[better]
        heights[better] = new[better]
    best = heights.reshape(len(targets), each).argmax(axis=1) + each * np.arange(len(targets))
    leads = []
    for row, target in zip(best, targets, strict=True):
        calm = model.x0, np.tile(model.disturbances.centre, (model.horizon, 1))
        climbs = [_climb(plan, evaluator, target, *at) for at in ((starts[row], ws[row]), calm)]
        _, start, worst = max(climbs, key=lambda climb: climb[0])
        leads.append(Attack(start, tuple(map(Move, worst))))
    return leads


def _climb(
    plan: Plan, evaluator: Evaluator, target: int, start: Array, ws: Array
) -> tuple[float, Array, Array]:
    """From corner to corner, up the slopes of one output. Among hundreds of uncertain values,
    random changes would turn too few."""
    model = plan.model
    regions, ends = (model.start, model.disturbances), [model.nx]
    best = -np.inf, start, ws
    for _ in range(CLIMBS):
        # Drawn in a little, so that every probe is inside its set.
        pairs = zip(regions, (start, ws), strict=True)
        inner = np.concatenate([(1 - 4 * PROBE) * r.to_unit(at).ravel() for r, at in pairs])
        first, rest = np.split(inner + PROBE * np.eye(len(inner) + 1, len(inner)), ends, axis=1)
        starts = np.vstack([model.start.from_unit(first), start[None]])
        probes = model.disturbances.from_unit(rest.reshape(-1, *ws.shape))
        *probed, base, height = _outputs(plan, evaluator, starts, np.r_[probes, ws[None]])[
            :, target
        ]
        if not height > best[0]:
            break
        best = height, start, ws
        if not np.isfinite([base, height]).all():
            break
        on_start, on_ws = np.split(np.nan_to_num(np.array(probed) - base), ends)
        start = model.start.support(on_start @ model.start.inverse_axes)
        ws = model.disturbances.support(on_ws.reshape(ws.shape) @ model.disturbances.inverse_axes)
    return best


def _draw(region: ConvexSet, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    unit = rng.uniform(-OVERSHOOT, OVERSHOOT, (*shape, region.dimension))
    return region.from_unit(region.project_unit(unit))


def _changed(region: ConvexSet, rng: np.random.Generator, points: Array, share: float) -> Array:
    """About `share` of the coordinates moved, by anything from a nudge to the set's width."""
    steps = rng.normal(size=points.shape) * 10 ** rng.uniform(-1.7, 0.6, points.shape)
    unit = region.to_unit(points) + steps * (rng.uniform(size=points.shape) < share)
    return region.from_unit(region.project_unit(unit))


def _outputs(plan: Plan, evaluator: Evaluator, starts: Array, ws: Array) -> Array:
    """The cost and the constraints under the policy; infinite where they are no number."""
    model, policy, parts = plan.model, plan.policy, []
    for first in range(0, len(ws), CHUNK):
        chunk = ws[first : first + CHUNK]
        xs, us, shares = [starts[first : first + CHUNK]], [], np.ones((len(chunk), 1))
        with np.errstate(all="ignore"):
            for k in range(model.horizon):
                us.append(model.inputs.project(policy.unclipped_input(k, xs[k], shares)))
                xs.append(evaluator.step(k, xs[k], us[k], chunk[:, k]))
                shares = policy.next_shares(k, shares, xs[k + 1], xs[k], us[k], chunk[:, k])
        parts.append(evaluator.outputs(np.stack(xs, axis=1), np.stack(us, axis=1), chunk))
    outputs = np.vstack(parts)
    return np.where(np.isfinite(outputs), outputs, np.inf)
