"""A function as the prover's C code runs it: `tape` in csrc/claim.h."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, dense
from uaro.modelling.expression import Expression
from uaro.native.header import Struct
from uaro.native.pointers import shaped
from uaro.proof.build import C
from uaro.proof.lowering import Node, Op, lower

MOST_SYMBOLS = 1024  # that one run of a tape may make
INSTRUCTION = np.dtype(C.instruction)


@dataclass(frozen=True, eq=False)
class Tape:
    instructions: npt.NDArray[np.void]
    operands: npt.NDArray[np.int32]
    weights: Array
    results: npt.NDArray[np.int32]
    slots: int

    @classmethod
    def of(cls, expression: Expression, part: str, origins: list[str]) -> "Tape":
        """`origins` gains a text for each kind of operation, which says that it is in `part`."""
        nodes, results = lower(expression)
        last_use = _last_uses(nodes, results)
        used, shared = sorted(last_use), _shared(nodes, results)
        position = {node: index for index, node in enumerate(used)}
        instructions = np.zeros(len(used), INSTRUCTION)
        operands: list[int] = []
        weights: list[tuple[float, float]] = []
        slots: dict[int, int] = {}
        free: list[int] = []
        for index in used:
            node = nodes[index]
            if node.op == Op.INPUT:
                first, count = node.operands
                stated: dict[str, Any] = {"op": node.op, "slot": -1, "first": first, "count": count}
                _fill(instructions[position[index]], stated)
                continue
            origin = f"{node.source} in {part}"
            if origin not in origins:
                origins.append(origin)
            slots[index] = free.pop() if free else len(slots)
            stated = {
                "constant": enclosing(node.constant),
                "op": node.op,
                "slot": slots[index],
                "first": len(operands),
                "count": len(node.operands),
                "origin": origins.index(origin),
                "shared": index in shared,
            }
            _fill(instructions[position[index]], stated)
            operands += [position[operand] for operand in node.operands]
            weights += map(enclosing, node.weights or [Fraction(0)] * len(node.operands))
            ended = sorted(i for i in set(node.operands) if last_use[i] == index and i in slots)
            free += [slots.pop(i) for i in ended]
        return cls(
            instructions,
            np.array(operands, np.int32),
            np.array(weights, float).reshape(-1, 2),
            np.array([position[result] for result in results], np.int32),
            len(slots) + len(free),
        )

    def in_c(self) -> Struct:
        computing = self.instructions["op"] != Op.INPUT
        operands = int(self.instructions["count"][computing].sum())
        return C.tape(
            length=len(self.instructions),
            slots=self.slots,
            symbols=int(self.instructions["shared"].sum()),
            instructions=self.instructions,
            operands=shaped(self.operands, operands),
            weights=intervals(self.weights, operands),
            results=self.results,
        )

    def latest(self, times: list[npt.NDArray[np.intp]]) -> list[int]:
        """For each result, the latest of the `times` of the arguments' entries that it reads."""
        latest: list[int] = []
        operands = self.operands.tolist()
        for op, first, count in self.instructions[["op", "first", "count"]].tolist():
            if op == Op.INPUT:
                latest.append(int(times[first][count]))
            else:
                latest.append(max((latest[i] for i in operands[first : first + count]), default=0))
        return [latest[result] for result in self.results]


def _fill(record: np.void, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        record[name] = value


def intervals(ends: Array, count: int) -> npt.NDArray[np.void]:
    """Rows of a lower and an upper end, as C's `interval`s."""
    return np.asarray(dense(shaped(ends, count, 2)).view(C.interval))


def enclosing(number: Fraction) -> tuple[float, float]:
    """The nearest doubles below and above."""
    near = float(number)
    return (
        near if near <= number else math.nextafter(near, -math.inf),
        near if near >= number else math.nextafter(near, math.inf),
    )


def _last_uses(nodes: list[Node], results: list[int]) -> dict[int, int]:
    """For each node that a result needs, the last node that reads it."""
    last_use = dict.fromkeys(results, len(nodes))
    for index in reversed(range(len(nodes))):
        if index in last_use and nodes[index].op != Op.INPUT:
            for operand in nodes[index].operands:
                last_use.setdefault(operand, index)
    return last_use


def _shared(nodes: list[Node], results: list[int]) -> set[int]:
    """The nonlinear nodes that reach one result along several paths, as in a Runge-Kutta step."""
    once, twice = [0] * len(nodes), [0] * len(nodes)  # a bit for each result
    for bit, result in enumerate(results):
        once[result] |= 1 << bit
    for index in reversed(range(len(nodes))):
        for operand in set(nodes[index].operands) if nodes[index].op != Op.INPUT else ():
            twice[operand] |= twice[index] | (once[operand] & once[index])
            once[operand] |= once[index]
    shared = [i for i, node in enumerate(nodes) if twice[i] and node.op not in (Op.INPUT, Op.SUM)]
    return set(shared[:MOST_SYMBOLS])
