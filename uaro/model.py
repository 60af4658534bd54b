"""A problem once it is traced: plain data that a plan carries and that needs no CasADi."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array
from uaro.expression import Expression
from uaro.sets import Box, ConvexSet, set_from_json
from uaro.vehicle import Vehicle

# The C code's fixed-size arrays rely on these.
MAX_HORIZON = 200
MAX_STATES = 32
MAX_INPUTS = 12
MAX_DISTURBANCES = 12
MAX_CONSTRAINTS = 2000

SHORT_STEP_S = 0.05


@dataclass(frozen=True)
class Transition:
    """One step of the dynamics, as a function of (x, u, w, x_next).

    It gives the next state, or with `states` a residual whose roots inside `states` are the
    possible next states: the paper's f_k(x_k, x_k+1, u_k, w_k) = 0.
    """

    function: Expression
    states: Box | None = None


@dataclass(frozen=True)
class Constraint:
    """One scalar g ≤ 0. It is decided once the state at `step` is known."""

    name: str
    step: int
    limit: tuple[int, float, float] | None = None  # (i, sign, value): sign × (x[i] − value) ≤ 0
    group: str | None = None  # the user's name for it, which other rows may share


@dataclass(frozen=True)
class Model:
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
        return {
            "horizon": self.horizon,
            "start": self.start.to_json(),
            "inputs": self.inputs.to_json(),
            "disturbances": self.disturbances.to_json(),
            "transitions": [
                {
                    "function": item.function.to_json(),
                    "states": item.states and item.states.to_json(),
                }
                for item in self.transitions
            ],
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
        if steps > MAX_HORIZON or nx > MAX_STATES or nu > MAX_INPUTS or nw > MAX_DISTURBANCES:
            raise ValueError("it is larger than any that uaro writes")
        if not (start.bounded and disturbances.bounded):
            raise ValueError("its start or its disturbances have no limit")
        transitions = tuple(
            Transition(
                Expression.from_json(item["function"], (nx, nu, nw, nx), nx),
                item["states"] and _box(item["states"]),
            )
            for item in data["transitions"]
        )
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
        sizes = (steps + 1) * nx, steps * nu, steps * nw
        vehicle = data["vehicle"]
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
        )


def _box(data: dict[str, Any]) -> Box:
    return Box(data["lower"], data["upper"])
