"""Kinks, units, loose limits and other things that must not matter."""

import itertools
import json
import logging
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import offline
import onboard
import uaro
from hil.campaigns.verification import verify
from offline.commands.plan import describe
from tests import hard_problems as hard
from tests import reference_problems as known
from tests.reference_problems import integrator
from uaro import Box
from uaro.models import PlanarQuadrotor


@pytest.mark.parametrize(
    ("make", "exact"), [(hard.absolute_costs, 6.0), (hard.largest_entry_costs, 49.4353)]
)
def test_kinks_are_solved_as_well_as_smooth_costs(make, exact):
    plan = offline.solve(make())
    assert 0.99 * exact <= plan.optimistic_bound <= exact <= plan.bound + 1e-4 <= 1.001 * exact
    assert verify(plan, effort=0.1, workers=1).holds


def test_a_norm_that_is_zero_at_the_optimum_is_solved():
    """Each input costs twice what it gains, so none is used: 3 steps of 0.1 leave 0.8."""
    problem = integrator(
        x0=[0.5],
        inputs=Box([-1, -1], [1, 1]),
        disturbances=Box([-0.1], [0.1]),
        dynamics=lambda x, u, w: x + 0.6 * u[0] + 0.8 * u[1] + w,
        cost=lambda x, u, w: ca.fabs(x[3]) + 2 * sum(ca.norm_2(uk) for uk in u),
    )
    assert offline.solve(problem).bound == pytest.approx(0.8, rel=5e-3)


def test_kinks_are_solved_in_a_tube_too():
    """Each step cancels the last disturbance, at no cost, and 12 states of 0.3 remain."""
    problem = integrator(
        12, disturbances=Box([-0.3], [0.3]), cost=lambda x, u, w: ca.norm_1(ca.vertcat(*x))
    )
    assert 3.6 <= offline.solve(problem).bound <= 1.01 * 3.6


@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (integrator, 1),
        (known.interior, 1.41146),
        (known.leyffer, 0.531577),
        (known.watson, 0.194466),
    ],
)
def test_the_optimistic_bound_is_below_the_exact_value(make, exact):
    assert offline.solve(make()).optimistic_bound <= exact


def cancelling(power):
    """The last input can cancel x to that power exactly, which leaves the last disturbance: 1."""
    return integrator(2, inputs=Box([-3], [3]), dynamics=lambda x, u, w: x**power + u + w)


def test_a_law_that_a_third_branch_cannot_improve_gets_a_fourth():
    assert 1 <= offline.solve(cancelling(3)).bound <= 1.03


def test_the_optimistic_bound_shows_up_a_poor_plan():
    """With no branch at all, a line through x² misses by a half: 1.5²."""
    plan = offline.solve(cancelling(2), budget=1)
    assert (plan.optimistic_bound, plan.bound) == pytest.approx((1, 2.25), abs=1e-3)
    assert f"up to about {plan.bound - plan.optimistic_bound:.3g}" in "\n".join(describe(plan, 0))


@pytest.mark.parametrize(
    ("c", "w_max", "x0", "height"),
    [
        (0.5, 5e-4, (0.2, 0, 0, 0, 0, 0), 52.144),
        (1.08, 6e-4, (0.43, 0.15, 0, 0, -0.029, 0), 52.200),
        (0.65, 4.5e-4, (-0.3, -0.18, 0, 0, 0.03, 0), 52.305),
    ],
)
def test_a_start_off_the_middle_reaches_the_corner_trees_height(c, w_max, x0, height):
    assert (
        -offline.solve(PlanarQuadrotor(c=c, w_max=w_max, x0=x0).problem()).bound >= 0.997 * height
    )


@pytest.mark.parametrize("limit", [1, 1e9, math.inf])
def test_a_loose_limit_is_as_good_as_none(limit, tmp_path):
    problem = integrator(
        x0=[0.5],
        inputs=Box([-limit], [limit]),
        disturbances=Box([-0.1], [0.1]),
        cost=lambda x, u, w: sum(uk**2 for uk in u) + 10 * x[3] ** 2,
    )
    offline.solve(problem).save(tmp_path / "a.plan")
    plan = uaro.Plan.load(tmp_path / "a.plan")
    assert (plan.bound, plan.model.inputs.upper[0]) == (pytest.approx(0.263, abs=1e-3), limit)
    assert verify(plan, effort=0.1, workers=1).holds


def test_an_equality_may_be_two_inequalities():
    problem = integrator(
        x0=[0.5],
        disturbances=Box([0], [0]),
        cost=lambda x, u, w: sum(uk**2 for uk in u),
        constraints=lambda x, u, w: [x[3], -x[3]],
    )
    assert offline.solve(problem).bound == pytest.approx(1 / 12, abs=1e-4)


