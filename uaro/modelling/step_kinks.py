"""The kinks of the dynamics, rounded as kinks.py rounds those of the outputs.

Here a comparison counts too, since `ca.if_else` and `ca.pw_lin` are made of them: its 0 or 1
becomes a slope over the width. A kink that only a disturbance moves is left to the search. With
widths of zero the dynamics are exact.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from uaro.modelling import symbolic
from uaro.modelling.expression import Expression
from uaro.modelling.kinks import NORMS, SHARE_OF_DISTANCE
from uaro.modelling.model import Model, Transition
from uaro.modelling.symbolic import TINY

_SWITCHES = ("lt", "le", "sign")
_LOGIC = ("not", "and", "or")
# Finite wherever their operands are, so a branch of them can be followed past its condition.
_TOTAL = {"input", "add", "sub", "mul", "neg", "sq", "twice", "sin", "cos", "tanh", "atan", "erf"}
_TOTAL |= {*SHARE_OF_DISTANCE, *_SWITCHES, *_LOGIC, "if_else_zero", "hypot"}
_DISTURBANCE = 2  # among the arguments of a transition


def count(model: Model) -> int:
    return sum(len(_kinks(model, item)) for item in model.transitions)


def rounded_steps(model: Model) -> list[ca.Function]:
    """For each transition, `symbolic.step` with the width of every kink as a fifth argument."""
    return [
        symbolic.function(f"step_{index}", item.symbols, [item.next_state])
        for index, item in enumerate(rounded(model))
    ]


def distances(model: Model) -> list[ca.Function]:
    """For each transition, (x, u, w, x_next) to what each of its kinks is a kink in."""
    return [
        symbolic.function(
            "distances",
            item.symbols[:4],
            [ca.substitute(ca.vertcat(ca.SX(0, 1), *item.distances), item.symbols[4], 0)],
        )
        for item in rounded(model)
    ]


def rounded(model: Model) -> list["Rounded"]:
    kinks = [_kinks(model, item) for item in model.transitions]
    firsts = list(itertools.accumulate(map(len, kinks), initial=0))
    return [
        Rounded(model, transition, dict(zip(own, itertools.count(first))), firsts[-1])
        for transition, own, first in zip(model.transitions, kinks, firsts, strict=False)
    ]


class Rounded:
    """One transition. `places` gives, by a kink's operation, which of all the widths is its own."""

    def __init__(
        self, model: Model, transition: Transition, places: dict[int, int], widths: int
    ) -> None:
        self.symbols = [*symbolic.step_symbols(model), ca.SX.sym("widths", widths)]
        self.distances: list[Any] = []  # what each kink is a kink in
        self._places, self._exactly = places, symbolic.arithmetic(transition)
        self._operations = operations = transition.function.operations
        self._positions = (i for i, operation in enumerate(operations) if _operands(operation))
        self._blurred: set[int] = set()  # conditions that may lie between 0 and 1
        self.value = transition.function.evaluate(self.symbols[:4], self._operate)
        self.next_state = symbolic.next_state(transition, self.symbols[3], self.value)

    def _operate(self, name: str, *operands: Any) -> Any:
        position = next(self._positions)
        if position in self._places:
            if name in ("lt", "le"):
                self._blurred.add(position)
            return self._round(name, operands, self.symbols[4][self._places[position]])
        blurred = [i in self._blurred for i in _operands(self._operations[position])]
        if name == "if_else_zero" and blurred[0]:
            return operands[0] * operands[1]
        if name not in _LOGIC or not any(blurred):
            return self._exactly(name, *operands)
        self._blurred.add(position)
        a, b = (operands[i] if blurred[i] else operands[i] != 0 for i in (0, -1))
        return 1 - a if name == "not" else a * b if name == "and" else a + b - a * b

    def _round(self, name: str, operands: Sequence[Any], width: Any) -> Any:
        exact = self._exactly(name, *operands)
        if name in NORMS:
            self.distances.append(exact)
            square = operands[0] if name == "sqrt" else operands[0] ** 2 + operands[1] ** 2
            return ca.sqrt(square + (width**2 + TINY))
        d = operands[-1] - operands[0] if len(operands) == 2 else operands[0]
        self.distances.append(d)
        length = ca.sqrt(d**2 + (width**2 + TINY))
        if name in SHARE_OF_DISTANCE:
            soft = exact + SHARE_OF_DISTANCE[name] * (length - ca.fabs(d))
        else:
            soft = d / length if name == "sign" else (1 + d / length) / 2
        return ca.if_else(width > 0, soft, exact)


def _operands(operation: tuple[Any, ...]) -> tuple[int, ...]:
    return () if operation[0] in ("input", "constant") else operation[1:]


def _kinks(model: Model, transition: Transition) -> list[int]:
    """The positions of the operations to round."""
    function = transition.function
    steered: list[bool] = []
    for operation in function.operations:
        own = operation[0] == "input" and operation[1] != _DISTURBANCE
        steered.append(own or any(steered[i] for i in _operands(operation)))
    return [
        position
        for position in sorted(_bendable(function, model.layout.states))
        if function.operations[position][0] in (*SHARE_OF_DISTANCE, *NORMS, *_SWITCHES)
        and steered[position]
        and not any(_is_endless(function.operations[i]) for i in function.operations[position][1:])
    ]


def _is_endless(operation: tuple[Any, ...]) -> bool:
    return operation[0] == "constant" and not math.isfinite(float(operation[1]))


def _bendable(function: Expression, results: int) -> set[int]:
    """The operations that the first `results` need, but for those that decide a test of equality,
    a whole number, or a condition that guards a branch which may be undefined."""
    operations, safe = function.operations, _safe(function)
    needed, sharp = set(function.results[:results]), set[int]()
    for position in reversed(range(len(operations))):
        name, operands = operations[position][0], _operands(operations[position])
        if position in sharp or (position in needed and name in ("eq", "ne", "floor", "ceil")):
            sharp.update(operands)
        elif position in needed:
            needed.update(operands)
            if name == "if_else_zero" and not safe[operands[1]]:
                sharp.add(operands[0])
    return needed - sharp


def _safe(function: Expression) -> list[bool]:
    """For each operation, whether it is finite wherever the function is."""
    operations, unguarded = function.operations, set(function.results)
    for position in reversed(range(len(operations))):
        if position in unguarded:
            guard = operations[position][0] == "if_else_zero"
            unguarded.update(_operands(operations[position])[: 1 if guard else 2])
    safe: list[bool] = []
    for position, operation in enumerate(operations):
        by_constant = operation[0] == "div" and operations[operation[2]][0] == "constant"
        total = operation[0] in (*_TOTAL, "constant") or by_constant
        follows = total and all(safe[i] for i in _operands(operation))
        safe.append((follows or position in unguarded) and not _is_endless(operation))
    return safe
