"""The problem that a user states (the paper's section II), checked and traced at once."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import finite_vector
from uaro.errors import BadInput
from uaro.modelling.dynamics import Discretised, Implicit, checked_step, next_or_residual, recorded
from uaro.modelling.model import (
    MAX_DISTURBANCES,
    MAX_HORIZON,
    MAX_INPUTS,
    MAX_STATES,
    SEARCHED_HORIZON,
    UNKNOWNS,
    Model,
    Transition,
)
from uaro.sets import Box, ConvexSet
from uaro.spelling import nearest
from uaro.vehicle import Vehicle

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the worst case of `cost`, with `constraints` ≤ 0 for every disturbance.

    `dynamics(x, u, w)` takes CasADi columns and returns the next state; it may be an `Implicit`,
    or a list with one entry for each step. `cost` and `constraints` take lists of N+1 states,
    N inputs and N disturbances; `constraints` returns a list, or a dict of them by name. `x0` is a
    state, or a set of them. Flying also needs `step_s` (which `discretise` supplies) and `vehicle`.

    `constants` are unknown but fixed for the flight, and the dynamics take them as a last argument.
    The controller is given the `measured` states, named or numbered, and by default all. A `bias`
    adds to them that is fixed for the flight, and a `noise` that is new at each step.
    `path_constraints(x, u)` ≤ 0 holds between the samples too.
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
    constants: ConvexSet | None = None
    bias: ConvexSet | None = None
    noise: ConvexSet | None = None
    path_constraints: Function | None = None
    measured: Sequence[int | str] | None = None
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

    from uaro.modelling.lifting import lift
    from uaro.modelling.outputs import Outputs

    steps, start = checked_horizon(problem.horizon), _start(problem.x0)
    _check_sets(problem, start)
    nx = _within(start.dimension, MAX_STATES, "x0", "states")
    nu = _within(problem.inputs.dimension, MAX_INPUTS, "inputs", "entries")
    nw = _within(problem.disturbances.dimension, MAX_DISTURBANCES, "disturbances", "entries")
    state_names = _names(problem.state_names, "state_names", "x", nx)
    measured = _measured(problem, state_names)
    symbols = [ca.SX.sym("s", size) for size in (nx, nu, nw, nx)]
    centre = [] if problem.constants is None else [ca.SX(problem.constants.centre)]
    p = [ca.SX.sym("p", item.numel()) for item in centre]
    distinct, schedule = _transitions(problem, steps, symbols, p)

    if steps > SEARCHED_HORIZON and any(item.states for item in distinct):
        raise BadInput(
            f"horizon has {steps} steps; with Implicit dynamics the limit is {SEARCHED_HORIZON}. "
            "Use fewer, or give the next state explicitly."
        )

    ode, step_s = None, problem.step_s
    first, *others = distinct.values()
    if isinstance(first, Discretised) and not others:
        ode = recorded(symbols[:3], first.rate(*symbols[:3], *centre), "dynamics")
        if step_s is not None and step_s != first.step_s:
            raise BadInput(f"step_s is {step_s}, but the dynamics step by {first.step_s}.")
        step_s = first.step_s

    outputs, path = Outputs(steps, (nx, nu, nw), state_names), None
    if problem.constraints is not None:
        outputs.add_constraints(problem.constraints)
    if problem.path_constraints is not None:
        if not all(isinstance(dynamics, Discretised) for dynamics in distinct.values()):
            raise BadInput(
                "path_constraints need the path between the samples. Give the dynamics as "
                "uaro.discretise(…), or use constraints."
            )
        path = outputs.add_path_constraints(problem.path_constraints)
    model = Model(
        horizon=steps,
        start=start,
        inputs=problem.inputs,
        disturbances=problem.disturbances,
        transitions=tuple(_at_constants(item, symbols, centre) for item in distinct),
        schedule=schedule,
        outputs=outputs.function(problem.cost),
        constraints=tuple(outputs.constraints),
        ode=ode,
        step_s=None if step_s is None else checked_step(step_s),
        vehicle=_vehicle(problem.vehicle, measured, nu),
        state_names=state_names,
        input_names=_names(problem.input_names, "input_names", "u", nu),
        path=path,
        **{name: getattr(problem, name) for name in UNKNOWNS},
    )
    known = all(getattr(problem, name) is None for name in UNKNOWNS)
    if path is None and known and measured == tuple(range(nx)):
        return model
    return dataclasses.replace(model, lifting=lift(model, list(distinct.values()), measured))


def _at_constants(transition: Transition, symbols: list[Any], constants: list[Any]) -> Transition:
    if not constants:
        return transition
    value = transition.function(*symbols, *constants)
    return Transition(recorded(symbols, value, "dynamics"), transition.states)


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


def _measured(problem: Problem, names: tuple[str, ...]) -> tuple[int, ...]:
    given = range(len(names)) if problem.measured is None else problem.measured
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise BadInput("measured must be a list of at least one state, by its name or its index.")
    measured = tuple(_state_index(item, names) for item in given)
    if len(set(measured)) < len(measured):
        raise BadInput("measured has a state twice. List each once.")
    for name in ("bias", "noise"):
        if (region := getattr(problem, name)) is not None and region.dimension != len(measured):
            whole = "the state" if problem.measured is None else "measured"
            raise BadInput(
                f"{name} has {region.dimension} entries, and {whole} {len(measured)}. "
                "Give a state that is measured exactly a width of zero."
            )
    return measured


def _state_index(given: object, names: tuple[str, ...]) -> int:
    if isinstance(given, str):
        if given not in names:
            raise BadInput(f"measured has {given!r}, which is no state. {nearest(given, names)}")
        return names.index(given)
    index = int(given) if isinstance(given, numbers.Integral) else -1
    if isinstance(given, bool) or index not in range(len(names)):
        raise BadInput(
            f"measured has {given!r}. Give a state's name, or an index from 0 to {len(names) - 1}."
        )
    return index


def _vehicle(vehicle: object, measured: tuple[int, ...], nu: int) -> Vehicle | None:
    if vehicle is None:
        return None
    ny = len(measured)
    if not isinstance(vehicle, Vehicle) or (len(vehicle.states), len(vehicle.inputs)) != (ny, nu):
        raise BadInput(f"vehicle must be a uaro.Vehicle with {ny} measured states and {nu} inputs.")
    if measured != tuple(range(ny)):
        raise BadInput(
            "with a vehicle, the measured states must come first, in the order of its signals. "
            "Move the others to the end of the state."
        )
    return vehicle


def _check_sets(problem: Problem, start: ConvexSet) -> None:
    if not isinstance(problem.inputs, Box):
        raise BadInput("inputs must be a uaro.Box. State other limits on them as constraints.")
    optional = {name: getattr(problem, name) for name in UNKNOWNS}
    regions = {"x0": start, "disturbances": problem.disturbances} | {
        name: region for name, region in optional.items() if region is not None
    }
    for name, region in regions.items():
        if not isinstance(region, ConvexSet):
            raise BadInput(f"{name} must be a uaro.Box, uaro.Ellipsoid or uaro.Polytope.")
        if not region.bounded:
            raise BadInput(f"{name} holds an infinity. Only the limits of inputs may be infinite.")


def _transitions(
    problem: Problem, steps: int, symbols: list[Any], constants: list[Any]
) -> tuple[dict[Transition, Any], tuple[int, ...]]:
    """The distinct ones with the user's dynamics, and which of them each step takes."""
    given = problem.dynamics
    by_step = list(given) if isinstance(given, Sequence) else [given] * steps
    if len(by_step) != steps:
        raise BadInput(f"dynamics lists {len(by_step)} functions; the horizon needs {steps}.")
    distinct: dict[Transition, Any] = {}
    places: dict[int, int] = {}
    for k, dynamics in enumerate(by_step):
        if id(dynamics) in places:
            continue
        name = f"dynamics[{k}]" if isinstance(given, Sequence) else "dynamics"
        value = next_or_residual(dynamics, symbols[:3] + constants, symbols[3], name)
        states = dynamics.states if isinstance(dynamics, Implicit) else None
        transition = Transition(recorded(symbols + constants, value, name), states)
        distinct.setdefault(transition, dynamics)
        places[id(dynamics)] = list(distinct).index(transition)
    return distinct, tuple(places[id(dynamics)] for dynamics in by_step)
