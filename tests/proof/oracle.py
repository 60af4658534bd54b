"""Every operation of a plan in mpmath. None stands for a value that is not a finite real number."""

import operator

import mpmath
from mpmath import mp


def _whole_toward_zero(z):
    return mp.sign(z) * mp.floor(abs(z))


RENAMED = {
    "neg": operator.neg,
    "sq": lambda a: a * a,
    "twice": lambda a: 2 * a,
    "not": lambda a: a == 0,
    "inv": lambda a: 1 / a,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "constpow": operator.pow,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": lambda a, b: a != 0 and b != 0,
    "or": lambda a, b: a != 0 or b != 0,
    "fmod": lambda a, b: a - b * _whole_toward_zero(a / b),
    "remainder": lambda a, b: a - b * mp.nint(a / b),
    "copysign": lambda a, b: -abs(a) if b < 0 else abs(a),
    "fmin": min,
    "fmax": max,
}


def operate(name, *operands):
    if name == "if_else_zero" and operands[0] is not None:
        return operands[1] if operands[0] != 0 else mp.zero
    if any(operand is None or abs(operand) > 1e200 for operand in operands):
        return None
    try:
        value = mpmath.mpmathify((RENAMED.get(name) or getattr(mp, name))(*operands))
    except (ZeroDivisionError, ValueError, OverflowError):
        return None
    return value if isinstance(value, mp.mpf) and mp.isfinite(value) else None


def evaluate(expression, arguments):
    values = []
    for name, *operands in expression.operations:
        if name == "input":
            values.append(mp.mpf(arguments[operands[0]][operands[1]]))
        elif name == "constant":
            values.append(mp.mpf(float(operands[0])))
        else:
            values.append(operate(name, *(values[i] for i in operands)))
    return [values[result] for result in expression.results]
