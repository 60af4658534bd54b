"""A step, as it is rewritten for speed, is still the user's own."""

import math

import casadi as ca
import pytest

import uaro
from uaro.modelling import symbolic


@pytest.mark.parametrize(
    ("dynamics", "x", "expected"),
    [
        (lambda x: ca.floor(x / 0.1), 0.3, math.floor(0.3 / 0.1)),  # 0.3 * 10 is 3
        (lambda x: ca.sqrt(x / 49 - 1), 49.0, 0.0),  # 49 * (1 / 49) is below 1
        (lambda x: ca.sin(x / 0.1), 0.3, math.sin(3)),
    ],
    ids=["jump", "edge", "smooth"],
)
def test_dividing_by_a_constant_keeps_its_value(dynamics, x, expected):
    unit = uaro.Box([-1], [1])
    model = uaro.Problem(
        [x], 1, unit, unit, lambda x, u, w: [dynamics(x[0]) + u + w], lambda x, u, w: x[1][0]
    ).model
    value = symbolic.step(model, model.transitions[0])(x, 0, 0, x)
    assert float(value) == pytest.approx(expected, abs=1e-14)
