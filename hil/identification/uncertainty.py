"""Standard errors of a least-squares fit whose errors are neither independent nor just noise.

A gust lasts for seconds, and what the model lacks repeats along an axis or through a whole log.
So errors may be correlated in any way within a cluster: the sandwich estimator, with Bell and
McCaffrey's correction for the leverage of a few clusters. Nobody knows which clusters are right,
so each way to form them is tried, and the largest variance counts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uaro.arrays import Array

SHORTEST_BLOCK_S = 0.5
FEWEST_BLOCKS = 4
MOST_LEVERAGE = 1 - 1e-6  # of a step that alone decides a constant
# Beyond this, a cluster's correction would only magnify the errors of the idle ones beside it.
MOST_CLUSTER_LEVERAGE = 0.5


@dataclass(frozen=True)
class Origins:
    """Of each row of errors, which is one axis of one step."""

    log: NDArray[np.intp]
    time_s: Array
    axis: NDArray[np.intp]


def standard_errors(
    errors: Array, slopes: Array, origins: Origins, parts: NDArray[np.intp]
) -> Array:
    """`errors` is (rows, n), and `slopes` (rows, n, constants). `parts` gives the kind of each of
    the n columns: if the kinds ask for different constants, the model is wrong."""
    columns = [parts == part for part in np.unique(parts)]
    scores = np.stack([np.einsum("sik,si->sk", slopes[:, c], errors[:, c]) for c in columns], 1)
    curvatures = np.stack([slopes[:, c].transpose(0, 2, 1) @ slopes[:, c] for c in columns], 1)
    root = _power(curvatures.sum(axis=(0, 1)), -0.5, 1e-12)
    scores, leverages = scores @ root, root @ curvatures @ root

    def variances(
        labels: NDArray[np.intp], power: float = -0.5, most: float = MOST_CLUSTER_LEVERAGE
    ) -> Array:
        labels = np.broadcast_to(labels, scores.shape[:2]).ravel()
        cluster = np.unique(labels, return_inverse=True)[1]
        score, leverage = (_sums(cluster, values) for values in (scores, leverages))
        correction = _power(np.eye(len(root)) - leverage, power, 1 - most)
        return np.asarray(((root @ correction @ score[..., None]) ** 2).sum(axis=(0, 2)))

    by_axis_and_part = origins.axis[:, None] * len(columns) + np.arange(len(columns))
    found = [
        np.diag(root @ root) * max(float(np.mean(errors**2)), 1e-12),  # as if independent
        # A jackknife, since a few lively steps may decide a fit, and then fit too well.
        variances(np.arange(len(errors))[:, None], -1.0, MOST_LEVERAGE),
        variances(by_axis_and_part),
        variances(origins.log[:, None]),
        *(variances(blocks[:, None]) for blocks in _blocks(origins)),
    ]
    return np.asarray(np.sqrt(np.max(found, axis=0)))


def _blocks(origins: Origins) -> Iterator[NDArray[np.intp]]:
    """Stretches of time, of twice the length each round."""
    length_s, time_s = SHORTEST_BLOCK_S, origins.time_s.copy()
    for log in np.unique(origins.log):
        time_s[origins.log == log] -= time_s[origins.log == log].min()
    while True:
        block = (time_s / length_s + 1e-6).astype(np.intp)
        labels = block * (origins.log.max() + 1) + origins.log
        if len(np.unique(labels)) < FEWEST_BLOCKS or not block.any():
            return
        yield labels
        length_s *= 2


def _sums(cluster: NDArray[np.intp], values: Array) -> Array:
    sums = np.zeros((cluster.max() + 1, *values.shape[2:]))
    np.add.at(sums, cluster, values.reshape(-1, *values.shape[2:]))
    return sums


def _power(symmetric: Array, power: float, floor: float) -> Array:
    values, vectors = np.linalg.eigh(symmetric)
    scaled = vectors * np.maximum(values, floor)[..., None, :] ** power
    return np.asarray(scaled @ np.swapaxes(vectors, -1, -2))
