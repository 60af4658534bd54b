"""The kinks of the cost and the constraints: `fabs`, `fmax`, `fmin` and norms.

A Newton step cannot see round a kink. So planning rounds each one over a width, |d| to
√(d² + width²), and narrows that as it converges; with widths of zero the outputs are exact. Where a
larger value can only be worse, a program with room for more variables does better: it lifts the
kink to a variable that is at least each of its two sides.
"""

from typing import Any

import casadi as ca

from uaro.modelling import symbolic
from uaro.modelling.expression import Expression, apply
from uaro.modelling.model import Model

# How much of |d| each operation holds.
SHARE_OF_DISTANCE = {"fabs": 1.0, "fmax": 0.5, "fmin": -0.5}
NORMS = ("sqrt", "hypot")
_RISING = ("add", "twice", "fmax", "fmin", "exp", "tanh", "atan", "sinh")  # in every operand

WIDTH = 0.1  # of a kink's size: its widest rounding


def count(model: Model) -> int:
    return sum(name in (*SHARE_OF_DISTANCE, *NORMS) for name, *_ in model.outputs.operations)


def rounded_outputs(model: Model) -> ca.Function:
    """All states, inputs and disturbances, and a width for each kink, to the outputs."""
    kinks = _Kinks(model, lifts=False)
    return symbolic.function("outputs", [*kinks.symbols, kinks.widths], [kinks.outputs])


def distances(model: Model) -> ca.Function:
    """All states, inputs and disturbances to each kink's d."""
    kinks = _Kinks(model, lifts=False)
    found = ca.substitute(_column(kinks.distances), kinks.widths, ca.SX.zeros(count(model)))
    return symbolic.function("distances", kinks.symbols, [found])


def lifted_outputs(model: Model) -> tuple[ca.Function, list[int]]:
    """As `rounded_outputs`, with the lifted variables as one more argument, and as a second result
    two values for each that must be at most zero. Also which kinks those are."""
    kinks = _Kinks(model, lifts=True)
    arguments = [*kinks.symbols, kinks.widths, _column(kinks.variables)]
    return symbolic.function(
        "outputs", arguments, [kinks.outputs, _column(kinks.sides)]
    ), kinks.lifted


class _Kinks:
    """One pass over the outputs' operations."""

    def __init__(self, model: Model, lifts: bool) -> None:
        self.symbols, self.widths = (
            symbolic.output_symbols(model),
            ca.SX.sym("widths", count(model)),
        )
        self.distances: list[ca.SX] = []
        self.lifted: list[int] = []
        self.variables: list[ca.SX] = []
        self.sides: list[ca.SX] = []
        operations = zip(model.outputs.operations, _directions(model.outputs), strict=True)
        self._liftable = iter(
            lifts and ways == {-1 if name == "fmin" else 1}
            for (name, *_), ways in operations
            if name in SHARE_OF_DISTANCE
        )
        self.outputs = model.outputs.evaluate(self.symbols, self._operate)

    def _operate(self, name: str, *operands: Any) -> Any:
        exact = apply(name, *operands)
        if name not in SHARE_OF_DISTANCE and name not in NORMS:
            return exact
        floor = self.widths[len(self.distances)] ** 2 + symbolic.TINY
        if name in NORMS:
            self.distances.append(exact)
            square = operands[0] if name == "sqrt" else operands[0] ** 2 + operands[1] ** 2
            return ca.sqrt(square + floor)
        liftable = next(self._liftable)
        if any(operand.is_constant() and not operand.is_regular() for operand in operands):
            self.distances.append(ca.SX(0))
            return exact
        d = operands[0] if name == "fabs" else operands[0] - operands[1]
        self.distances.append(d)
        if not liftable:
            return exact + SHARE_OF_DISTANCE[name] * (ca.sqrt(d**2 + floor) - ca.fabs(d))
        # |d| is at most the variable, and the rest of the operation is linear.
        variable = ca.SX.sym("lifted")
        self.lifted.append(len(self.distances) - 1)
        self.variables.append(variable)
        self.sides += [d - variable, -d - variable]
        middle = 0 if name == "fabs" else (operands[0] + operands[1]) / 2
        return middle + SHARE_OF_DISTANCE[name] * variable


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _directions(function: Expression) -> list[set[int]]:
    """For each operation, how the results may move when its value rises: 1, −1 or both."""
    ways: list[set[int]] = [set() for _ in function.operations]
    for result in function.results:
        ways[result].add(1)
    for position in reversed(range(len(ways))):
        name, *operands = function.operations[position]
        for place, operand in enumerate(() if name in ("input", "constant") else operands):
            other = function.operations[operands[-1 - place]]
            slopes = {1, -1}
            if name in _RISING or (name, place) == ("sub", 0):
                slopes = {1}
            elif name in ("neg", "sub"):
                slopes = {-1}
            elif (name == "mul" or (name, place) == ("div", 0)) and other[0] == "constant":
                slopes = {1 if float(other[1]) > 0 else -1}
            ways[operand] |= {way * slope for way in ways[position] for slope in slopes}
    return ways
