"""Whole trajectories, many at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array
from uaro.modelling.model import Model


@dataclass(frozen=True, eq=False)
class Paths:
    xs: Array  # (paths, N+1, nx)
    us: Array  # (paths, N, nu)
    ws: Array  # (paths, N, nw)

    def __len__(self) -> int:
        return len(self.xs)

    def __getitem__(self, chosen: Any) -> "Paths":
        """By a slice, a mask or a list of indices."""
        return Paths(self.xs[chosen], self.us[chosen], self.ws[chosen])

    def __add__(self, other: "Paths") -> "Paths":
        pairs = (self.xs, other.xs), (self.us, other.us), (self.ws, other.ws)
        return Paths(*(np.concatenate(pair) for pair in pairs))

    def finite(self) -> "Paths":
        return self[np.isfinite(self.flat()).all(axis=1)]

    def flat(self) -> Array:
        """Each path as all its states, inputs and disturbances in a row, as the C code has them."""
        parts = self.xs, self.us, self.ws
        return np.hstack([part.reshape(len(part), part.shape[1] * part.shape[2]) for part in parts])

    @staticmethod
    def flat_size(model: Model) -> int:
        return model.nx + model.horizon * (model.nx + model.nu + model.nw)

    @classmethod
    def from_flat(cls, model: Model, flat: Array) -> "Paths":
        """Views of `flat`."""
        steps = model.horizon
        inputs = (steps + 1) * model.nx
        disturbances = inputs + steps * model.nu
        return cls(
            flat[:, :inputs].reshape(-1, steps + 1, model.nx),
            flat[:, inputs:disturbances].reshape(-1, steps, model.nu),
            flat[:, disturbances:].reshape(-1, steps, model.nw),
        )
