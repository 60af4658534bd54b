"""A user's function as plain data: a list of arithmetic operations.

A plan stores these rather than CasADi's own serialisation, so it opens in any later release,
can be read without CasADi, and holds neither code nor names that could reach generated C.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from uaro.errors import BadInput

MAX_OPERATIONS = 200_000

# fmt: off
UNARY = (
    "neg", "exp", "log", "sqrt", "sq", "twice", "sin", "cos", "tan", "asin", "acos", "atan",
    "not", "floor", "ceil", "fabs", "sign", "erf", "inv", "sinh", "cosh", "tanh", "asinh",
    "acosh", "atanh", "erfinv", "log1p", "expm1",
)
BINARY = (
    "add", "sub", "mul", "div", "pow", "constpow", "lt", "le", "eq", "ne", "and", "or", "fmod",
    "copysign", "if_else_zero", "fmin", "fmax", "atan2", "hypot", "remainder",
)
# fmt: on


def apply(name: str, *operands: Any) -> Any:
    """One operation on CasADi SX scalars."""
    import casadi as ca

    code = getattr(ca, f"OP_{name.upper()}")
    return (ca.SX.unary if name in UNARY else ca.SX.binary)(code, *operands)


@dataclass(frozen=True)
class Expression:
    """Each operation is ("input", argument, index), ("constant", text), or a name with the
    positions of earlier operations. `results` are the positions of the function's values."""

    operations: tuple[tuple[Any, ...], ...]
    results: tuple[int, ...]

    @classmethod
    def trace(cls, arguments: Sequence[Any], value: Any, field: str) -> "Expression":
        """Record the column `value` as a function of the CasADi symbols `arguments`."""
        import casadi as ca

        function = ca.Function("f", list(arguments), [ca.densify(value)], {"allow_free": True})
        if function.has_free():
            raise BadInput(f"{field} uses a symbol that is not one of its arguments.")
        if function.n_instructions() > MAX_OPERATIONS:
            raise BadInput(f"{field} has over {MAX_OPERATIONS:,} operations, the limit.")
        names = {getattr(ca, f"OP_{name.upper()}"): name for name in UNARY + BINARY}
        operations: list[tuple[Any, ...]] = []
        results = [0] * value.numel()
        position: dict[int, int] = {}
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if code == ca.OP_OUTPUT:
                results[targets[1]] = position[sources[0]]
                continue
            if code == ca.OP_INPUT:
                operations.append(("input", *sources))
            elif code == ca.OP_CONST:
                operations.append(("constant", repr(function.instruction_constant(k))))
            elif code in names:
                operations.append((names[code], *(position[source] for source in sources)))
            else:
                raise BadInput(
                    f"{field} calls an interpolant or a solver, which a plan cannot store. "
                    "Write it with uaro.table, arithmetic and CasADi's elementary functions."
                )
            position[targets[0]] = len(operations) - 1
        return cls(tuple(operations), tuple(results))

    def __call__(self, *arguments: Any) -> Any:
        """The function's value on CasADi SX columns."""
        return self.evaluate(arguments, apply)

    def evaluate(self, arguments: Sequence[Any], operate: Callable[..., Any]) -> Any:
        """The same, with `operate` in the place of `apply`."""
        import casadi as ca

        entries = [argument.elements() for argument in arguments]
        values: list[Any] = []
        for name, *operands in self.operations:
            if name == "input":
                values.append(entries[operands[0]][operands[1]])
            elif name == "constant":
                values.append(ca.SX(float(operands[0])))
            else:
                values.append(operate(name, *(values[operand] for operand in operands)))
        return ca.densify(ca.vertcat(*(values[result] for result in self.results)))

    def reads(self, argument: int) -> bool:
        return any(operation[:2] == ("input", argument) for operation in self.operations)

    def to_json(self) -> dict[str, Any]:
        return {"operations": [list(item) for item in self.operations], "results": [*self.results]}

    @classmethod
    def from_json(cls, data: dict[str, Any], sizes: Sequence[int], width: int) -> "Expression":
        """Read a function of arguments of `sizes` with `width` values. ValueError if it is none."""
        operations = tuple(tuple(item) for item in data["operations"])
        for position, (name, *operands) in enumerate(operations):
            if name == "input":
                valid = operands[1] in range(sizes[operands[0]])
            elif name == "constant":
                valid = isinstance(float(operands[0]), float)
            else:
                count = 1 if name in UNARY else 2 if name in BINARY else -1
                valid = len(operands) == count and all(i in range(position) for i in operands)
            if not valid:
                raise ValueError(f"operation {position} is malformed")
        results = tuple(data["results"])
        if len(results) != width or not all(i in range(len(operations)) for i in results):
            raise ValueError("a function has the wrong results")
        return cls(operations, results)
