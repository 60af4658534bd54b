"""Every operation that a plan can hold means the same in C as in CasADi."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest

import uaro
from onboard.c_export import syntax
from tests.onboard.c_export.compiled import shared_library
from uaro.modelling.expression import BINARY, UNARY, Expression

INPUTS = ("input", 0, 0), ("input", 0, 1)


def test_every_operation_gives_casadis_value(tmp_path):
    operations = [(name, 0) for name in UNARY if name != "erfinv"]
    operations += [(name, 0, 1) for name in BINARY]
    operations += [("constant", text) for text in ("-0.1", "1e-300", "-inf", "nan")]
    expression = Expression((*INPUTS, *operations), tuple(range(2, 2 + len(operations))))
    (tmp_path / "all.c").write_text(
        f"#include <math.h>\n{syntax.function('f', ['x', 'unread'], expression)}\n"
        "void call(const double *, double *);\n"
        "void call(const double *x, double *y) { f(x, x, y); }\n"
    )
    library, symbols = shared_library(tmp_path / "all.c"), ca.SX.sym("x", 2)
    expected, found = ca.Function("f", [symbols], [expression(symbols)]), np.empty(len(operations))
    for point in itertools.product([-2.5, -0.3, 0.0, 0.7, 3.0, math.nan], repeat=2):
        library.call(np.array(point).ctypes, found.ctypes)
        np.testing.assert_allclose(found, expected(point).full()[:, 0], 1e-14, err_msg=str(point))


def test_a_function_that_libm_lacks_is_refused_by_name():
    with pytest.raises(uaro.BadInput, match="erfinv"):
        syntax.function("f", ["x"], Expression((*INPUTS, ("erfinv", 0)), (2,)))
