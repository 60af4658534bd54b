"""Batches of what the adversary chooses, and of the rows that each choice is bad for."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, Indices

NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Disturbances, the start `xs[:, 0]`, and, for implicit dynamics, which root follows at each
    step: the one that Newton's method reaches from `xs`.

    A narrow peak or a root moves when the policy does, so fixed disturbances would lose it. A
    steered scenario instead takes, at each step, what maximises `pulls` · x_next plus the part of
    its row `aims` that reads w directly. At a step that it `holds`, it comes as near to its old
    next state as it can.
    """

    xs: Array
    ws: Array
    pulls: Array  # (B, N, nx); zero where the scenario is not steered
    aims: Indices
    holds: npt.NDArray[np.bool_]  # (B, N)

    @classmethod
    def fixed(cls, xs: Array, ws: Array) -> "Scenarios":
        return cls(
            xs, ws, np.zeros_like(xs[:, 1:]), np.full(len(xs), NO_ROW), np.zeros(ws.shape[:2], bool)
        )

    def __len__(self) -> int:
        return len(self.ws)

    def __getitem__(self, chosen: Indices | slice) -> "Scenarios":
        return Scenarios(
            self.xs[chosen],
            self.ws[chosen],
            self.pulls[chosen],
            self.aims[chosen],
            self.holds[chosen],
        )

    def __add__(self, other: "Scenarios") -> "Scenarios":
        return Scenarios(
            np.concatenate([self.xs, other.xs]),
            np.concatenate([self.ws, other.ws]),
            np.concatenate([self.pulls, other.pulls]),
            np.concatenate([self.aims, other.aims]),
            np.concatenate([self.holds, other.holds]),
        )

    def copy(self) -> "Scenarios":
        return Scenarios(self.xs.copy(), self.ws.copy(), self.pulls, self.aims, self.holds)

    @property
    def steered(self) -> Indices:
        return np.flatnonzero(
            self.pulls.any(axis=(1, 2)) | (self.aims != NO_ROW) | self.holds.any(axis=1)
        )


@dataclass(frozen=True, eq=False)
class Paths:
    """Trajectories that the problem might take."""

    scenarios: Scenarios
    us: Array

    def __getitem__(self, chosen: int | slice) -> "Paths":
        part = slice(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        return Paths(self.scenarios[part], self.us[part])


@dataclass(frozen=True, eq=False)
class Cases:
    """Scenarios, each with the row that it makes large and that row's value."""

    scenarios: Scenarios
    rows: Indices
    values: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Indices | slice) -> "Cases":
        return Cases(self.scenarios[chosen], self.rows[chosen], self.values[chosen])

    def __add__(self, other: "Cases") -> "Cases":
        return Cases(
            self.scenarios + other.scenarios,
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.values, other.values]),
        )

    def better_of(self, other: "Cases") -> "Cases":
        """Case by case, the one with the larger value."""
        return (self + other)[np.arange(len(self)) + len(self) * (other.values > self.values)]

    def leading(self, count: int) -> "Cases":
        """For each row, its `count` largest distinct values."""
        order = np.lexsort((-self.values, self.rows))
        rows, values = self.rows[order], self.values[order]
        repeated = (rows[1:] == rows[:-1]) & np.isclose(values[1:], values[:-1], 1e-12, 1e-12)
        order = np.delete(order, np.flatnonzero(repeated) + 1)
        rows = self.rows[order]
        return self[order[np.arange(len(rows)) - np.searchsorted(rows, rows) < count]]

    def distinct(self, state_sizes: Array) -> Indices:
        """The first of each set of cases with the same row, value and trajectory."""
        states = (self.scenarios.xs / state_sizes).reshape(len(self), -1).round(4)
        keys = np.column_stack([self.rows, self.values.round(6), states]) + 0.0
        return np.sort(np.unique(np.nan_to_num(keys), axis=0, return_index=True)[1])
