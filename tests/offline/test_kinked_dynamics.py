"""Tables, kinks and jumps in the dynamics, against answers worked out by hand."""

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from tests.onboard.c_export.compiled import DECIDED, Compiled
from tests.uncertain_problems import about

OPENINGS, FLOWS = [0, 0.25, 0.5, 0.75, 1], [0, 0.08, 0.35, 0.8, 1]
CURVES = {
    "table": lambda u: uaro.table(u, OPENINGS, FLOWS),
    "pw_lin": lambda u: ca.pw_lin(u, ca.DM(OPENINGS), ca.DM(FLOWS)),
}


def heated_tank(curve):
    """A valve heats a jacket, which heats a tank."""

    def rates(x, u, w):
        passed = x[0] - x[1]
        return [(80 * curve(u[0]) - passed) / 60, (passed - (x[1] - 20) / 2 + w[0]) / 120]

    return uaro.Problem(
        x0=about([40, 35], [2, 0]),
        horizon=10,
        inputs=uaro.Box([0], [1]),
        disturbances=about([0], [2]),
        dynamics=uaro.discretise(rates, 30.0, substeps=2),
        cost=lambda x, u, w: sum((xk[1] - 50) ** 2 for xk in x[5:]) / 10,
    )


def test_a_valves_curve_plans_alike_as_a_table_and_as_conditions():
    """A policy that inverted the curve would do as well as with a straight one. Ours is linear."""
    straight = offline.solve(heated_tank(lambda u: u)).bound
    bounds = [offline.solve(heated_tank(curve)).bound for curve in CURVES.values()]
    assert straight <= min(bounds) and max(bounds) <= straight * 1.2
    assert bounds[0] == pytest.approx(bounds[1], rel=0.06)


def filling(curve, target):
    return uaro.Problem(
        x0=[0.0],
        horizon=2,
        inputs=uaro.Box([0], [1]),
        disturbances=about([0], [0.05]),
        dynamics=lambda x, u, w: x + curve(u) + w,
        cost=lambda x, u, w: ca.fabs(x[1] - target) + ca.fabs(x[2] - 2 * target),
    )


def test_a_table_is_planned_proved_and_exported(tmp_path):
    """The best input stands on a kink. Each step can leave only its own gust, 0.05."""
    made = offline.solve(filling(CURVES["table"], 0.35), prove=True)
    plan = uaro.Plan.from_bytes(made.to_bytes())
    assert plan.proved and plan.bound == pytest.approx(0.1, abs=3e-3)
    compiled, controller = Compiled(plan, tmp_path), onboard.Controller(plan, solver=False)
    for gusts in np.random.default_rng(0).choice([-0.05, -0.01, 0.02, 0.05], (12, 2)):
        compiled.reset()
        controller.reset()
        x, cost = 0.0, 0.0
        for k, gust in enumerate(gusts):
            assert compiled.step([x]) == DECIDED
            assert compiled.input == pytest.approx(controller.step([x]).input, abs=1e-6)
            x += np.interp(compiled.input[0], OPENINGS, FLOWS) + gust
            cost += abs(x - 0.35 * (k + 1))
        assert cost <= plan.bound + 1e-3


@pytest.mark.parametrize(
    "curve",
    [lambda u: 2 * ca.fmax(u - 0.7, 0), lambda u: ca.if_else(u > 0.6, u - 0.4, 0)],
    ids=["dead zone", "jump"],
)
def test_an_input_is_found_beyond_a_flat(curve):
    assert offline.solve(filling(curve, 0.4)).bound == pytest.approx(0.1, abs=3e-3)


def test_a_model_that_is_not_finite_is_refused_with_where_that_was_seen():
    with pytest.raises(uaro.Infeasible, match=r"finite value for the state at step 1, under"):
        offline.solve(filling(lambda u: ca.sqrt(-1 - u), 0.4))


def test_a_table_is_linear_between_its_points_and_level_beyond():
    x, at = ca.SX.sym("x", 5), [-3, 0.125, 0.5, 0.875, 7]
    wanted = [0, 0.04, 0.35, 0.9, 1]
    traced = ca.Function("f", [x], [uaro.table(x, OPENINGS, FLOWS)])
    assert traced(at).full().ravel() == pytest.approx(wanted, abs=1e-15)
    assert uaro.table(at, OPENINGS, FLOWS) == pytest.approx(wanted, abs=1e-15)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ([0, 1, 1], [0, 1, 2], "must rise"),
        ([0, 1], [0, 1, 2], "values"),
        ([0], [1], "2 to 1000 points"),
        ([0, np.nan], [0, 1], "points"),
    ],
)
def test_a_table_that_is_none_is_refused(points, values, message):
    with pytest.raises(uaro.BadInput, match=message):
        uaro.table(ca.SX.sym("x"), points, values)
