"""Starts for the worst-case search from a grid over all of W^N, where that has few dimensions.

A tuned policy has many hills of nearly one height. Random starts miss the small ones; a grid
gives a start on every hill that is wider than its spacing.
"""

import numpy as np

from offline.closed_loop import COST, ClosedLoop
from offline.scenarios import Cases, Scenarios
from uaro.arrays import Indices
from uaro.policy import Policy

LONGEST_SIDE = 65
NEAR = 0.15  # of a row's range
CHUNK = 8192


def side_for(loop: ClosedLoop, points: int) -> int:
    """Points on each side of a grid of at most `points`; 0 if it could not reach W's inside."""
    model = loop.model
    dimensions = model.horizon * int(model.disturbances.wide.sum())
    if not dimensions or model.implicit or model.start.wide.any():
        return 0
    side = min(LONGEST_SIDE, int(points ** (1 / dimensions) + 1e-9))
    return side if side >= 3 else 0


def peaks(loop: ClosedLoop, policy: Policy, rows: Indices, side: int, most: int) -> Cases:
    """The grid's local maxima that are nearest to binding, at most `most` of them."""
    model, region = loop.model, loop.model.disturbances
    free = int(region.wide.sum())
    shape = (side,) * (model.horizon * free)
    v = np.zeros((side ** len(shape), model.horizon, model.nw))
    v[:, :, region.wide] = np.indices(shape).reshape(model.horizon, free, -1).transpose(2, 0, 1)
    ws = region.from_unit(region.project_unit((2 * v / (side - 1) - 1) * region.wide))

    def scenarios(chosen: Indices | slice) -> Scenarios:
        return Scenarios.fixed(
            np.tile(model.x0, (len(ws[chosen]), model.horizon + 1, 1)), ws[chosen]
        )

    parts = (scenarios(slice(first, first + CHUNK)) for first in range(0, len(ws), CHUNK))
    table = np.vstack([loop.run(policy, part).rows[:, rows] for part in parts])
    found = []
    for row, column in zip(rows, table.T, strict=True):
        stride = side ** (len(shape) - free * loop.row_steps[row])
        values = column[::stride].reshape(shape[: free * loop.row_steps[row]] or (1,))
        top = np.ones(values.shape, bool)
        for axis in range(values.ndim):
            rising = np.moveaxis(np.diff(values, axis=axis) > 0, axis, 0)
            np.moveaxis(top, axis, 0)[:-1] &= ~rising
            np.moveaxis(top, axis, 0)[1:] &= rising
        limit = values.max() if row == COST else max(values.max(), 0.0)
        distance = np.nan_to_num((limit - values[top]) / (np.ptp(values) + 1e-9))
        places = np.flatnonzero(top) * stride
        found.append(np.column_stack([distance, places, np.full(len(places), row), values[top]]))
    listed = np.vstack(found)
    listed = listed[np.argsort(listed[:, 0], kind="stable")[:most]]
    listed = listed[listed[:, 0] < NEAR]
    return Cases(
        scenarios(listed[:, 1].astype(np.intp)), listed[:, 2].astype(np.intp), listed[:, 3]
    )