def cart(horizon, order=(0, 1, 2), unit=1.0, far=1e3):
    """A damped cart is pulled past a wall. `unit` is its position's, and `far` is never reached."""

    def step(x, u, w):
        position, speed = x[0] / unit, x[1]
        pushed = 0.8 * speed + u + 0.2 * ca.sin(position) + w
        return [unit * (position + 0.5 * (speed + pushed)), pushed]

    def constraints(x, u, w):
        kinds = [[xk[0] - unit for xk in x[1:]], [xk[1] - 0.6 for xk in x[1:]], [-far - x[-1][1]]]
        return [kinds[index] for index in order]

    def cost(x, u, w):
        return sum((xk[0] / unit - 1.5) ** 2 for xk in x[1:]) + sum(uk**2 for uk in u)

    limits, pushes = Box([-far], [far]), Box([-0.05], [0.05])
    return uaro.Problem([0, 0], horizon, limits, pushes, step, cost, constraints)


@pytest.fixture(scope="module", params=[(4, 1e-4), (12, 3e-3)], ids=["tree", "tube"])
def plain_cart(request):
    horizon, tolerance = request.param
    return horizon, pytest.approx(offline.solve(cart(horizon)).bound, rel=tolerance)


@settings(max_examples=5, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(st.permutations(range(3)), st.integers(-5, 5), st.integers(1, 12))
def test_a_bound_does_not_move_with_order_units_or_a_far_limit(plain_cart, order, unit, far):
    horizon, bound = plain_cart
    assert offline.solve(cart(horizon, order, 10.0**unit, 10.0**far)).bound == bound


def test_a_refusal_points_at_the_fuel():
    with pytest.raises(uaro.Infeasible, match=r"fuel at step 10: at least 1\.2") as raised:
        offline.solve(hard.lander(dry_kg=1505))
    first, *others = raised.value.conflicts
    assert (raised.value.constraint, first.relaxation) == ("fuel", pytest.approx(1.22, abs=0.02))
    assert {"throttle", "touchdown"} <= {conflict.constraint for conflict in others}
    assert 401.2 <= offline.solve(hard.lander(dry_kg=1502.5)).bound <= 401.95


def test_a_refusal_gives_each_relaxation_in_its_own_unit(uaro_command, tmp_path):
    """The last disturbance spreads the end over 2, and the two limits leave 1.2."""
    (tmp_path / "m.py").write_text(
        "import uaro\nunit = uaro.Box([-1], [1])\n"
        "problem = uaro.Problem([0], 2, unit, unit, lambda x, u, w: x + u + w, "
        "lambda x, u, w: x[2] ** 2,\n"
        "    lambda x, u, w: {'roof': x[2] - 0.6, 'floor in mm': 1000 * (-x[2] - 0.6),"
        " 'far': x[1] - 9})\n"
    )
    answer = json.loads(uaro_command("plan", tmp_path / "m.py", "--json").stdout)
    needed = {item["constraint"]: item["relaxation"] for item in answer["conflicts"]}
    assert needed == pytest.approx({"roof": 0.8, "floor in mm": 800}, rel=1e-3)


def test_two_hundred_steps_are_planned_and_flown():
    """Each step cancels the last disturbance."""
    plan = offline.solve(integrator(200, constraints=lambda x, u, w: [xk - 1.5 for xk in x[1:]]))
    assert 1 <= plan.bound <= 1.02
    controller, x = onboard.Controller(plan, deadline_s=math.inf), 0.0
    for w in np.random.default_rng(0).choice([-1, 1], 200):
        decision = controller.step([x])
        x += decision.input[0] + w
    assert (decision.void, x**2 <= decision.bound) == (None, True)


def test_a_time_limit_has_a_checked_plan_early_and_improves_it(monkeypatch):
    """The clock jumps past the limit once there is a first checked plan, or never."""
    now, shown = [0.0], []
    monkeypatch.setattr("time.monotonic", lambda: now[0])

    def run_out(text):
        now[0] = 2e3 if "best bound so far" in text else now[0]

    early = offline.solve(cart(12), time_limit_s=1e3, progress=run_out)
    now[0] = 0.0
    late = offline.solve(cart(12), time_limit_s=1e3, progress=shown.append)
    assert (early.stopped_early, late.stopped_early, late.bound < early.bound) == (
        True,
        False,
        True,
    )
    assert verify(early, effort=0.1, workers=1).holds
    phases = [phase for phase, _ in itertools.groupby(text.split()[0] for text in shown)]
    assert phases[:3] == ["solving", "local", "checking"]
    assert f"best bound so far {early.bound:.6g}" in "\n".join(shown)


def test_a_step_in_hours_does_not_become_a_deadline_unawares(caplog):
    plan = offline.solve(integrator(dynamics=uaro.discretise(lambda x, u, w: u + w, 0.005)))
    assert "read as seconds" in "\n".join(describe(plan, 0))
    with caplog.at_level(logging.WARNING):
        onboard.Controller(plan, deadline_s=10)
        assert not caplog.text
        onboard.Controller(plan)
    assert "under 5 ms" in caplog.text
