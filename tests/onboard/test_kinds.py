"""Every kind of problem flies on acados' answers, and as well as it did in the first release."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import offline
import onboard
import uaro
from onboard.solver.binding import Solver, Status
from tests.hard_problems import window_dash
from tests.onboard.kinds import KINDS, fly
from uaro.modelling.evaluation import Evaluator

VERSION_1 = Path(__file__).with_name("version_1")
FLIGHTS = 40
# The first release wrote the plans in VERSION_1, and flew these same flights with them.
RELEASED_MEAN_COSTS = {
    "several_roots": 1.39869,
    "time_varying": 1.37063,
    "whole_trajectory_cost": 2.46876,
    "ellipsoid": 1.49246,
    "polytope": 1.90571,
    "start_set": 1.35503,
    "ro": 1.40814,
    "long": 1.65463,
    "long_whole_trajectory_cost": 2.6459,
    "splines_then_gains": 1.50963,
    "quadrotor_splines": -19.2738,
    "corridor_tree_then_gains": -5.19694,
}


@pytest.fixture
def statuses(monkeypatch):
    solve, seen = Solver.solve, []

    def watched(*arguments):
        solution = solve(*arguments)
        seen.append(solution.status)
        return solution

    monkeypatch.setattr(Solver, "solve", watched)
    return seen


def assert_flies_as_well(plan, name, statuses):
    flights, released = fly(plan, FLIGHTS), RELEASED_MEAN_COSTS[name]
    assert flights.costs.mean() <= released + 0.003 * abs(released)
    assert max(flights.violation, flights.excess) <= 1e-4
    assert {(d.source, d.void) for d in flights.decisions} == {("solver", None)}
    assert statuses.count(Status.ADOPTED) > 0.5 * len(statuses)


@pytest.mark.parametrize("name", RELEASED_MEAN_COSTS)
def test_a_version_1_plan_flies_on_acados(name, statuses):
    assert_flies_as_well(uaro.Plan.load(VERSION_1 / f"{name}.plan"), name, statuses)


def worst_cost(plan):
    """Without the reserve in its bound, as a bound of version 1 has none."""
    paths = plan.policy.along(plan.model, plan.trajectories, plan.scenarios)
    return Evaluator(plan.model).outputs(paths.xs, paths.us, paths.ws)[:, 0].max()


@pytest.mark.parametrize("name", KINDS)
def test_a_new_plan_is_as_good_and_flies_on_acados(name, statuses):
    plan = offline.solve(KINDS[name](), "ro" if name == "ro" else "uaro")
    assert worst_cost(plan) <= 1.003 * uaro.Plan.load(VERSION_1 / f"{name}.plan").bound
    assert_flies_as_well(plan, name, statuses)


def test_a_cost_with_many_hills_keeps_every_steps_bound():
    """A sum of squares over 48 disturbance values."""
    plan = offline.solve(window_dash())
    assert 0.104 <= plan.bound <= 0.204
    flights = fly(plan, 60, corners=True)
    assert {decision.void for decision in flights.decisions} == {None}
    assert flights.excess <= 0
    assert flights.violation <= 1e-4


def test_two_disturbances_of_nearly_one_effect_are_inferred_inside_w():
    def step(x, u, w):
        both = 1 / (2 + w[0]) + 0.1 * w[1]
        return [x[0] + u + both, x[1] + both + 1e-6 * w[1]]

    unit = uaro.Box([-1], [1])
    problem = uaro.Problem(
        [0, 0], 2, unit, uaro.Box([-1, -1], [1, 1]), step, lambda x, u, w: x[2][0] ** 2
    )
    controller = onboard.Controller(offline.solve(problem), deadline_s=math.inf)
    for w in itertools.product([-1, -0.99, 0.3, 0.99, 1], repeat=2):
        controller.reset()
        u = controller.step([0, 0]).input[0]
        assert controller.step(step([0, 0], u, w)).void is None


@pytest.mark.parametrize(
    "region", [uaro.Box([0.3, 180], [0.5, 220]), uaro.Ellipsoid([0.4, 200], [0.1, 20])]
)
def test_a_disturbance_on_the_edge_of_w_is_not_taken_for_one_outside(region):
    """A culture's yield and its feed's strength both show in the sugar, and hardly elsewhere."""

    def culture(x, u, w):
        born = x[0] * x[1] / (2.5 + 50 * x[1] + 10 * x[1] ** 2)
        sugar = u[0] * (w[1] - x[1]) - born / w[0] - x[0] / 300
        return [born - u[0] * x[0], sugar, x[0] / 250 - u[0] * x[2]]

    x0, dynamics = np.array([1.4, 0.7, 0.1]), uaro.discretise(culture, 10.0, "rk4", 20)
    feed = uaro.Box([2e-4], [3e-4])
    plan = offline.solve(uaro.Problem(x0, 10, feed, region, dynamics, lambda x, u, w: -x[-1][0]))
    controller, evaluator = onboard.Controller(plan, solver=False), Evaluator(plan.model)
    for angle in np.linspace(0, 2 * np.pi, 200):
        v = np.array([np.cos(angle), np.sin(angle)])
        w = region.from_unit(v / np.abs(v).max() if isinstance(region, uaro.Box) else v)
        controller.reset()
        u = controller.step(x0).input
        decision = controller.step(evaluator.step(0, x0[None], u[None], w[None], x0[None])[0])
        assert decision.void is None
