"""A problem once it is traced: plain data that a plan carries and that needs no CasADi."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array, Indices
from uaro.modelling.expression import Expression
from uaro.modelling.hidden import Hidden
from uaro.modelling.room import Room
from uaro.sets import Box, ConvexSet, opened, set_from_json
from uaro.vehicle import Vehicle

MAX_HORIZON = 2000
SEARCHED_HORIZON = 200  # a longer one is proved in one pass, which needs explicit dynamics
MAX_CONSTRAINTS = 2000  # or CONSTRAINTS_PER_STEP for each step, if that is more
CONSTRAINTS_PER_STEP = 10
# The C code's fixed-size arrays rely on these.
MAX_STATES = 32
MAX_INPUTS = 12
MAX_DISTURBANCES = 12
MAX_LIFTED_STATES = 96

UNKNOWNS = ("constants", "bias", "noise")
ROOM = 0.005  # of the half-widths of the bias and the noise

SHORT_STEP_S = 0.05


@dataclass(frozen=True)
class Flow:
    """The differential equation that a step follows, as a function of (x, u, w)."""

    ode: Expression
    seconds: float


@dataclass(frozen=True)
class Transition:
    """One step of the dynamics, as a function of (x, u, w, x_next).

    It gives the next state, or with `states` a residual whose roots inside `states` are the
    possible next states: the paper's f_k(x_k, x_k+1, u_k, w_k) = 0.
    """

    function: Expression
    states: Box | None = None
    flow: Flow | None = None  # where path constraints need it

    def to_json(self) -> dict[str, Any]:
        data = {
            "function": self.function.to_json(),
            "states": self.states and self.states.to_json(),
        }
        if self.flow is not None:
            data["flow"] = {"ode": self.flow.ode.to_json(), "seconds": self.flow.seconds}
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any], nx: int, nu: int, nw: int) -> "Transition":
        flow = data.get("flow")
        return cls(
            Expression.from_json(data["function"], (nx, nu, nw, nx), nx),
            data["states"] and _box(data["states"]),
            flow and Flow(Expression.from_json(flow["ode"], (nx, nu, nw), nx), flow["seconds"]),
        )


@dataclass(frozen=True)
class Constraint:
    """One scalar g ≤ 0. It is decided once the state at `step` is known."""

    name: str
    step: int
    limit: tuple[int, float, float] | None = None  # (i, sign, value): sign × (x[i] − value) ≤ 0
    group: str | None = None  # the user's name for it, which other rows may share


@dataclass(frozen=True)
class Model:
    """With unknowns or path constraints, its own functions are those of the nominal vehicle: at the
    middle of the constants, and at the samples. The bound is about `lifted`."""

    horizon: int
    start: ConvexSet
    inputs: Box
    disturbances: ConvexSet
    transitions: tuple[Transition, ...]  # the distinct ones
    schedule: tuple[int, ...]  # which of them each step takes
    outputs: Expression  # of all states, inputs and disturbances: the cost, then the constraints
    constraints: tuple[Constraint, ...]
    ode: Expression | None  # of (x, u, w), where the dynamics came from `discretise`
    step_s: float | None
    vehicle: Vehicle | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    constants: ConvexSet | None = None
    bias: ConvexSet | None = None
    noise: ConvexSet | None = None
    path: Expression | None = None  # of the problem's own (x, u); the last constraints are its rows
    lifting: "Model | None" = None
    hidden: Hidden | None = None  # of a lifted model

    @property
    def lifted(self) -> "Model":
        return self.lifting or self

    def with_room(self, room: Room | None = None) -> "Model":
        """The lifted model that policies are made for. Its bias and noise are a little wider, and
        the monitor forgives that much: its local fit may miss a flight's only explanation. `room`
        widens W and the noise further."""
        model = self.lifted
        if not (model.layout.bias or model.layout.noise or room):
            return model
        start, step = model.layout.factors({"bias": 1 + ROOM, "noise": 1 + ROOM})
        step = step * (1 + room.shares) if room else step
        wider = model.start.stretched(start), model.disturbances.stretched(step)
        return dataclasses.replace(model, start=wider[0], disturbances=wider[1])

    def with_doubt(self, sizes: Array) -> "Model":
        """A lifted model in which the noise of each state with no sensor has that state's size."""
        hidden, widths = self.layout, sizes[self.layout.unmeasured]
        ends = hidden.places["noise"].stop, self.nw
        start, step = (
            opened(region, slice(end - len(widths), end), widths)
            for region, end in zip((self.start, self.disturbances), ends, strict=True)
        )
        return dataclasses.replace(self, start=start, disturbances=step)

    @property
    def layout(self) -> Hidden:
        """Which states and disturbances are the problem's own: all, unless this is lifted."""
        return self.hidden or Hidden(self.nx, self.nw)

    @property
    def uncertain(self) -> bool:
        """Whether it has constants, bias, noise, or a state that is not measured."""
        return self.lifted.layout.uncertain

    @property
    def measured(self) -> list[int]:
        """The state of each entry of a measurement."""
        return self.lifted.layout.measured

    @property
    def measured_names(self) -> tuple[str, ...]:
        return tuple(self.state_names[index] for index in self.measured)

    @property
    def ny(self) -> int:
        return len(self.measured)

    @property
    def nx(self) -> int:
        return self.start.dimension

    @property
    def nu(self) -> int:
        return self.inputs.dimension

    @property
    def nw(self) -> int:
        return self.disturbances.dimension

    @property
    def x0(self) -> Array:
        return self.start.centre

    @property
    def implicit(self) -> bool:
        return any(transition.states is not None for transition in self.transitions)

    @property
    def outputs_read_disturbances(self) -> bool:
        return self.outputs.reads(2)

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(constraint.name for constraint in self.constraints)

    @property
    def constraint_steps(self) -> tuple[int, ...]:
        return tuple(constraint.step for constraint in self.constraints)

    @property
    def doubt_about_step(self) -> str | None:
        """A warning, if the step is so short that it may be in hours or days. No vehicle's is."""
        if self.step_s is None or self.step_s >= SHORT_STEP_S or self.vehicle is not None:
            return None
        return (
            f"The step of {self.step_s:g} is read as seconds, so by default a controller has under "
            f"{1e3 * self.step_s:g} ms for each solve. If the model's time has another unit, give "
            "Controller its deadline_s."
        )

    def transition(self, k: int) -> Transition:
        return self.transitions[self.schedule[k]]

    def steps_of(self, index: int) -> Indices:
        """The steps that take the transition of that index."""
        return np.flatnonzero(np.array(self.schedule) == index)

    def state_limits(self) -> tuple[Array, Array]:
        """Lower and upper limits by step and state; infinite where no constraint is that simple."""
        upper = np.full((self.horizon + 1, self.nx), np.inf)
        lower = -upper
        for constraint in self.constraints:
            if constraint.limit is not None:
                index, sign, value = constraint.limit
                at = constraint.step, index
                if sign > 0:
                    upper[at] = min(upper[at], value)
                else:
                    lower[at] = max(lower[at], value)
        return lower, upper

    def to_json(self) -> dict[str, Any]:
        optional = {name: getattr(self, name) for name in (*UNKNOWNS, "path", "lifting", "hidden")}
        return {name: part.to_json() for name, part in optional.items() if part is not None} | {
            "horizon": self.horizon,
            "start": self.start.to_json(),
            "inputs": self.inputs.to_json(),
            "disturbances": self.disturbances.to_json(),
            "transitions": [item.to_json() for item in self.transitions],
            "schedule": self.schedule,
            "outputs": self.outputs.to_json(),
            "constraints": [dataclasses.asdict(item) for item in self.constraints],
            "ode": self.ode and self.ode.to_json(),
            "step_s": self.step_s,
            "vehicle": self.vehicle and self.vehicle.to_json(),
            "state_names": self.state_names,
            "input_names": self.input_names,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Model":
        start, disturbances = set_from_json(data["start"]), set_from_json(data["disturbances"])
        inputs = _box(data["inputs"])
        steps, nx, nu, nw = (
            data["horizon"],
            start.dimension,
            inputs.dimension,
            disturbances.dimension,
        )
        hidden = Hidden.from_json(data["hidden"], nx, nw) if "hidden" in data else None
        own = hidden or Hidden(nx, nw)
        counts = steps, own.states, nu, own.disturbances, nx, nw
        limits = MAX_HORIZON, MAX_STATES, MAX_INPUTS, MAX_DISTURBANCES, *[MAX_LIFTED_STATES] * 2
        if any(count > limit for count, limit in zip(counts, limits, strict=True)):
            raise ValueError("it is larger than any that uaro writes")
        if not (start.bounded and disturbances.bounded):
            raise ValueError("its start or its disturbances have no limit")
        transitions = tuple(Transition.from_json(item, nx, nu, nw) for item in data["transitions"])
        constraints = tuple(
            Constraint(
                item["name"],
                item["step"],
                item["limit"] and tuple(item["limit"]),
                item.get("group"),
            )
            for item in data["constraints"]
        )
        schedule = tuple(data["schedule"])
        if (
            len(schedule) != steps
            or not all(index in range(len(transitions)) for index in schedule)
            or not all(item.step in range(steps + 1) for item in constraints)
        ):
            raise ValueError("its steps do not match its horizon")
        if steps > SEARCHED_HORIZON and any(item.states for item in transitions):
            raise ValueError("it is larger than any that uaro writes")
        sizes = (steps + 1) * nx, steps * nu, steps * nw
        vehicle, path = data["vehicle"], data.get("path")
        lifting = cls.from_json(data["lifting"]) if "lifting" in data else None
        if lifting and _own_sizes(lifting) != (steps, nx, nu, nw, len(constraints)):
            raise ValueError("its hidden states do not match its model")
        return cls(
            horizon=steps,
            start=start,
            inputs=inputs,
            disturbances=disturbances,
            transitions=transitions,
            schedule=schedule,
            outputs=Expression.from_json(data["outputs"], sizes, 1 + len(constraints)),
            constraints=constraints,
            ode=data["ode"] and Expression.from_json(data["ode"], (nx, nu, nw), nx),
            step_s=data["step_s"],
            vehicle=vehicle and Vehicle.from_json(vehicle),
            state_names=tuple(data["state_names"]),
            input_names=tuple(data["input_names"]),
            path=path and Expression.from_json(path, (own.states, nu), len(path["results"])),
            lifting=lifting,
            hidden=hidden,
            **{name: set_from_json(data[name]) for name in UNKNOWNS if name in data},
        )


def _own_sizes(model: Model) -> tuple[int, ...]:
    own = model.layout
    return model.horizon, own.states, model.nu, own.disturbances, len(model.constraints)


def _box(data: dict[str, Any]) -> Box:
    return Box(data["lower"], data["upper"])
