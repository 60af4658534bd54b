"""Dynamics other than a plain function: an implicit equation, or a differential equation."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uaro.arrays import ROUNDING
from uaro.errors import BadInput
from uaro.modelling.expression import Expression
from uaro.modelling.tracing import traced
from uaro.sets import Box
from uaro.spelling import nearest

SCHEMES = ("implicit-midpoint", "explicit-midpoint", "rk4")
MAX_SUBSTEPS = 100
NEWTON_ITERATIONS = 8
NEWTON_TOLERANCE = 1e-9  # of the way to the midpoint
LEAST_MISS = 1e-12


@dataclass(frozen=True)
class Implicit:
    """The next state is the worst root of `residual(x, x_next, u, w)` inside `states`."""

    residual: Callable[..., Any]
    states: Box

    def __post_init__(self) -> None:
        if not callable(self.residual) or not isinstance(self.states, Box):
            raise BadInput("Implicit needs a function of (x, x_next, u, w) and states=uaro.Box(…).")
        if not self.states.bounded:
            raise BadInput("Implicit states holds an infinity. Give a finite box for the roots.")


@dataclass(frozen=True)
class Discretised:
    """What `discretise` returns: dynamics that remember their differential equation."""

    ode: Callable[..., Any]
    step_s: float
    scheme: str
    substeps: int

    def __call__(self, x: Any, u: Any, w: Any, *constants: Any) -> Any:
        return self.substates(x, u, w, *constants)[-1]

    def rate(self, x: Any, *rest: Any) -> Any:
        return column(self.ode(x, *rest), "the differential equation", x.numel())

    def substates(self, x: Any, *rest: Any) -> list[Any]:
        """`x`, and the state after each substep."""
        h, states = self.step_s / self.substeps, [x]

        def f(state: Any) -> Any:
            return self.rate(state, *rest)

        for _ in range(self.substeps):
            if self.scheme == "implicit-midpoint":
                x = 2 * _midpoint(f, x, h) - x
            elif self.scheme == "explicit-midpoint":
                x = x + h * f(x + h / 2 * f(x))
            else:
                k1 = f(x)
                k2 = f(x + h / 2 * k1)
                k3 = f(x + h / 2 * k2)
                x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3))
            states.append(x)
        return states


def discretise(
    ode: Callable[..., Any], step_s: float, scheme: str = "rk4", substeps: int = 1
) -> Discretised:
    """Dynamics for ẋ = `ode(x, u, w)`, with u and w held for `step_s` seconds.

    In a problem with `constants`, `ode` takes them as a fourth argument.
    """
    if not callable(ode):
        raise BadInput("discretise needs a function of (x, u, w) that returns the derivative.")
    if str(scheme).lower() not in SCHEMES:
        raise BadInput(f"unknown scheme {scheme!r}. {nearest(str(scheme), SCHEMES)}")
    if not isinstance(substeps, numbers.Integral) or not 1 <= substeps <= MAX_SUBSTEPS:
        raise BadInput(f"substeps must be a whole number from 1 to {MAX_SUBSTEPS}.")
    return Discretised(ode, checked_step(step_s), scheme.lower(), int(substeps))


def checked_step(step_s: object) -> float:
    if not isinstance(step_s, numbers.Real) or not 0 < float(step_s) < math.inf:
        raise BadInput(f"step_s must be a positive number of seconds, not {step_s!r}.")
    return float(step_s)


def column(value: Any, field: str, size: int | None = None) -> Any:
    """What a user's function returned (an expression, or a list of them) as one SX column."""
    import casadi as ca

    if getattr(value, "dtype", None) == object:  # noqa: E721
        value = value.tolist()
    if isinstance(value, list | tuple):
        stacked = ca.vertcat(ca.SX(0, 1), *(column(item, field) for item in value))
    else:
        try:
            if isinstance(value, bool):
                raise TypeError
            stacked = ca.vec(ca.SX(value))
        except (NotImplementedError, TypeError, RuntimeError):
            raise BadInput(
                f"{field} must return CasADi expressions of its arguments, "
                f"not {type(value).__name__}."
            ) from None
    if size is not None and stacked.numel() != size:
        raise BadInput(f"{field} returns {stacked.numel()} values and must return {size}.")
    return stacked


def called(function: object, arguments: list[Any], field: str, size: int) -> Any:
    return column(traced(function, arguments, field), field, size)


def recorded(symbols: list[Any], value: Any, field: str) -> Expression:
    expression = Expression.trace(symbols, value, field)
    if any(operation == ("constant", "nan") for operation in expression.operations):
        raise BadInput(f"{field} holds a NaN. Check its constants, and use ca.sin for math.sin.")
    return expression


def next_or_residual(dynamics: object, arguments: list[Any], x_next: Any, field: str) -> Any:
    """Of x, u, w and any constants: the next state, or the residual of implicit dynamics."""
    import casadi as ca

    x, *rest = arguments
    if not isinstance(dynamics, Implicit):
        return called(dynamics, arguments, field, x.numel())
    if dynamics.states.dimension != x.numel():
        raise BadInput(f"{field}.states has {dynamics.states.dimension} sides; x0 has {x.numel()}.")
    residual = called(dynamics.residual, [x, x_next, *rest], field, x.numel())
    if ca.sprank(ca.jacobian(residual, x_next).sparsity()) < x.numel():
        raise BadInput(f"{field} does not determine every entry of x_next. Add the missing terms.")
    return residual


def _midpoint(f: Callable[[Any], Any], x: Any, h: float) -> Any:
    """The m with m = x + h/2 f(m)."""
    import casadi as ca

    symbol = ca.SX.sym("m", x.numel())
    slope = ca.jacobian(f(symbol), symbol)
    coupling = chain = ca.DM(slope.sparsity(), 1.0)
    m = x
    # Where no state feeds back on itself, substitution is exact after as many passes as the
    # longest chain of states.
    for _ in range(x.numel()):
        m = x + h / 2 * f(m)
        if chain.nnz() == 0:
            return m
        chain = chain @ coupling
    m = x
    for _ in range(NEWTON_ITERATIONS):
        matrix = ca.SX.eye(x.numel()) - h / 2 * ca.substitute(slope, symbol, m)
        m = m - ca.solve(matrix, m - x - h / 2 * f(m))
    # A midpoint that was not found must not pass for a state.
    gap = ca.fabs(m - x - h / 2 * f(m)) - NEWTON_TOLERANCE * ca.norm_inf(m - x)
    spread = ca.SX.eye(x.numel()) + h / 2 * ca.fabs(ca.substitute(slope, symbol, m))
    missed = ca.mmax(gap - ROUNDING * spread @ ca.fabs(m)) > LEAST_MISS
    return m + ca.if_else(missed, math.inf, 0)
