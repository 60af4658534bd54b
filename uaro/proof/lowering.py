"""An `Expression` in the prover's few operations, with its linear operations fused exactly."""

import collections
import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from uaro.errors import BadInput
from uaro.modelling.expression import Expression
from uaro.proof.build import C

SHORT_SUM = 4  # a longer sum is computed once, if it is needed again
LONGEST_FRACTION = 1200  # bits: a sum is computed before its weights grow past this
LARGEST = 10**100


class Op(enum.IntEnum):
    """`operation` in csrc/claim.h."""

    # fmt: off
    (
        INPUT, UNDEFINED, SUM, PRODUCT, MAXIMUM, ABS, SELECT, ATAN2,
        POSITIVE, SIGN_BIT, FLOOR, TRUNC, RINT,
        EXP, LOG, SQRT, INV, POWER, SIN, COS, TAN, ASIN, ATAN, TANH, ASINH, ERF, ERFINV,
    ) = range(27)
    # fmt: on


DIRECT = ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "atan", "tanh", "asinh", "erf")
UNCHANGED = {name: Op[name.upper()] for name in (*DIRECT, "erfinv", "floor", "atan2")}


@dataclass(frozen=True)
class Node:
    op: Op
    operands: tuple[int, ...] = ()  # earlier nodes; for INPUT, the argument and its entry
    weights: tuple[Fraction, ...] = ()
    constant: Fraction = Fraction(0)
    source: str = field(default="", compare=False)  # the expression's name for the operation


@dataclass(frozen=True)
class Sum:
    """An exact linear function of nodes."""

    terms: Mapping[int, Fraction]
    offset: Fraction = Fraction(0)


ZERO, ONE = Sum({}), Sum({}, Fraction(1))


def lower(expression: Expression) -> tuple[list[Node], list[int]]:
    """Nodes in the order of evaluation, some of them unused, and the node of each result."""
    lowering = _Lowering(expression)
    return lowering.nodes, [lowering.computed(lowering.values[i]) for i in expression.results]


