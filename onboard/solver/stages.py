"""Whether a tube's cost and constraints split into stages, and which rows each stage then has.

Stage k has x_k and u_k. Where an output needs it, it has u_k−1 too, as an extra state.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Indices
from uaro.modelling.model import Model
from uaro.modelling.search_limits import has_few_dimensions, is_rough
from uaro.plan import Plan

NO_ROW = -1
CASES = 12  # that are carried in extra states
MOST_TRANSITIONS = 8  # every stage evaluates them all

Span = tuple[int, int]  # the first and the last stage that have all that a value reads


@dataclass(frozen=True, eq=False)
class Stages:
    carried: int  # the inputs of the step before, or none
    rows: Indices  # by stage and place, with NO_ROW after each stage's own
    peaks: Indices  # likewise: the next state's entry that the row is, or NO_ROW
    width: int  # the most rows of a stage but the last
    end_width: int
    cases: int = CASES

    @classmethod
    def of(cls, plan: Plan) -> "Stages | None":
        """Of a lifted plan. None where no step of a flight would be solved by stages."""
        model = plan.model
        if (
            is_rough(model, plan.resolution)
            or len(model.transitions) > MOST_TRANSITIONS
            or has_few_dimensions(model, model.horizon, start_known=not model.uncertain)
        ):
            return None
        return cls._split(model, 0) or cls._split(model, model.nu)

    @classmethod
    def _split(cls, model: Model, carried: int) -> "Stages | None":
        spans, sums = _spans(model, bool(carried))
        cost, *results = model.outputs.results
        by_stage: list[list[tuple[int, int]]] = [[] for _ in range(model.horizon + 1)]
        peaks = range(model.nx)[model.layout.places["peaks"]]
        for row, result in enumerate(results, start=1):
            (first, last), operation = spans[result], model.outputs.operations[result]
            if first > last:
                return None
            entry = operation[2] % model.nx if operation[:2] == ("input", 0) else NO_ROW
            # A peak is a function of the step that ends in it.
            by_stage[first - (entry in peaks)].append((row, entry if entry in peaks else NO_ROW))
        if not sums[cost]:
            return None
        width, end_width = max(1, *map(len, by_stage[:-1])), max(1, len(by_stage[-1]))
        table = np.full((model.horizon + 1, max(width, end_width), 2), NO_ROW)
        for places, rows in zip(table, by_stage, strict=True):
            places[: len(rows)] = np.reshape(rows, (-1, 2))
        return cls(carried, table[..., 0].copy(), table[..., 1].copy(), width, end_width)


def _spans(model: Model, carrying: bool) -> tuple[list[Span], list[bool]]:
    """For each operation of the outputs: its span, and whether it is a sum of terms with one."""
    anywhere, sizes = (0, model.horizon), (model.nx, model.nu)
    spans: list[Span] = []
    sums: list[bool] = []
    for name, *operands in model.outputs.operations:
        if name == "input" and operands[0] < len(sizes):
            step = operands[1] // sizes[operands[0]]
            span, summed = (step, step + (carrying and operands[0] == 1)), True
        elif name in ("input", "constant"):
            span, summed = anywhere, True
        else:
            span = max(spans[i][0] for i in operands), min(spans[i][1] for i in operands)
            summed = span[0] <= span[1] or _keeps_a_sum(name, operands, model.outputs.operations)
            summed = summed and all(sums[i] for i in operands)
        spans.append(span)
        sums.append(summed)
    return spans, sums


def _keeps_a_sum(name: str, operands: list[int], operations: tuple[tuple[Any, ...], ...]) -> bool:
    constant = [operations[i][0] == "constant" for i in operands]
    scaled = (name == "mul" and any(constant)) or (name == "div" and constant[1])
    return scaled or name in ("add", "sub", "neg", "twice")
