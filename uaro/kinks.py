"""The kinks of the cost and the constraints: `fabs`, `fmax`, `fmin` and norms.

A Newton step cannot see round a kink, so planning rounds each one over a width, |d| to
√(d² + width²), and narrows that as it converges. With widths of zero the outputs are exact.
"""

from typing import Any

import casadi as ca

from uaro import symbolic
from uaro.expression import apply
from uaro.model import Model

# How much of |d| each operation holds.
_SHARE_OF_DISTANCE = {"fabs": 1.0, "fmax": 0.5, "fmin": -0.5}
_NORMS = ("sqrt", "hypot")


def count(model: Model) -> int:
    return sum(name in (*_SHARE_OF_DISTANCE, *_NORMS) for name, *_ in model.outputs.operations)


def rounded_outputs(model: Model) -> ca.Function:
    """All states, inputs and disturbances, and a width for each kink, to the outputs."""
    symbols, widths = symbolic.output_symbols(model), ca.SX.sym("widths", count(model))
    value = _traced(model, symbols, widths)[0]
    return symbolic.function("outputs", [*symbols, widths], [value])


def distances(model: Model) -> ca.Function:
    """All states, inputs and disturbances to each kink's d."""
    symbols = symbolic.output_symbols(model)
    found = _traced(model, symbols, ca.SX.zeros(count(model)))[1]
    return symbolic.function("distances", symbols, [ca.vertcat(ca.SX(0, 1), *found)])


def _traced(model: Model, symbols: list[ca.SX], widths: ca.SX) -> tuple[ca.SX, list[ca.SX]]:
    found: list[ca.SX] = []

    def rounded(name: str, *operands: Any) -> Any:
        exact = apply(name, *operands)
        if name not in _SHARE_OF_DISTANCE and name not in _NORMS:
            return exact
        floor = widths[len(found)] ** 2 + symbolic.TINY
        if name in _NORMS:
            found.append(exact)
            square = operands[0] if name == "sqrt" else operands[0] ** 2 + operands[1] ** 2
            return ca.sqrt(square + floor)
        if any(operand.is_constant() and not operand.is_regular() for operand in operands):
            found.append(ca.SX(0))
            return exact
        d = operands[0] if name == "fabs" else operands[0] - operands[1]
        found.append(d)
        return exact + _SHARE_OF_DISTANCE[name] * (ca.sqrt(d**2 + floor) - ca.fabs(d))

    return model.outputs.evaluate(symbols, rounded), found
