"""A logged quantity over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uaro.arrays import Array


@dataclass(frozen=True)
class Series:
    """Rows of `values` at rising times."""

    time_s: Array
    values: Array

    @classmethod
    def tidy(cls, time_s: Array, values: Array) -> "Series":
        """Sorted, without what is not finite, and with the last row of any repeated time."""
        good = np.isfinite(time_s) & np.isfinite(values).all(axis=1)
        time_s, last = np.unique(time_s[good][::-1], return_index=True)
        return cls(time_s, values[good][::-1][last])

    @classmethod
    def empty(cls, columns: int = 1) -> "Series":
        return cls(np.empty(0), np.empty((0, columns)))

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Series":
        return Series(self.time_s[rows], self.values[rows])

    def changes(self) -> "Series":
        """The first row, and each that differs from the one before."""
        return self.take(np.flatnonzero(np.diff(self.values, axis=0, prepend=np.nan).any(axis=1)))

    def held_at(self, time_s: Array) -> Array:
        """The last row at or before each time; before any, the first."""
        rows = np.searchsorted(self.time_s, time_s, side="right") - 1
        return self.values.take(rows, axis=0, mode="clip")

    def at(self, time_s: Array) -> Array:
        return np.stack([np.interp(time_s, self.time_s, column) for column in self.values.T], -1)

    def held_between(self, time_s: Array) -> Array:
        """The mean over each interval of `time_s`, when each row holds until the next."""
        edges = np.append(self.time_s, max(self.time_s[-1], time_s[-1]) + 1.0)
        areas = np.cumsum(self.values * np.diff(edges)[:, None], axis=0)
        integral = Series(edges, np.vstack([np.zeros_like(areas[0]), areas])).at(time_s)
        return np.asarray(np.diff(integral, axis=0) / np.diff(time_s)[:, None])


def runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each run of true flags, its first index and the one past its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
