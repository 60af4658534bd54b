import itertools
import json
import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import offline
import uaro
from tests import reference_problems as known
from tests.conftest import ROOT
from tests.reference_problems import integrator
from uaro import Box, Ellipsoid, Polytope


@pytest.mark.parametrize(
    ("make", "bound", "first_input"),
    [
        (integrator, 1.0, None),
        (known.interior, 1.41146, None),
        (known.leyffer, 0.531577, [3.5185, 1.5475]),
        (known.watson, 0.194466, [-0.75, -0.618]),
        (known.implicit_state, -7.8986, [2.95275]),
        (known.two_roots, 0.49, None),
        (known.moving_peak, 0.16, None),
    ],
)
def test_known_answers_are_met(make, bound, first_input):
    plan = offline.solve(make())
    assert plan.bound == pytest.approx(bound, abs=1e-3)
    if first_input:
        assert plan.first_input == pytest.approx(first_input, abs=1e-3)


@pytest.mark.parametrize("horizon", [1, 2, 5])
def test_the_baseline_cannot_correct_anything(horizon):
    assert offline.solve(integrator(horizon), "ro").bound == pytest.approx(horizon**2, abs=1e-3)


@pytest.mark.parametrize(("horizon", "branching_steps"), [(8, 2), (20, 0)])
def test_feedback_closes_what_the_tree_leaves(horizon, branching_steps):
    plan = offline.solve(integrator(horizon), budget=30)
    assert plan.branching_steps == branching_steps
    assert plan.bound == pytest.approx(1.0, abs=1e-3)


def added(x, u, w):
    return x + u + w[0] + w[1]


@pytest.mark.parametrize(
    ("changes", "bound"),
    [
        # In each, the last step's disturbance is all that cannot be corrected.
        ({"dynamics": [lambda x, u, w, k=k: x + u + 0.2 * (k + 1) * w for k in range(3)]}, 0.36),
        ({"dynamics": added, "disturbances": Ellipsoid([0, 0], [0.3, 0.4])}, 0.25),
        (
            {"dynamics": added, "disturbances": Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0])},
            0.25,
        ),
        ({"disturbances": Box([0.5], [0.5])}, 0.0),
        ({"x0": Box([-0.7], [0.9]), "disturbances": Box([-0.5], [0.5])}, 0.25),
        ({"cost": lambda x, u, w: (x[3] + x[1]) ** 2, "disturbances": Box([-0.3], [0.3])}, 0.09),
        # Two steps of |u| ≤ 1 leave 1 of a start at 3.
        ({"x0": Box([-3], [3]), "horizon": 2, "disturbances": Box([0], [0])}, 1.0),
        # With Σu² ≤ 3/4, three equal inputs of 1/2 leave 1/2 of a start at 2.
        (
            {
                "x0": [2],
                "disturbances": Box([0], [0]),
                "constraints": lambda x, u, w: [ca.sumsqr(ca.vertcat(*u)) - 0.75],
            },
            0.25,
        ),
    ],
)
def test_the_whole_problem_class_is_planned(changes, bound):
    assert offline.solve(integrator(**changes)).bound == pytest.approx(bound, abs=1e-3)


def test_a_refusal_names_what_forces_it():
    problem = integrator(constraints=lambda x, u, w: [x[2] - 0.6, -x[2] - 0.6], state_names=["x"])
    with pytest.raises(uaro.Infeasible, match="no plan found") as raised:
        offline.solve(problem)
    error = raised.value
    assert (error.constraint, error.step) == ("x ≤ 0.6", 2)
    assert error.violation == pytest.approx(0.4, abs=1e-3)
    assert {sequence[1][0] for sequence in error.disturbances} == {1.0}


def test_a_violation_inside_w_is_no_plan():
    problem = integrator(
        2,
        dynamics=lambda x, u, w: x + u + ca.sin(3 * w),
        constraints=lambda x, u, w: [x[2] - 0.5, -x[2] - 0.5],
    )
    with pytest.raises(uaro.Infeasible) as raised:
        offline.solve(problem)
    assert raised.value.violation >= 0.499


def test_a_model_that_is_undefined_inside_w_gets_no_bound():
    problem = integrator(2, dynamics=lambda x, u, w: x + u + ca.sqrt(w**2 - 0.01))
    with pytest.raises(uaro.Infeasible, match="finite value"):
        offline.solve(problem)


def test_a_time_limit_never_gives_an_unchecked_bound():
    with pytest.raises(uaro.LimitReached, match="time limit"):
        offline.solve(known.interior(), time_limit_s=1e-6)


def test_the_plan_does_not_depend_on_the_number_of_cores(monkeypatch):
    monkeypatch.setattr("uaro.modelling.evaluation.THREAD_WORK", 5000)
    one, three = (offline.solve(known.interior(), seed=7, workers=count) for count in (1, 3))
    assert one.to_bytes() == three.to_bytes()
    assert np.isfinite(one.bound)


BLAS_WHILE_PLANNING = """
import json, offline, threadpoolctl
from tests.reference_problems import integrator

seen = []
offline.solve(integrator(), progress=lambda _: seen.extend(threadpoolctl.threadpool_info()))
print(json.dumps(seen))
"""


def test_every_blas_has_one_thread_while_planning_casadis_too():
    command, two = [sys.executable, "-c", BLAS_WHILE_PLANNING], {"OPENBLAS_NUM_THREADS": "2"}
    seen = json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | two))
    assert any("casadi" in library["prefix"] for library in seen)
    assert {library["num_threads"] for library in seen} == {1}


@pytest.mark.parametrize("unit", [1.0, 2e-6])
def test_a_wall_allows_for_the_whole_of_a_polytope_in_mixed_units(unit):
    """The last entry reaches 1, and the others then have 0.6 left between them."""
    faces = np.vstack([np.eye(4), -np.eye(4), list(itertools.product([1, -1], repeat=4))])
    problem = integrator(
        3,
        x0=[0.0],
        disturbances=Polytope(faces / [1, 1, 1, unit], [1] * 8 + [1.6] * 16),
        dynamics=lambda x, u, w: x + u + 0.02 * (w[0] + w[1] + w[2]) + 0.25 * w[3] / unit,
        cost=lambda x, u, w: -x[-1],
        constraints=lambda x, u, w: [xk - 1 for xk in x[1:]],
    )
    assert offline.solve(problem).bound == pytest.approx(2 * 0.262 - 1, abs=2e-3)


def test_a_limit_is_kept_though_breaking_it_pays_more_than_its_first_price():
    """With no input at all, the first state stays under 0.84."""
    a, b = np.array([[0.094, 0.391], [0.689, -0.446]]), np.array([-0.576, -0.495])
    e, bend = np.array([[-0.401, 0.122, -0.185], [-0.723, -0.231, 0.539]]), ca.DM([-0.172, 0.36])
    problem = uaro.Problem(
        x0=[0.212, -0.273],
        horizon=3,
        inputs=Box([-1], [1]),
        disturbances=Box([-0.059, -0.052, -0.071], [0.069, 0.068, 0.053]),
        dynamics=uaro.discretise(
            lambda x, u, w: a @ x + b * u + e @ w + bend * ca.fmin(w[0] - 0.013, 0), 0.5
        ),
        cost=lambda x, u, w: 0.05 * sum(uk**2 for uk in u) - 0.606 * x[-1][0] - 0.08 * x[-1][1],
        constraints=lambda x, u, w: [[xk[0] - 1.003, -xk[0] - 1.003] for xk in x[1:]],
        noise=Box([-0.021, -0.022], [0.031, 0.028]),
    )
    assert offline.solve(problem).bound < -0.5
