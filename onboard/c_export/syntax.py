"""Numbers, tables, functions and users' words, spelled as C."""

import math
import re
import textwrap
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from uaro.errors import BadInput
from uaro.modelling.expression import Expression
from uaro.native.header import Struct

WIDTH = 100
INDENT = "    "

# Every other operation is the function of its name in libm.
_OPERATORS = {
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "2 * {0}",
    "inv": "1 / {0}",
    "not": "{0} == 0",
    "sign": "{0} < 0 ? -1 : {0} > 0 ? 1 : {0}",
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "constpow": "pow({0}, {1})",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "and": "{0} != 0 && {1} != 0",
    "or": "{0} != 0 || {1} != 0",
    "if_else_zero": "{0} != 0 ? {1} : 0",
}
_NOT_IN_LIBM = ("erfinv",)


def number(value: float) -> str:
    """Text that C reads back as the same double, or the same int."""
    if math.isnan(value):
        return "(double)NAN"
    return repr(value).replace("inf", "HUGE_VAL")


def define(name: str, value: float) -> str:
    return f"#define {name} {f'({number(value)})' if value < 0 else number(value)}"


def table(name: str, values: npt.ArrayLike) -> str:
    array = np.asarray(values)
    shape = "".join(f"[{size}]" for size in array.shape)
    return _wrapped(f"static const {_kind(array)} {name}{shape} = {_braced(array)};")


def structs(name: str, value: Struct | list[Struct]) -> str:
    """A constant struct, or an array of them, with all that it points to."""
    first, brackets = (value[0], "[]") if isinstance(value, list) else (value, "")
    return _wrapped(f"static const {type(first).__name__} {name}{brackets} = {_listed(value)};")


def _listed(value: Struct | list[Struct]) -> str:
    if isinstance(value, list):
        return f"{{{', '.join(map(_listed, value))}}}"
    return f"{{{', '.join(f'.{name} = {_field(value, name)}' for name in value.given)}}}"


def _field(owner: Struct, name: str) -> str:
    value = owner.given[name]
    if isinstance(value, Struct):
        return _listed(value)
    if name not in owner.targets:
        return number(getattr(owner, name) + 0)
    if isinstance(value, list) and value:
        return f"(const {type(value[0]).__name__}[]){_listed(value)}"
    array = np.ravel([] if value is None else value).astype(owner.targets[name])
    return f"(const {_kind(array)}[]){_braced(array)}" if array.size else "NULL"


def _kind(array: npt.NDArray[np.generic]) -> str:
    return "int" if array.dtype.kind == "i" else "double"


def _braced(array: npt.NDArray[np.generic]) -> str:
    items = map(number, array.tolist()) if array.ndim == 1 else map(_braced, array)
    return f"{{{', '.join(items)}}}"


def _wrapped(line: str) -> str:
    return textwrap.fill(line, WIDTH, subsequent_indent=INDENT, break_on_hyphens=False)


def words(text: str) -> str:
    """A user's text, with nothing left that could end a comment or a line."""
    return re.sub(r"[^\w .,()\[\]+-]", "_", text)[:60]


def function(name: str, arguments: Sequence[str], expression: Expression) -> str:
    """A function that reads arrays by the names in `arguments`, and writes the array `result`."""
    lines = [f"(void){a};" for index, a in enumerate(arguments) if not expression.reads(index)]
    for position, (operation, *operands) in enumerate(expression.operations):
        if operation in _NOT_IN_LIBM:
            raise BadInput(
                f"the dynamics use {operation}, which C's maths library lacks. Write them without."
            )
        if operation == "input":
            value = f"{arguments[operands[0]]}[{operands[1]}]"
        elif operation == "constant":
            value = number(float(operands[0]))
        else:
            names = [f"a{operand}" for operand in operands]
            value = _OPERATORS.get(operation, f"{operation}({', '.join(names)})").format(*names)
        lines.append(f"double a{position} = {value};")
    lines += [f"result[{i}] = a{position};" for i, position in enumerate(expression.results)]
    return definition(name, [f"const double *{a}" for a in arguments] + ["double *result"], lines)


def definition(name: str, parameters: Sequence[str], lines: Sequence[str]) -> str:
    head = _wrapped(f"static void {name}({', '.join(parameters)}) {{")
    return "\n".join([head, *(INDENT + line for line in lines), "}"])
