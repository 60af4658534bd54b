"""A problem's cost and constraints, traced into one function, with a name for each row."""

import itertools
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from uaro.errors import BadInput
from uaro.modelling.dynamics import called, column, recorded
from uaro.modelling.expression import Expression
from uaro.modelling.model import CONSTRAINTS_PER_STEP, MAX_CONSTRAINTS, Constraint
from uaro.modelling.tracing import traced

Limit = tuple[int, float, float]


class Outputs:
    """The path constraints come last, as they are at each sample after the first."""

    def __init__(self, steps: int, sizes: tuple[int, int, int], names: tuple[str, ...]) -> None:
        counts = steps + 1, steps, steps
        self._flat = [ca.SX.sym("s", n * size) for n, size in zip(counts, sizes, strict=True)]
        self._steps, self._sizes, self._state_names = steps, sizes, names
        self._rows: list[Any] = []
        self.constraints: list[Constraint] = []

    def function(self, cost: object) -> Expression:
        value = called(cost, self._lists(), "cost", 1)
        recorded(self._flat, value, "cost")
        return recorded(self._flat, ca.vertcat(value, *self._rows), "constraints")

    def add_constraints(self, function: object) -> None:
        g, groups = _named_rows(traced(function, self._lists(), "constraints"), "constraints")
        self._make_room(g.numel(), "constraints")
        everything, nx = ca.vertcat(*self._flat), self._sizes[0]
        # u_k and w_k are both known once x_k+1 is.
        decided = np.concatenate(
            [np.arange(self._steps + 1).repeat(nx)]
            + [np.arange(1, self._steps + 1).repeat(size) for size in self._sizes[1:]]
        )
        reads, labels = ca.jacobian_sparsity(g, everything).T, _labels("constraints", groups)
        by_row = np.split(np.array(reads.row(), np.intp), reads.colind()[1:-1])
        for index, (row, used) in enumerate(zip(g.elements(), by_row, strict=False)):
            limit = None
            if len(used) == 1 and used[0] < self._flat[0].numel():
                limit = _limit(row, everything[int(used[0])], int(used[0]) % nx)
            name = self._name(labels[index], groups[index], limit)
            step = int(decided[used].max(initial=0))
            self._rows.append(row)
            self.constraints.append(Constraint(name, step, limit, groups[index]))

    def add_path_constraints(self, function: object) -> Expression | None:
        """Returns them as a function of one state and one input, unless there are none."""
        field = "path_constraints"
        x, u = (ca.SX.sym("s", size) for size in self._sizes[:2])
        g, groups = _named_rows(traced(function, [x, u], field), field)
        if not g.numel():
            return None
        self._make_room((self._steps + 1) * g.numel(), field)
        path, limits = recorded([x, u], g, field), []
        for row in g.elements():
            used = np.flatnonzero(ca.which_depends(row, ca.vertcat(x, u), 1, False)).tolist()
            simple = len(used) == 1 and used[0] < x.numel()
            limits.append(_limit(row, x[used[0]], used[0]) if simple else None)
        (xs, us, _), labels = self._lists(), _labels(field, groups)
        # The last sample begins no step, and a measured one may lie off the step that ends in it.
        for k in (self._steps - 1, *range(self._steps)):
            self._rows += path(xs[k + 1], us[k]).elements()
            self.constraints += [
                Constraint(
                    self._name(labels[index], groups[index], limit), k + 1, limit, groups[index]
                )
                for index, limit in enumerate(limits)
            ]
        return path

    def _lists(self) -> list[Any]:
        return [ca.vertsplit(s, size) for s, size in zip(self._flat, self._sizes, strict=True)]

    def _make_room(self, count: int, field: str) -> None:
        most = max(MAX_CONSTRAINTS, CONSTRAINTS_PER_STEP * self._steps)
        if (total := len(self._rows) + count) > most:
            name = field if field == "constraints" else f"constraints, with {field} at each step,"
            raise BadInput(f"{name} has {total} rows; the limit is {most}. Use fewer.")

    def _name(self, label: str, group: str | None, limit: Limit | None) -> str:
        if limit is None:
            return label
        index, sign, value = limit
        # A map coordinate differs from its neighbours only in its last digits.
        digits = 6 if abs(value) < 1e3 else 12
        name = f"{self._state_names[index]} {'≤' if sign > 0 else '≥'} {value:.{digits}g}"
        return name if group is None else f"{group} ({name})"


def _labels(field: str, groups: list[str | None]) -> list[str]:
    """For each row, its group and its place there."""
    labels = []
    for group, rows in itertools.groupby(groups):
        count = len(list(rows))
        alone = group is not None and count == 1
        labels += [f"{group}"] if alone else [f"{group or field}[{i}]" for i in range(count)]
    return labels


def _named_rows(given: Any, field: str) -> tuple[Any, list[str | None]]:
    """The constraints as one column, and the user's name for each row."""
    groups: list[str | None]
    if not isinstance(given, Mapping):
        g = column(given, field)
        groups = [None] * g.numel()
    elif all(isinstance(name, str) and name.strip() and name.isprintable() for name in given):
        parts = {name: column(rows, f"{field}[{name!r}]") for name, rows in given.items()}
        g = ca.vertcat(ca.SX(0, 1), *parts.values())
        groups = [name for name, part in parts.items() for _ in range(part.numel())]
    else:
        raise BadInput(f'each name in {field} must be one line of text, such as "wall".')
    g = ca.densify(g)
    for index, (row, group) in enumerate(zip(g.elements(), groups, strict=True)):
        if any(row.is_op(code) for code in (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE)):
            place = index if group is None else repr(group)
            raise BadInput(f"{field}[{place}] is a comparison. Write a ≤ b as a - b.")
    return g, groups


def _limit(row: Any, state: Any, index: int) -> Limit | None:
    slope = ca.jacobian(row, state)
    if not slope.is_constant() or float(slope) == 0:
        return None
    value = -float(ca.evalf(ca.substitute(row, state, 0))) / float(slope) + 0.0
    return (index, float(np.sign(float(slope))), value) if np.isfinite(value) else None
