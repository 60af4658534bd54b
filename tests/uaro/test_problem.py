import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import uaro
from tests.reference_problems import UNIT, integrator
from uaro.modelling.evaluation import Evaluator
from uaro.models import CorridorClimb, PlanarQuadrotor


def next_state(problem, x, u, w):
    return Evaluator(problem.model).roots(0, x, u, w)[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [math.nan]}, "x0 holds a NaN"),
        ({"x0": [[0, 1], [2, 3]]}, "x0 must be a flat list"),
        ({"x0": [0] * 33}, "x0 has 33 states; the limit is 32"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": 10**9}, "the limit is 2000"),
        ({"inputs": [-1, 1]}, "inputs must be a uaro.Box"),
        ({"disturbances": None}, "disturbances must be"),
        ({"dynamics": lambda x, u, w: [x, x]}, "dynamics returns 2 values and must return 1"),
        ({"dynamics": [lambda x, u, w: x]}, "dynamics lists 1 functions; the horizon needs 3"),
        ({"dynamics": lambda x, u, w: x + math.copysign(1, x[0])}, "dynamics calls math.copysign"),
        ({"dynamics": lambda x, u, w: x if math.isnan(x[0]) else u}, "calls math.isnan"),
        ({"cost": lambda x, u, w: x[1] * (float(x[0]) > 0)}, r"cost calls float\(\)"),
        ({"disturbances": uaro.Box([0], [math.inf])}, "disturbances holds an infinity"),
        ({"constraints": lambda x, u, w: {3: x[1]}}, "each name in constraints"),
        ({"constraints": lambda x, u, w: {"wall": x[1] <= 1}}, r"\['wall'\] is a comparison"),
        ({"dynamics": lambda x, u, w: x + math.nan}, "dynamics holds a NaN"),
        ({"dynamics": lambda x, u, w: x if x > 0 else u}, "dynamics failed on CasADi symbols"),
        ({"dynamics": lambda x, u, w: x + ca.SX.sym("p")}, "not one of its arguments"),
        ({"dynamics": uaro.Implicit(lambda x, y, u, w: x - u, UNIT)}, "does not determine"),
        ({"cost": lambda x, u, w: None}, "cost must return CasADi expressions"),
        ({"cost": lambda x, u, w: u[3]}, "cost failed.*IndexError"),
        ({"constraints": lambda x, u, w: [x[1] <= 2]}, r"constraints\[0\] is a comparison"),
    ],
)
def test_a_wrong_field_is_named(changes, message):
    with pytest.raises(uaro.BadInput, match=message):
        integrator(**changes)


@pytest.mark.parametrize(
    ("scheme", "factor"),
    [
        ("implicit-midpoint", (1 - 0.25) / (1 + 0.25)),
        ("explicit-midpoint", 1 - 0.5 + 0.5**2 / 2),
        ("RK4", 1 - 0.5 + 0.5**2 / 2 - 0.5**3 / 6 + 0.5**4 / 24),
    ],
)
def test_each_scheme_has_its_textbook_growth_factor(scheme, factor):
    problem = integrator(dynamics=uaro.discretise(lambda x, u, w: -x, 0.5, scheme))
    assert next_state(problem, [2.0], [0], [0]) == pytest.approx([2 * factor], abs=1e-12)
    assert problem.model.step_s == 0.5


def test_implicit_midpoint_solves_a_nonlinear_equation():
    problem = integrator(dynamics=uaro.discretise(lambda x, u, w: -(x**3), 1, "implicit-midpoint"))
    (after,) = next_state(problem, [1.5], [0], [0])
    assert after - 1.5 == pytest.approx(-(((after + 1.5) / 2) ** 3), abs=1e-9)


def test_the_rk4_quadrotor_follows_the_continuous_vehicle():
    def flow(_, x):
        return [x[1], 20 * np.sin(x[4]), x[3], 20 * np.cos(x[4]) - 9.81, x[5], 1.6 + 0.8]

    start = [0.1, 0.2, 1, 2, -0.1, 0.3]
    expected = solve_ivp(flow, (0, 0.5), start, rtol=1e-11, atol=1e-11).y[:, -1]
    found = next_state(PlanarQuadrotor(scheme="rk4").problem(), start, [1.51, 1.49], [0.001])
    assert found == pytest.approx(expected, abs=1e-4)


def test_every_root_of_implicit_dynamics_is_found():
    dynamics = uaro.Implicit(lambda x, y, u, w: y**3 - y, uaro.Box([-0.5], [3]))
    roots = Evaluator(integrator(dynamics=dynamics).model).roots(0, [0], [0], [0])
    assert sorted(roots[:, 0]) == pytest.approx([0, 1], abs=1e-9)


def test_simple_limits_are_named_and_placed():
    model = CorridorClimb(climb_max=3).problem().model
    lower, upper = model.state_limits()
    assert (upper[1:, 0].tolist(), lower[2, 3], upper[5, 3]) == ([0.5] * 5, -3, 1)
    assert (model.constraint_names[1], model.constraint_steps[1]) == ("r ≥ -0.5", 1)
