"""Gusts that last, as a mission states them beside the quick ones: ṡ = (ω − s) / τ, |ω| ≤ S."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linprog

from uaro.arrays import Array

ANSWER_S = 1.0  # about how long a policy takes to cancel a wind that it has estimated


def correlation(steps: int, lag_in_steps: float) -> Array:
    """A root of the covariance of a slow wind over these steps, if its variance is 1."""
    kept = math.exp(-1 / lag_in_steps)
    return _fading(steps, kept, math.sqrt(1 - kept**2))


def response(steps: int, lag_in_steps: float) -> Array:
    """The slow wind at each step, from the first one and each step's ω."""
    kept = math.exp(-1 / lag_in_steps)
    return _fading(steps, kept, 1 - kept)


def _fading(steps: int, kept: float, added: float) -> Array:
    left = np.tril(linalg.toeplitz(kept ** np.arange(steps)))
    return np.asarray(left * np.r_[1.0, np.full(steps - 1, added)])


def split(gusts: Sequence[Array], step_s: float, lag_s: float, least: float) -> tuple[float, float]:
    """The widths of the quick gusts, at least `least`, and of the slow wind, that together hold
    each of `gusts` and cost a plan least. A slow wind costs only until it has been answered."""
    slow = sparse.block_diag([response(len(part), lag_s / step_s) for part in gusts])
    wanted, count = np.concatenate(gusts), slow.shape[0]
    quick_width, slow_width = (np.tile(-row, (count, 1)) for row in np.eye(2))
    rows = [[quick_width, sign * slow] for sign in (1, -1)]
    rows += [[slow_width, sign * sparse.eye_array(count)] for sign in (1, -1)]
    found = linprog(
        np.r_[1.0, ANSWER_S / (ANSWER_S + lag_s), np.zeros(count)],
        sparse.block_array([[sparse.csr_array(part) for part in row] for row in rows]),
        np.r_[wanted, -wanted, np.zeros(2 * count)],
        bounds=[(least, None), (0, None), *[(None, None)] * count],
    )
    return float(found.x[0]), float(found.x[1])
