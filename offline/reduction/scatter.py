"""What groups of rows add to the matrix of an interior-point step: each group's weighted scatter

    Σ_i weight_i (row_i − mean)ᵀ (row_i − mean)

A tree's scenario passes through few of its nodes. Then the products of each row's entries are
listed once, and every iteration only weighs them.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from uaro.arrays import Array, Indices

SPARSE = 0.1  # of the products that dense rows have: with more, BLAS is faster
MOST_PRODUCTS = 5e6
ROUNDING = 1e-13  # of a sum of products, as a share of its largest


def scatter_of(rows: Array, groups: Indices) -> "Scatter":
    products = (np.count_nonzero(rows, axis=1) ** 2).sum() / 2
    thin = products < min(SPARSE * rows.size * rows.shape[1] / 2, MOST_PRODUCTS)
    return (SparseScatter if thin else Scatter)(rows, groups)


class Scatter:
    def __init__(self, rows: Array, groups: Indices) -> None:
        self.rows: Array | sparse.csr_array = rows
        self._dense, self._groups = rows, groups
        squares = np.einsum("ij,ij->i", rows, rows)
        self._lengths = squares + (np.bincount(groups, squares) / np.bincount(groups))[groups]

    @cached_property
    def _by_group(self) -> sparse.csr_array:
        order, ends = np.argsort(self._groups, kind="stable"), np.bincount(self._groups).cumsum()
        return sparse.csr_array((np.ones(len(order)), order, np.r_[0, ends]))

    def means(self, shares: Array) -> Array:
        """Of each group, whose `shares` sum to one."""
        self._by_group.data = shares[self._by_group.indices]
        return np.asarray(self._by_group @ self._dense)

    def added_to(self, matrix: Array, weights: Array, means: Array, felt: float) -> Array:
        """A new matrix, whose lower triangle is right but for terms smaller than `felt`."""
        # A row far from binding adds next to nothing, and near the end most are far.
        heavy = np.flatnonzero(weights * self._lengths > felt)
        if not len(heavy):
            return matrix.copy()
        centred = self._dense[heavy]
        centred -= means[self._groups[heavy]]
        centred *= np.sqrt(weights[heavy, None])
        return np.asarray(blas.dsyrk(1.0, centred.T, 1.0, matrix.T, lower=1))


class SparseScatter(Scatter):
    def __init__(self, rows: Array, groups: Indices) -> None:
        super().__init__(rows, groups)
        count, size = rows.shape
        filled = np.flatnonzero(rows != 0)
        owners, columns = np.divmod(filled, size)
        entries, starts = rows.ravel()[filled], np.searchsorted(owners, np.arange(count + 1))
        self.rows = sparse.csr_array((entries, columns, starts), shape=rows.shape)
        self._in_groups = sparse.csc_array(
            (entries, groups[owners] * size + columns, starts), ((groups.max() + 1) * size, count)
        )
        # An entry pairs with itself and with those before it in its row.
        partners = np.arange(len(entries)) - starts[owners] + 1
        ends = np.r_[0, partners.cumsum()]
        earlier = np.arange(ends[-1]) - np.repeat(ends[:-1] - starts[owners], partners)
        products = entries[earlier] * np.repeat(entries, partners)
        places = (columns * size)[earlier] + np.repeat(columns, partners)
        self._products = sparse.csc_array((products, places, ends[starts]), (size * size, count))

    def means(self, shares: Array) -> Array:
        return np.asarray(self._in_groups @ shares).reshape(-1, self._dense.shape[1])

    def added_to(self, matrix: Array, weights: Array, means: Array, felt: float) -> Array:
        # The mean is taken off after the sum, which loses digits once the weights are large.
        if ROUNDING * (weights * self._lengths).max() > felt:
            return super().added_to(matrix, weights, means, felt)
        about_zero = matrix + (self._products @ weights).reshape(matrix.shape)
        scaled = means * np.sqrt(np.bincount(self._groups, weights))[:, None]
        return np.asarray(blas.dsyrk(-1.0, scaled.T, 1.0, about_zero.T, lower=1, overwrite_c=1))
