"""What groups of rows add to a step's matrix, against the definition in extended precision."""

import numpy as np
import pytest

from offline.reduction.scatter import Scatter, SparseScatter, scatter_of

FELT = 1e-6


def grouped_rows(density):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 40)) * (rng.uniform(size=(300, 40)) < density)
    rows[[0, 150, -1]] = 0
    return rows, rng.integers(7, size=300), rng.uniform(0.1, 10, 300)


@pytest.mark.parametrize(("density", "kind"), [(0.1, SparseScatter), (1.0, Scatter)])
@pytest.mark.parametrize("heaviest", [1.0, 1e13])
def test_the_matrix_is_the_weighted_scatter_about_each_mean(density, kind, heaviest):
    rows, groups, weights = grouped_rows(density)
    weights[5] *= heaviest
    expected = np.eye(40, dtype=np.longdouble)
    for group in range(7):
        own, weight = rows[groups == group].astype(np.longdouble), weights[groups == group]
        centred = own - weight @ own / weight.sum()
        expected += (centred.T * weight) @ centred

    scatter = scatter_of(rows, groups)
    means = scatter.means(weights / np.bincount(groups, weights)[groups])
    matrix = scatter.added_to(np.eye(40), weights, means, FELT)
    assert type(scatter) is kind
    assert np.abs(np.tril(matrix - expected)).max() < FELT
    assert scatter.rows @ np.arange(40.0) == pytest.approx(rows @ np.arange(40.0))
