"""Where a lifted model keeps what its controller cannot measure.

Lifting turns constants, a sensor's errors, the path between samples and an observer's memory into
plain states:

    state        (x, constants, bias, noise, peaks, estimates)
    disturbance  (w, the next noise)

So the planner, the search and the prover need only know that the policy reads `readout` @ state.
"""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array, finite_array


class Kind(enum.Enum):
    OWN = enum.auto()  # one of the problem's own states
    CONSTANT = enum.auto()
    BIAS = enum.auto()
    NOISE = enum.auto()
    PEAK = enum.auto()
    ESTIMATE = enum.auto()


@dataclass(frozen=True)
class Role:
    """What one state is. The search, its derivatives and the monitor go by this alone."""

    kind: Kind
    read: bool  # the dynamics compute with it
    copies: int | None = None  # the entry of (x, u, w) that a step only copies into it
    adds_to: int | None = None  # the state whose measurement it is an error of


@dataclass(frozen=True)
class Hidden:
    """A state with no sensor has a noise of no width, and its estimate stands in for its
    measurement. The monitor takes that noise as unbounded, and needs no other case."""

    states: int  # the problem's own
    disturbances: int  # likewise
    constants: int = 0
    bias: tuple[int, ...] = ()  # for each of its entries, the state that it adds to
    noise: tuple[int, ...] = ()
    peaks: int = 0  # for each path constraint, the highest that it came in the step before
    sensors: tuple[int, ...] | None = None  # the state of each measurement; None for all, in order
    gain: tuple[tuple[float, ...], ...] = ()  # the observer's L, by state and measurement

    @property
    def measured(self) -> list[int]:
        return list(range(self.states) if self.sensors is None else self.sensors)

    @property
    def unmeasured(self) -> list[int]:
        return sorted(set(range(self.states)) - set(self.measured))

    @property
    def uncertain(self) -> bool:
        """Whether the measurements leave the state in doubt."""
        return bool(self.constants or self.bias or self.noise)

    @property
    def places(self) -> dict[str, slice]:
        """Of each part, in the lifted state. The estimates are those before the measurement."""
        names = "start", "constants", "bias", "noise", "peaks", "estimates"
        errors = len(self.bias), len(self.noise)
        ends = np.cumsum([0, self.states, self.constants, *errors, self.peaks, len(self.gain)])
        return {name: slice(*ends[i : i + 2].tolist()) for i, name in enumerate(names)}

    @property
    def nx(self) -> int:
        return int(self.places["estimates"].stop)

    @property
    def nw(self) -> int:
        return self.disturbances + len(self.noise)

    def roles(self, nu: int) -> list[Role]:
        """Of each state, in a model with `nu` inputs."""
        states, observed = range(self.nx), np.abs(self.correction).sum(axis=0)
        constants, bias = states[self.places["constants"]], states[self.places["bias"]]
        noise = enumerate(self.noise, start=self.nx + nu + self.disturbances)
        return [
            *[Role(Kind.OWN, read=True)] * self.states,
            *(Role(Kind.CONSTANT, True, i) for i in constants),
            *(
                Role(Kind.BIAS, bool(observed[state]), i, state)
                for i, state in zip(bias, self.bias, strict=True)
            ),
            *(Role(Kind.NOISE, bool(observed[state]), entry, state) for entry, state in noise),
            *[Role(Kind.PEAK, read=False)] * self.peaks,
            *[Role(Kind.ESTIMATE, read=True)] * len(self.gain),
        ]

    @property
    def sensed(self) -> Array:
        """The matrix that takes a lifted state to each own state plus its errors."""
        matrix = np.eye(self.states, self.nx)
        for name, states in (("bias", self.bias), ("noise", self.noise)):
            matrix[:, self.places[name]] = np.eye(self.states)[:, list(states)]
        return matrix

    @property
    def measurement(self) -> Array:
        """And to the measurement, y."""
        return self.sensed[self.measured]

    @property
    def correction(self) -> Array:
        """L C: what the observer adds to its estimate, for the miss of each state."""
        matrix = np.zeros((self.states, self.states))
        matrix[: len(self.gain), self.measured] = np.reshape(self.gain, (-1, len(self.measured)))
        return matrix

    @property
    def readout(self) -> Array:
        """And to what the policy takes for the state: z + L (y − C z), or else the measurement."""
        if not self.gain:
            return self.sensed
        estimates = np.eye(self.nx)[self.places["estimates"]]
        return np.asarray(estimates + self.correction @ (self.sensed - estimates))

    @property
    def believed(self) -> Array:
        """The matrix that takes a state to a lifted one, in which the policy reads just that."""
        matrix = np.eye(self.nx, self.states)
        matrix[self.places["estimates"]] = np.eye(len(self.gain), self.states)
        return matrix

    def unknowns(self, states: Array) -> dict[str, Array | None]:
        """The constants, the bias, and each decision's noise, from a trajectory's lifted states."""
        constants, bias, noise = (self.places[name] for name in ("constants", "bias", "noise"))
        noisy = self.measurement[:, noise]
        return {
            "constants": states[0, constants] if self.constants else None,
            "bias": self.measurement[:, bias] @ states[0, bias] if self.bias else None,
            "noise": states[:-1, noise] @ noisy.T if noisy.any() else None,
        }

    def factors(self, by_set: Mapping[str, float]) -> tuple[Array, Array]:
        """For each entry of the lifted start, and of a disturbance: its set's factor, or else 1.
        The noise of states with no sensor is the set "unmeasured"."""
        start, step = np.ones(self.nx), np.ones(self.nw)
        for name, place in self.places.items():
            start[place] = by_set.get(name, 1.0)
        noise = start[self.places["noise"]]
        noise[len(noise) - len(self.unmeasured) :] = by_set.get("unmeasured", 1.0)
        step[: self.disturbances] = by_set.get("disturbances", 1.0)
        step[self.disturbances :] = noise
        return start, step

    def to_json(self) -> dict[str, Any]:
        """The claim of a proved plan is a digest of this, so a key that is not needed stays out."""
        data = {name: value for name, value in vars(self).items() if name != "states"}
        for name in ("sensors", "gain"):
            if not data[name]:
                del data[name]
        return {"measured": self.states, **data}

    @classmethod
    def from_json(cls, data: dict[str, Any], nx: int, nw: int) -> "Hidden":
        """ValueError unless it fits a model of these sizes: C code will index by it."""
        hidden = cls(
            *(data["measured"], data["disturbances"], data["constants"]),
            *(tuple(data["bias"]), tuple(data["noise"]), data["peaks"]),
            tuple(data["sensors"]) if "sensors" in data else None,
            tuple(map(tuple, finite_array(data.get("gain", []), "the observer").tolist())),
        )
        counts = hidden.states, hidden.disturbances, hidden.constants, hidden.peaks
        if not all(count in range(nx + nw) for count in counts):
            raise ValueError("its hidden states do not match its model")
        measured, unmeasured = hidden.measured, tuple(hidden.unmeasured)
        if (
            not all(i in range(hidden.states) for i in (*hidden.bias, *hidden.noise, *measured))
            or len(measured) + len(unmeasured) != hidden.states
            or hidden.noise[len(hidden.noise) - len(unmeasured) :] != unmeasured
            or (hidden.nx, hidden.nw) != (nx, nw)
            or (
                (hidden.gain or unmeasured)
                and np.shape(hidden.gain) != (hidden.states, len(measured))
            )
        ):
            raise ValueError("its hidden states do not match its model")
        return hidden
