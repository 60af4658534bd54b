"""The step of an SQP whose rows come in groups, by Mehrotra's interior-point method:

    min ½ xᵀ H x + Σ_g price_g max_{i in g} (value_i + row_i x),    lower ≤ x ≤ upper

Each group's maximum is eliminated before the factorisation, so its cost is that of x alone.
On these steps PIQP took three times as long, and DAQP often failed on the repeated rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from offline.reduction.scatter import scatter_of
from uaro.arrays import Array, Indices

ITERATIONS = 50
FELT = 0.1  # of the Hessian's least diagonal entry
STEP_ACCURACY = 2e-2
PRIMAL_TOLERANCE = 1e-6
ROOM = 1e-9  # an interior-point method needs some between a variable's limits


@dataclass(frozen=True, eq=False)
class Minimax:
    hessian: Array
    rows: Array
    values: Array
    groups: Indices  # for each row, from 0 to len(prices) − 1; none may be empty
    prices: Array
    lower: Array
    upper: Array


def solve(problem: Minimax, gap: float) -> tuple[Array, Array] | None:
    """x and the rows' multipliers, to within `gap` of the least value."""
    rows, groups, prices = problem.rows, problem.groups, problem.prices
    count, size = rows.shape
    high, low = (np.flatnonzero(np.isfinite(side)) for side in (problem.upper, problem.lower))
    bounded, sign = np.r_[high, low], np.r_[np.ones(len(high)), -np.ones(len(low))]
    limit = np.r_[-problem.values, problem.upper[high], -problem.lower[low]]
    scatter, felt = scatter_of(rows, groups), FELT * problem.hessian.diagonal().min()
    forward, back = scatter.rows, scatter.rows.T

    def times(x: Array, top: Array) -> Array:
        return np.concatenate([forward @ x - top[groups], sign * x[bounded]])

    def transposed(y: Array) -> Array:
        return np.asarray(back @ y[:count] + np.bincount(bounded, sign * y[count:], size))

    x, top = np.zeros(size), np.full(len(prices), -np.inf)
    np.maximum.at(top, groups, problem.values)
    top += 0.1
    s = np.maximum(limit - times(x, top), 0.1)
    y = 1 / s
    y[:count] *= (prices / np.bincount(groups, y[:count]))[groups]
    y[count:] *= np.median(s[:count] * y[:count])
    for _ in range(ITERATIONS):
        primal = times(x, top) + s - limit
        slope = problem.hessian @ x
        dual = slope + transposed(y)
        # A long step needs no more digits than its own length.
        enough = max(gap, STEP_ACCURACY * x @ slope)
        if (
            s @ y < enough
            and np.abs(primal).max() < PRIMAL_TOLERANCE
            and np.abs(dual) @ np.abs(x) < enough
        ):
            break
        weight = y / s
        total = np.bincount(groups, weight[:count])
        means = scatter.means(weight[:count] / total[groups])
        matrix = scatter.added_to(problem.hessian, weight[:count], means, felt)
        diagonal = matrix.diagonal() * (1 + 1e-13) + np.bincount(bounded, weight[count:], size)
        np.fill_diagonal(matrix, diagonal)
        factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)
        if failed:
            break
        target = -s * y
        for corrector in (False, True):
            push = y + target / s + weight * primal
            unpaid = np.bincount(groups, push[:count]) - prices
            right = means.T @ unpaid - slope - transposed(push)
            dx = lapack.dpotrs(factor, right, lower=1)[0]
            dtop = means @ dx + unpaid / total
            ds = -primal - times(dx, dtop)
            dy = target / s - weight * ds
            reach = 1 / max(1e-12, (-ds / s).max(), (-dy / y).max())
            if not corrector:
                reach = min(1.0, reach)
                centring = ((s + reach * ds) @ (y + reach * dy) / (s @ y)) ** 3
                target = target + centring * (s @ y) / len(s) - reach * ds * dy
        reach = min(1.0, 0.995 * reach)
        x, top, s, y = x + reach * dx, top + reach * dtop, s + reach * ds, y + reach * dy
    if not np.isfinite(x).all():
        return None
    return np.clip(x, problem.lower, problem.upper), np.where(y > 1e-2 * s, y, 0.0)[:count]
