"""Path constraints as the points that they are the highest of.

uaro/modelling/between_samples.py rounds that maximum for the planner, with a root that encloses
badly:

    h(a, b) = (a + b + sqrt(α (a − b)² + β (a² + b²))) / 2

With α + β ≤ 1 it rises in a and in b, so h ≤ (1 + sqrt(β / 2)) max(a, b, 0). The prover bounds each
point as a row of its own. The formula is recognised in the plan's own operations; whatever is not
recognised stays as it is.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from uaro.arrays import Indices
from uaro.modelling.expression import Expression
from uaro.modelling.model import Model
from uaro.policy import Policy

POINTS = 3  # the argument of the outputs that holds the points of the step before
UPWARD = 1 + 1e-12  # above the rounding of a few operations
SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,), "twice": (2,)}

Operations = Sequence[tuple[Any, ...]]
Point = tuple[float, int]  # a factor, and the position of an operation


@dataclass(frozen=True, eq=False)
class Rows:
    """What the prover bounds. No output of the model is above the highest of its rows."""

    transitions: tuple[Expression, ...]  # each gives the next state, and then `point_count` points
    point_count: int
    outputs: Expression
    owners: Indices  # for each row, its output; in rising order
    steps: Indices  # for the row of a point, the state that ends its step; otherwise 0

    @classmethod
    def of(cls, model: Model, policy: Policy) -> "Rows":
        functions, outputs = tuple(item.function for item in model.transitions), model.outputs
        peaks = range(model.nx)[model.layout.places["peaks"]]
        if not peaks or model.implicit or _are_read(peaks, model, policy):
            count = len(outputs.results)
            return cls(functions, 0, outputs, np.arange(count), np.zeros(count, np.intp))
        points = [[list(_points(f.operations, f.results[i])) for i in peaks] for f in functions]
        width = 1 + max(len(own) for step in points for own in step)  # with a zero
        operations, rows = list(outputs.operations), []
        for owner, result in enumerate(outputs.results):
            name, *place = outputs.operations[result]
            step, entry = divmod(place[1], model.nx) if name == "input" and not place[0] else (0, 0)
            if not step or entry not in peaks:
                rows.append((result, owner, 0))
                continue
            for j in range(width):
                rows.append((len(operations), owner, step))
                operations.append(("input", POINTS, peaks.index(entry) * width + j))
        results, owners, steps = np.array(rows).T
        return cls(
            tuple(_with(f, peaks, own, width) for f, own in zip(functions, points, strict=True)),
            len(peaks) * width,
            Expression(tuple(operations), tuple(results.tolist())),
            owners,
            steps,
        )


def _are_read(peaks: range, model: Model, policy: Policy) -> bool:
    """By anything but an output that is one of them. No model that uaro lifts does that."""
    nx = model.nx

    def reading(function: Expression, arguments: tuple[int, ...]) -> set[int]:
        inputs = ((i, op) for i, op in enumerate(function.operations) if op[0] == "input")
        return {i for i, op in inputs if op[1] in arguments and op[2] % nx in peaks}

    computed = (op for op in model.outputs.operations if op[0] not in ("input", "constant"))
    return bool(
        any(reading(item.function, (0, 3)) for item in model.transitions)
        or reading(model.outputs, (0,)) & {operand for op in computed for operand in op[1:]}
        or policy.gains[..., peaks].any()
        or any(b.reading[:, [*peaks, *(nx + i for i in peaks)]].any() for b in policy.branchings)
    )


def _with(function: Expression, peaks: range, points: list[list[Point]], width: int) -> Expression:
    """With zero for the peaks, and their points after the state."""
    operations, zero = [*function.operations, ("constant", "0.0")], len(function.operations)
    results = [zero if i in peaks else result for i, result in enumerate(function.results)]
    for own in points:
        for factor, position in own:
            operations += [("constant", repr(factor)), ("mul", len(operations), position)]
            results.append(len(operations) - 1)
        results += [zero] * (width - len(own))
    return Expression(tuple(operations), tuple(results))


def _points(operations: Operations, position: int, factor: float = 1.0) -> Iterator[Point]:
    """`factor` times this value is at most zero, or at most one of the points."""
    rounded = _rounded_maximum(operations, position) if factor > 0 else None
    if rounded is None:
        yield factor, position
        return
    for growth, operand in rounded:
        yield from _points(operations, operand, factor * growth)


def _rounded_maximum(operations: Operations, position: int) -> tuple[Point, Point] | None:
    """a and b, each with the factor that h may exceed it by, if this operation is h(a, b)."""
    name, *operands = operations[position]
    if name != "div" or _constant(operations, operands[1]) != 2:
        return None
    total = operands[0]
    root = max(_atoms(operations, (1, total)), default=total)
    if operations[root][0] != "sqrt":
        return None
    terms = _atoms(operations, (1, operations[root][1]))
    parts = sorted((_squares(operations, term) for term in terms), key=lambda part: len(part[1]))
    if list(terms.values()) != [1, 1] or [len(squared) for _, squared in parts] != [1, 2]:
        return None
    (alpha, (difference,)), (beta, (p, q)) = parts
    if min(alpha, beta) < 0 or alpha + beta > 1:
        return None
    growth = UPWARD * (1 + math.sqrt(beta / 2))
    # CasADi moves minus signs out of squares and sums.
    for i, j, k in itertools.product((1, -1), repeat=3):
        sums = ((-1, total), (1, root), (i, p), (j, q)), ((k, difference), (i, p), (-j, q))
        if not any(_atoms(operations, *pairs) for pairs in sums):
            return (i * growth, p), (j * growth, q)
    return None


def _squares(operations: Operations, position: int) -> tuple[Fraction, list[int]]:
    """If it is a constant times a sum of squares: the constant, and what is squared."""
    name, *operands = operations[position]
    for first, second in (operands, operands[::-1]) if name == "mul" else ():
        weight, atoms = _constant(operations, first), _atoms(operations, (1, second))
        if weight and all(n == 1 and operations[i][0] == "sq" for i, n in atoms.items()):
            return weight, [operations[i][1] for i in atoms]
    return Fraction(0), []


def _constant(operations: Operations, position: int) -> Fraction | None:
    name, text, *_ = operations[position]
    return Fraction(float(text)) if name == "constant" and math.isfinite(float(text)) else None


def _atoms(operations: Operations, *pairs: tuple[int, int]) -> dict[int, int]:
    """A sum of (count, position), written out in operations that are no sums."""
    waiting = [(-position, count) for count, position in pairs]
    heapq.heapify(waiting)
    atoms = {}
    while waiting:
        key, count = heapq.heappop(waiting)
        while waiting and waiting[0][0] == key:
            count += heapq.heappop(waiting)[1]
        name, *operands = operations[-key]
        if count and name in SIGNS:
            for sign, operand in zip(SIGNS[name], operands, strict=True):
                heapq.heappush(waiting, (-operand, sign * count))
        elif count:
            atoms[-key] = count
    return atoms
