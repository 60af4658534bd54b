"""The problem that a user states (the paper's section II), checked and traced at once."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import finite_vector
from uaro.dynamics import Discretised, Implicit, checked_step, column
from uaro.errors import BadInput
from uaro.expression import Expression
from uaro.model import (
    MAX_CONSTRAINTS,
    MAX_DISTURBANCES,
    MAX_HORIZON,
    MAX_INPUTS,
    MAX_STATES,
    Constraint,
    Model,
    Transition,
)
from uaro.sets import Box, ConvexSet
from uaro.tracing import traced
from uaro.vehicle import Vehicle

Function = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the worst case of `cost`, with `constraints` ≤ 0 for every disturbance.

    `dynamics(x, u, w)` takes CasADi columns and returns the next state; it may be an `Implicit`,
    or a list with one entry for each step. `cost` and `constraints` take lists of N+1 states,
    N inputs and N disturbances; `constraints` returns a list, or a dict of them by name. `x0` is a
    state, or a set of them. Flying also needs `step_s` (which `discretise` supplies) and `vehicle`.
    """

    x0: npt.ArrayLike | ConvexSet
    horizon: int
    inputs: Box
    disturbances: ConvexSet
    dynamics: Function | Implicit | Sequence[Function | Implicit]
    cost: Function
    constraints: Function | None = None
    _: KW_ONLY
    step_s: float | None = None
    vehicle: Vehicle | None = None
    state_names: Sequence[str] | None = None
    input_names: Sequence[str] | None = None
    model: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", _trace(self))


def checked_horizon(horizon: object) -> int:
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 1:
        raise BadInput(f"horizon must be a whole number of steps, at least 1, not {horizon!r}.")
    _within(int(horizon), MAX_HORIZON, "horizon", "steps")
    return int(horizon)


def _trace(problem: Problem) -> Model:
    import casadi as ca

    steps = checked_horizon(problem.horizon)
    start = _start(problem.x0)
    if not isinstance(problem.inputs, Box):
        raise BadInput("inputs must be a uaro.Box. State other limits on them as constraints.")
    if not isinstance(problem.disturbances, ConvexSet):
        raise BadInput("disturbances must be a uaro.Box, uaro.Ellipsoid or uaro.Polytope.")
    for name, region in (("x0", start), ("disturbances", problem.disturbances)):
        if not region.bounded:
            raise BadInput(f"{name} holds an infinity. Only the limits of inputs may be infinite.")
    nx = _within(start.dimension, MAX_STATES, "x0", "states")
    nu = _within(problem.inputs.dimension, MAX_INPUTS, "inputs", "entries")
    nw = _within(problem.disturbances.dimension, MAX_DISTURBANCES, "disturbances", "entries")
    state_names = _names(problem.state_names, "state_names", "x", nx)

    symbols = [ca.SX.sym("s", size) for size in (nx, nu, nw, nx)]
    given = problem.dynamics
    by_step = list(given) if isinstance(given, Sequence) else [given] * steps
    if len(by_step) != steps:
        raise BadInput(f"dynamics lists {len(by_step)} functions; the horizon needs {steps}.")
    distinct: dict[int, Transition] = {}
    for k, dynamics in enumerate(by_step):
        if id(dynamics) not in distinct:
            name = f"dynamics[{k}]" if isinstance(given, Sequence) else "dynamics"
            distinct[id(dynamics)] = _transition(dynamics, symbols, name)
    transitions = tuple(dict.fromkeys(distinct.values()))

    ode, step_s = None, problem.step_s
    first = by_step[0]
    if isinstance(first, Discretised) and len(transitions) == 1:
        ode = _expression(symbols[:3], _call(first.ode, symbols[:3], "dynamics", nx), "dynamics")
        if step_s is not None and step_s != first.step_s:
            raise BadInput(f"step_s is {step_s}, but the dynamics step by {first.step_s}.")
        step_s = first.step_s

    outputs, constraints = _outputs(problem, steps, (nx, nu, nw), state_names)
    return Model(
        horizon=steps,
        start=start,
        inputs=problem.inputs,
        disturbances=problem.disturbances,
        transitions=transitions,
        schedule=tuple(transitions.index(distinct[id(dynamics)]) for dynamics in by_step),
        outputs=outputs,
        constraints=constraints,
        ode=ode,
        step_s=None if step_s is None else checked_step(step_s),
        vehicle=_vehicle(problem.vehicle, nx, nu),
        state_names=state_names,
        input_names=_names(problem.input_names, "input_names", "u", nu),
    )


def _start(x0: npt.ArrayLike | ConvexSet) -> ConvexSet:
    if isinstance(x0, ConvexSet):
        return x0
    state = finite_vector(x0, "x0")
    _within(len(state), MAX_STATES, "x0", "states")
    return Box(state, state)


def _within(count: int, limit: int, name: str, unit: str) -> int:
    if count > limit:
        raise BadInput(f"{name} has {count} {unit}; the limit is {limit}. Use fewer.")
    return count


