"""The highest that a path constraint comes within a step.

Over half a substep, a concave function stays below its tangent, and a convex one below its ends. So
the peak is taken over each substep's ends, and their tangents carried to its middle.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from uaro.modelling.dynamics import Discretised
from uaro.modelling.expression import Expression

LEAST_PIECES = 4  # of a step, however few substeps it has
ROUNDING = 0.005


def peaks(path: Expression, dynamics: Discretised, x: Any, u: Any, *rest: Any) -> Any:
    """For each row of `path`, a value that is above zero if the row is anywhere in the step."""
    symbol = ca.SX.sym("x", x.numel())
    value = path(symbol, u)
    slope = ca.jtimes(value, symbol, dynamics.rate(symbol, u, *rest))

    def at(expression: Any) -> Callable[[Any], Any]:
        return lambda state: ca.substitute(expression, symbol, state)

    pieces = dynamics.substeps * math.ceil(LEAST_PIECES / dynamics.substeps)
    accurate = dataclasses.replace(dynamics, scheme="rk4", substeps=pieces)
    states = accurate.substates(x, u, *rest)
    values, slopes = list(map(at(value), states)), list(map(at(slope), states))
    half = dynamics.step_s / pieces / 2
    points = [values[0]]
    for j in range(pieces):
        points += [values[j] + half * slopes[j], values[j + 1] - half * slopes[j + 1]]
    points.append(values[-1])
    if accurate != dynamics:
        points += map(at(value), dynamics.substates(x, u, *rest)[1:])
    return _highest(points)


def _highest(points: list[Any]) -> Any:
    """The maximum, rounded in a way that keeps its sign, and needs no unit."""
    if len(points) == 1:
        return points[0]
    a, b = _highest(points[: len(points) // 2]), _highest(points[len(points) // 2 :])
    return (a + b + ca.sqrt((1 - ROUNDING) * (a - b) ** 2 + ROUNDING * (a * a + b * b))) / 2
