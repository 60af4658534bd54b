"""A model's functions in CasADi, with their derivatives: the same for planning and for C."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from uaro.modelling.expression import Expression, apply
from uaro.modelling.model import Model, Transition

TINY = 1e-300  # under a square root, it gives a norm a gradient at zero
# With only these, a last digit cannot tip a value over a jump or out of a function's domain.
_FORGIVING = {"input", "constant", "add", "sub", "mul", "div", "neg", "sq", "twice", "sin", "cos"}


def step_symbols(model: Model) -> list[ca.SX]:
    """x, u, w and a guess of the next state."""
    return [ca.SX.sym("s", size) for size in (model.nx, model.nu, model.nw, model.nx)]


def step(model: Model, transition: Transition, name: str = "step") -> ca.Function:
    """(x, u, w, guess) to the next state.

    For implicit dynamics this is one Newton step from the guess. Repeating it finds a root, and
    at a root its derivatives are those of the implicit function.
    """
    symbols = step_symbols(model)
    value = transition.function.evaluate(symbols, arithmetic(transition))
    return function(name, symbols, [next_state(transition, symbols[3], value)])


def next_state(transition: Transition, guess: ca.SX, value: ca.SX) -> ca.SX:
    """From the `value` of the transition's function."""
    if transition.states is None:
        return value
    return guess - ca.solve(ca.jacobian(value, guess), value)


def arithmetic(transition: Transition) -> Callable[..., Any]:
    """What takes the place of `apply` in its function."""
    forgiving = {name for name, *_ in transition.function.operations} <= _FORGIVING
    return _with_reciprocals if forgiving else _with_finite_slope


def _with_finite_slope(name: str, *operands: Any) -> Any:
    return ca.sqrt(operands[0] + TINY) if name == "sqrt" else apply(name, *operands)


def _with_reciprocals(name: str, *operands: Any) -> Any:
    """An integrator's stages wait for each other, and a division takes longer than a product."""
    if name == "div" and operands[1].is_constant() and TINY < abs(float(operands[1])) < 1 / TINY:
        return operands[0] * (1 / float(operands[1]))
    return apply(name, *operands)


def output_symbols(model: Model) -> list[ca.SX]:
    steps = model.horizon
    sizes = (steps + 1) * model.nx, steps * model.nu, steps * model.nw
    return [ca.SX.sym("s", size) for size in sizes]


def outputs(model: Model, name: str = "outputs") -> ca.Function:
    """All states, inputs and disturbances to the cost and the constraints."""
    symbols = output_symbols(model)
    return function(name, symbols, [model.outputs(*symbols)])


def adjoint(of: ca.Function, name: str = "adjoint") -> ca.Function:
    """The function's arguments and a weight on its value, to the gradients in the first three."""
    symbols = of.sx_in()
    weight = ca.SX.sym("weight", of.size1_out(0))
    moving = ca.vertcat(*symbols[:3])
    gradient = ca.jtimes(of(*symbols), moving, weight, True)
    ends = [0]
    for symbol in symbols[:3]:
        ends.append(ends[-1] + symbol.numel())
    return function(name, [*symbols, weight], ca.vertsplit(gradient, ends))


def flow(ode: Expression, model: Model, name: str = "flow") -> ca.Function:
    """(x, u, w, seconds) to the state after one RK4 step of the differential equation."""
    x, u, w, _ = step_symbols(model)
    h = ca.SX.sym("h")
    f = ca.Function("f", [x, u, w], [ode(x, u, w)])
    k1 = f(x, u, w)
    k2 = f(x + h / 2 * k1, u, w)
    k3 = f(x + h / 2 * k2, u, w)
    return function(name, [x, u, w, h], [x + h / 6 * (k1 + 2 * (k2 + k3) + f(x + h * k3, u, w))])


def function(name: str, symbols: list[ca.SX], values: list[ca.SX]) -> ca.Function:
    return ca.Function(name, symbols, [ca.densify(value) for value in values], {"cse": True})