def _names(given: Sequence[str] | None, name: str, letter: str, size: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}[{index}]" for index in range(size))
    if isinstance(given, str) or not isinstance(given, Sequence) or len(given) != size:
        raise BadInput(f"{name} must be a list of {size} names.")
    return tuple(str(item) for item in given)


def _vehicle(vehicle: object, nx: int, nu: int) -> Vehicle | None:
    if vehicle is None:
        return None
    if not isinstance(vehicle, Vehicle) or (len(vehicle.states), len(vehicle.inputs)) != (nx, nu):
        raise BadInput(f"vehicle must be a uaro.Vehicle with {nx} states and {nu} inputs.")
    return vehicle


def _transition(dynamics: object, symbols: list[Any], name: str) -> Transition:
    import casadi as ca

    x, u, w, x_next = symbols
    if not isinstance(dynamics, Implicit):
        return Transition(_expression(symbols, _call(dynamics, [x, u, w], name, x.numel()), name))
    if dynamics.states.dimension != x.numel():
        raise BadInput(f"{name}.states has {dynamics.states.dimension} sides; x0 has {x.numel()}.")
    residual = _call(dynamics.residual, [x, x_next, u, w], name, x.numel())
    if ca.sprank(ca.jacobian(residual, x_next).sparsity()) < x.numel():
        raise BadInput(f"{name} does not determine every entry of x_next. Add the missing terms.")
    return Transition(_expression(symbols, residual, name), dynamics.states)


def _outputs(
    problem: Problem, steps: int, sizes: tuple[int, int, int], state_names: tuple[str, ...]
) -> tuple[Expression, tuple[Constraint, ...]]:
    import casadi as ca

    counts = steps + 1, steps, steps
    flat = [ca.SX.sym("s", count * size) for count, size in zip(counts, sizes, strict=True)]

    def lists() -> list[Any]:
        return [ca.vertsplit(symbol, size) for symbol, size in zip(flat, sizes, strict=True)]

    cost = _call(problem.cost, lists(), "cost", 1)
    _expression(flat, cost, "cost")
    given = (
        [] if problem.constraints is None else traced(problem.constraints, lists(), "constraints")
    )
    g, groups = _named_rows(given)
    _within(g.numel(), MAX_CONSTRAINTS, "constraints", "rows")
    outputs = _expression(flat, ca.vertcat(cost, g), "constraints")

    everything = ca.vertcat(*flat)
    # u_k and w_k are both known once x_k+1 is.
    decided = np.concatenate(
        [np.arange(steps + 1).repeat(sizes[0])]
        + [np.arange(1, steps + 1).repeat(size) for size in sizes[1:]]
    )
    constraints = []
    for index, row in enumerate(ca.densify(g).elements()):
        if any(row.is_op(code) for code in (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE)):
            raise BadInput(f"{_field(groups[index], index)} is a comparison. Write a ≤ b as a - b.")
        used = np.flatnonzero(ca.which_depends(row, everything, 1, False))
        step = int(decided[used].max(initial=0))
        name, limit = f"constraints[{index}]", None
        if len(used) == 1 and used[0] < flat[0].numel():
            limit = _limit(row, everything[int(used[0])], int(used[0]) % sizes[0])
        if limit is not None:
            name = f"{state_names[limit[0]]} {'≤' if limit[1] > 0 else '≥'} {limit[2]:g}"
        group = groups[index]
        if group is not None:
            place = f"{group}[{index - groups.index(group)}]" if groups.count(group) > 1 else group
            name = place if limit is None else f"{group} ({name})"
        constraints.append(Constraint(name, step, limit, group))
    return outputs, tuple(constraints)


def _named_rows(given: Any) -> tuple[Any, list[str | None]]:
    """The constraints as one column, and the user's name for each row."""
    import casadi as ca

    if not isinstance(given, Mapping):
        g = column(given, "constraints")
        return g, [None] * g.numel()
    if not all(isinstance(name, str) and name.strip() and name.isprintable() for name in given):
        raise BadInput('each name in constraints must be one line of text, such as "wall".')
    parts = {name: column(rows, _field(name, 0)) for name, rows in given.items()}
    names: list[str | None] = [name for name, part in parts.items() for _ in range(part.numel())]
    return ca.vertcat(ca.SX(0, 1), *parts.values()), names


def _field(group: str | None, index: int) -> str:
    return f"constraints[{index if group is None else repr(group)}]"


def _limit(row: Any, state: Any, index: int) -> tuple[int, float, float] | None:
    import casadi as ca

    slope = ca.jacobian(row, state)
    if not slope.is_constant() or float(slope) == 0:
        return None
    value = -float(ca.evalf(ca.substitute(row, state, 0))) / float(slope) + 0.0
    return (index, float(np.sign(float(slope))), value) if np.isfinite(value) else None


def _call(function: object, arguments: list[Any], name: str, size: int) -> Any:
    return column(traced(function, arguments, name), name, size)


def _expression(symbols: list[Any], value: Any, name: str) -> Expression:
    expression = Expression.trace(symbols, value, name)
    if any(operation == ("constant", "nan") for operation in expression.operations):
        raise BadInput(f"{name} holds a NaN. Check its constants, and use ca.sin for math.sin.")
    return expression