class _Lowering:
    def __init__(self, expression: Expression) -> None:
        self.nodes: list[Node] = []
        self.values: list[Sum] = []
        self._operations = expression.operations
        self._known: dict[Node, int] = {}
        self._long: dict[int, tuple[Sum, Sum]] = {}  # by identity: a long sum, and its node
        self._source = ""
        computing = (item for item in expression.operations if item[0] not in ("input", "constant"))
        uses = collections.Counter(operand for item in computing for operand in item[1:])
        for position, (name, *operands) in enumerate(expression.operations):
            self._source = name
            value = self._value(name, operands)
            if uses[position] > 1 and len(value.terms) > SHORT_SUM:
                self.computed(value)
            self.values.append(value)

    def computed(self, value: Sum) -> int:
        if value.offset == 0 and list(value.terms.values()) == [1]:
            return next(iter(value.terms))
        terms = sorted(value.terms.items())
        operands, weights = tuple(i for i, _ in terms), tuple(weight for _, weight in terms)
        if max(map(abs, (*weights, value.offset))) > LARGEST:
            return self._add(Node(Op.UNDEFINED, source="a huge constant"))
        node = self._add(Node(Op.SUM, operands, weights, value.offset, "a sum"))
        if len(terms) > SHORT_SUM:
            self._long[id(value)] = value, _of(node)
        return node

    def _add(self, node: Node) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    def _apply(self, op: Op, *operands: Sum, constant: Fraction = Fraction(0)) -> Sum:
        nodes = tuple(self.computed(operand) for operand in operands)
        ordered = tuple(sorted(nodes)) if op in (Op.PRODUCT, Op.MAXIMUM) else nodes
        return _of(self._add(Node(op, ordered, (), constant, self._source)))

    def _sum(self, *parts: tuple[Fraction | int, Sum]) -> Sum:
        terms: dict[int, Fraction] = {}
        offset = Fraction(0)
        for factor, part in parts:
            if len(part.terms) > C.constants["MOST_SUMMED"] // 2 or _bits(part) > LONGEST_FRACTION:
                part = _of(self.computed(part))
            part = self._long.get(id(part), (part, part))[1]
            offset += factor * part.offset
            for node, weight in part.terms.items():
                scaled = weight if factor == 1 else factor * weight
                terms[node] = terms[node] + scaled if node in terms else scaled
        # A term that cancels may still be undefined, unless it is an argument.
        return Sum({i: w for i, w in terms.items() if w or self.nodes[i].op != Op.INPUT}, offset)

    def _plus(self, a: Sum, b: Sum) -> Sum:
        return self._sum((1, a), (1, b))

    def _minus(self, a: Sum, b: Sum) -> Sum:
        return self._sum((1, a), (-1, b))

    def _negative(self, a: Sum) -> Sum:
        return self._sum((-1, a))

    def _times(self, a: Sum, b: Sum) -> Sum:
        if a.terms and b.terms:
            return self._apply(Op.PRODUCT, a, b)
        factor, other = (b, a) if a.terms else (a, b)
        if _bits(factor) > LONGEST_FRACTION:
            return self._apply(Op.PRODUCT, a, b)
        return self._sum((factor.offset, other))

    def _inverse(self, a: Sum) -> Sum:
        return self._apply(Op.INV, a) if a.terms or not a.offset else Sum({}, 1 / a.offset)

    def _power(self, base: Sum, exponent: Sum) -> Sum:
        p = exponent.offset
        if exponent.terms or abs(p) > 2**53 or Fraction(float(p)) != p:
            return self._apply(Op.EXP, self._times(exponent, self._apply(Op.LOG, base)))
        if p.denominator != 1:
            return self._apply(Op.POWER, base, constant=p)
        result = ONE
        for bit in f"{abs(p.numerator):b}":
            result = self._times(result, result)
            result = self._times(result, base) if bit == "1" else result
        return self._inverse(result) if p < 0 else result

    def _is_not_zero(self, a: Sum) -> Sum:
        return self._apply(Op.POSITIVE, self._apply(Op.ABS, a))

    def _value(self, name: str, operands: list[Any]) -> Sum:
        if name == "input":
            if operands[0] < 0:
                raise BadInput("the plan reads an argument that does not exist. Plan again.")
            return _of(self._add(Node(Op.INPUT, (int(operands[0]), int(operands[1])))))
        if name == "constant":
            number = float(operands[0])
            if math.isfinite(number):
                return Sum({}, Fraction(number))
            return _of(self._add(Node(Op.UNDEFINED, source="a branch to infinity")))
        positions = [int(operand) for operand in operands]
        if (special := self._idiom(name, positions)) is not None:
            return special
        values = [self.values[position] for position in positions]
        if name in UNCHANGED:
            return self._apply(UNCHANGED[name], *values)
        return self._unary(name, *values) if len(values) == 1 else self._binary(name, *values)

    def _idiom(self, name: str, positions: list[int]) -> Sum | None:
        """Operations that are enclosed better together than one at a time."""
        if len(positions) != 2:
            return None
        for first, second in (positions, positions[::-1]):
            one, other = self._operations[first], self._operations[second]
            no_limit = {"fmin": math.inf, "fmax": -math.inf}.get(name)
            if one[0] == "constant" and float(one[1]) == no_limit:
                return self.values[second]
            # CasADi's if_else.
            halves = name == "add" and one[0] == other[0] == "if_else_zero"
            if halves and self._operations[int(other[1])] == ("not", one[1]):
                self._source = "if_else"
                choice = (self.values[int(i)] for i in (one[1], one[2], other[2]))
                return self._apply(Op.SELECT, *choice)
        return None

    def _unary(self, name: str, a: Sum) -> Sum:
        half = Fraction(1, 2)
        match name:
            case "neg" | "twice":
                return self._sum((-1 if name == "neg" else 2, a))
            case "sq":
                return self._times(a, a)
            case "inv":
                return self._inverse(a)
            case "fabs":
                return self._apply(Op.ABS, a)
            case "not":
                return self._minus(ONE, self._is_not_zero(a))
            case "sign":
                below = self._apply(Op.POSITIVE, self._negative(a))
                return self._minus(self._apply(Op.POSITIVE, a), below)
            case "ceil":
                return self._negative(self._apply(Op.FLOOR, self._negative(a)))
            case "log1p":
                return self._apply(Op.LOG, self._plus(ONE, a))
            case "expm1":
                return self._minus(self._apply(Op.EXP, a), ONE)
            case "sinh" | "cosh":
                rising, falling = self._apply(Op.EXP, a), self._apply(Op.EXP, self._negative(a))
                return self._sum((half, rising), (half if name == "cosh" else -half, falling))
            case "acos":
                return self._minus(self._apply(Op.ASIN, ONE), self._apply(Op.ASIN, a))
            case "acosh":
                root = self._apply(Op.SQRT, self._sum((half, a), (-half, ONE)))
                return self._sum((2, self._apply(Op.ASINH, root)))
            case "atanh":
                over, under = self._plus(ONE, a), self._minus(ONE, a)
                logs = self._apply(Op.LOG, over), self._apply(Op.LOG, under)
                return self._sum((half, logs[0]), (-half, logs[1]))
        return self._apply(Op.UNDEFINED)

    def _binary(self, name: str, a: Sum, b: Sum) -> Sum:
        match name:
            case "add":
                return self._plus(a, b)
            case "sub":
                return self._minus(a, b)
            case "mul":
                return self._times(a, b)
            case "div":
                return self._times(a, self._inverse(b))
            case "pow" | "constpow":
                return self._power(a, b)
            case "hypot":
                return self._apply(Op.SQRT, self._plus(self._times(a, a), self._times(b, b)))
            case "fmax":
                return self._apply(Op.MAXIMUM, a, b)
            case "fmin":
                return self._negative(self._apply(Op.MAXIMUM, self._negative(a), self._negative(b)))
            case "lt":
                return self._apply(Op.POSITIVE, self._minus(b, a))
            case "le":
                return self._minus(ONE, self._apply(Op.POSITIVE, self._minus(a, b)))
            case "ne":
                return self._is_not_zero(self._minus(a, b))
            case "eq":
                return self._minus(ONE, self._is_not_zero(self._minus(a, b)))
            case "and":
                return self._times(self._is_not_zero(a), self._is_not_zero(b))
            case "or":
                return self._apply(Op.MAXIMUM, self._is_not_zero(a), self._is_not_zero(b))
            case "if_else_zero":
                return self._apply(Op.SELECT, a, b, ZERO)
            case "copysign":
                return self._times(self._apply(Op.ABS, a), self._apply(Op.SIGN_BIT, b))
            case "fmod" | "remainder":
                quotient = self._times(a, self._inverse(b))
                whole = self._apply(Op.TRUNC if name == "fmod" else Op.RINT, quotient)
                return self._minus(a, self._times(b, whole))
        return self._apply(Op.UNDEFINED)


def _of(node: int) -> Sum:
    return Sum({node: Fraction(1)})


def _bits(value: Sum) -> int:
    numbers = value.offset, *value.terms.values()
    return max(max(n.numerator.bit_length(), n.denominator.bit_length()) for n in numbers)
