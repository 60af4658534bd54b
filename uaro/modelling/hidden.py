"""Where a lifted model keeps what its controller cannot measure.

Lifting turns constants, a sensor's errors and the path between samples into plain states:

    state        (x, constants, bias, noise, peaks)
    disturbance  (w, the next noise)

So the planner, the search and the prover need only know that the policy reads x + bias + noise.
"""

import dataclasses
import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array


class Kind(enum.Enum):
    MEASURED = enum.auto()  # one of the problem's own states
    CONSTANT = enum.auto()
    BIAS = enum.auto()
    NOISE = enum.auto()
    PEAK = enum.auto()


@dataclass(frozen=True)
class Role:
    """What one state is. The search, its derivatives and the monitor go by this alone."""

    kind: Kind
    read: bool  # the dynamics compute with it
    copies: int | None = None  # the entry of (x, u, w) that a step only copies into it
    adds_to: int | None = None  # the state whose measurement it is an error of


@dataclass(frozen=True)
class Hidden:
    measured: int  # the problem's own states
    disturbances: int  # and its own disturbances
    constants: int = 0
    bias: tuple[int, ...] = ()  # for each of its entries, the state that it adds to
    noise: tuple[int, ...] = ()
    peaks: int = 0  # for each path constraint, the highest that it came in the step before

    @property
    def uncertain(self) -> bool:
        """Whether the measurements leave the state in doubt."""
        return bool(self.constants or self.bias or self.noise)

    @property
    def places(self) -> dict[str, slice]:
        """Of each part, in the lifted state."""
        names = "start", "constants", "bias", "noise", "peaks"
        sizes = self.measured, self.constants, len(self.bias), len(self.noise), self.peaks
        ends = np.cumsum([0, *sizes]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(names)}

    @property
    def nx(self) -> int:
        return int(self.places["peaks"].stop)

    @property
    def nw(self) -> int:
        return self.disturbances + len(self.noise)

    def roles(self, nu: int) -> list[Role]:
        """Of each state, in a model with `nu` inputs."""
        states = range(self.nx)
        constants, bias = states[self.places["constants"]], states[self.places["bias"]]
        noise = enumerate(self.noise, start=self.nx + nu + self.disturbances)
        return [
            *[Role(Kind.MEASURED, read=True)] * self.measured,
            *(Role(Kind.CONSTANT, True, i) for i in constants),
            *(Role(Kind.BIAS, False, i, state) for i, state in zip(bias, self.bias, strict=True)),
            *(Role(Kind.NOISE, False, entry, state) for entry, state in noise),
            *[Role(Kind.PEAK, read=False)] * self.peaks,
        ]

    @property
    def readout(self) -> Array:
        """The matrix that takes a lifted state to its measurement."""
        matrix = np.eye(self.measured, self.nx)
        for name, states in (("bias", self.bias), ("noise", self.noise)):
            matrix[:, self.places[name]] = np.eye(self.measured)[:, list(states)]
        return matrix

    def unknowns(self, states: Array) -> dict[str, Array | None]:
        """The constants, the bias, and each decision's noise, from a trajectory's lifted states."""
        constants, bias, noise = (self.places[name] for name in ("constants", "bias", "noise"))
        return {
            "constants": states[0, constants] if self.constants else None,
            "bias": self.readout[:, bias] @ states[0, bias] if self.bias else None,
            "noise": states[:-1, noise] @ self.readout[:, noise].T if self.noise else None,
        }

    def factors(self, by_set: Mapping[str, float]) -> tuple[Array, Array]:
        """For each entry of the lifted start, and of a disturbance: its set's factor, or else 1."""
        start, step = np.ones(self.nx), np.ones(self.nw)
        for name, place in self.places.items():
            start[place] = by_set.get(name, 1.0)
        step[: self.disturbances] = by_set.get("disturbances", 1.0)
        step[self.disturbances :] = by_set.get("noise", 1.0)
        return start, step

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any], nx: int, nw: int) -> "Hidden":
        """ValueError unless it fits a model of these sizes: C code will index by it."""
        hidden = cls(**{**data, "bias": tuple(data["bias"]), "noise": tuple(data["noise"])})
        counts = hidden.measured, hidden.disturbances, hidden.constants, hidden.peaks
        if (
            not all(count in range(nx + nw) for count in counts)
            or not all(index in range(hidden.measured) for index in hidden.bias + hidden.noise)
            or (hidden.nx, hidden.nw) != (nx, nw)
        ):
            raise ValueError("its hidden states do not match its model")
        return hidden
