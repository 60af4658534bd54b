"""Of equally good policies the gentlest, and a multirotor that ends level with room to stop."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import offline
import onboard
import uaro
from offline.end_state import worst_end
from uaro.modelling.evaluation import Evaluator
from uaro.models import missions
from uaro.resting import resting_input

SHARED_FLIGHTS = Path(__file__).parents[3] / "shared" / "flights"


def with_an_idle_input(horizon, lower=-1.0, upper=5.0):
    """The second input only winds up a state that has a distant limit."""
    return uaro.Problem(
        x0=[0.0, 0.0],
        horizon=horizon,
        inputs=uaro.Box([-2, lower], [2, upper]),
        disturbances=uaro.Box([-1], [1]),
        dynamics=lambda x, u, w: [x[0] + u[0] + w[0], x[1] + u[1]],
        cost=lambda x, u, w: (x[-1][0] - 1) ** 2,
        constraints=lambda x, u, w: [x[-1][1] - 10 * upper * horizon],
    )


def flown_inputs(plan, controller):
    evaluator, x, inputs = Evaluator(plan.model), plan.model.x0, []
    for k in range(plan.model.horizon):
        inputs.append(controller.step(x).input)
        x = evaluator.step(k, x[None], inputs[-1][None], plan.model.disturbances.centre[None])[0]
    return np.array(inputs), x


@pytest.mark.parametrize("horizon", [3, 12])
def test_the_planner_leaves_a_harmless_input_at_rest_at_no_cost(horizon):
    plan = offline.solve(with_an_idle_input(horizon))
    assert plan.bound == pytest.approx(1.0, abs=1e-3)
    inputs, _ = flown_inputs(plan, onboard.Controller(plan, solver=False))
    assert np.abs(inputs[:, 1]).max() < 1e-6


def test_the_solver_puts_a_harmless_input_of_an_older_plan_at_rest(monkeypatch):
    monkeypatch.setattr(offline.planner, "gentlest", lambda reduction, attempt, rest: attempt)
    plan = offline.solve(with_an_idle_input(3))
    assert flown_inputs(plan, onboard.Controller(plan, solver=False))[0][:, 1].min() > 1
    inputs, _ = flown_inputs(plan, onboard.Controller(plan, deadline_s=math.inf))
    assert np.abs(inputs[1:, 1]).max() < 1e-4  # From an exact start, step 0 is the plan's.


def test_a_released_shaft_climb_no_longer_ends_on_its_side():
    if not (path := SHARED_FLIGHTS / "arducopter_after_hand_back" / "flight.plan").is_file():
        pytest.skip("that flight is not part of the project")
    plan = uaro.Plan.load(path)
    assert np.abs(flown_inputs(plan, onboard.Controller(plan, solver=False))[0][-1, :2]).min() > 0.2
    inputs, _ = flown_inputs(plan, onboard.Controller(plan, deadline_s=math.inf))
    assert np.abs(inputs[-2:, :2]).max() < 0.05


@pytest.mark.parametrize(("lower", "upper", "rest"), [(-1, 5, 0), (0, 5, 0), (2, 6, 4)])
def test_rest_is_zero_where_an_input_has_it_and_otherwise_its_middle(lower, upper, rest):
    assert resting_input(with_an_idle_input(1, lower, upper).model).tolist() == [0, rest]


def test_shaft_climb_ends_level_and_with_room_to_stop(plan_file):
    plan = uaro.Plan.load(plan_file("shaft-climb"))
    assert resting_input(plan.model).tolist() == [0, 0, 9.81]
    ends = plan.trajectories[:, -1]
    assert np.abs(ends[:, 6:8]).max() <= 0.1 + 1e-3
    stops = ends[:, :2] + 0.6 * (ends[:, 3:5] + 9.81 * 0.24 * ends[:, [7, 6]])
    assert 1.2 < np.abs(stops).max() <= 1.5 + 1e-3


@pytest.mark.parametrize(("step", "steps"), [(0.25, 2), (0.1, 5)])
def test_the_level_end_is_asked_of_the_commands_which_no_error_of_the_lag_can_break(step, steps):
    model = missions.load("gate-dash", [f"step={step}"]).problem.model
    rows = [1 + i for i, limit in enumerate(model.constraints) if limit.group == "final_lean"]
    xs, us = np.ones((1, model.horizon + 1, model.nx)), np.zeros((1, model.horizon, 3))

    def excess(leaning_at):
        leaning = us.copy()
        leaning[0, leaning_at, 1] = -0.3
        return Evaluator(model).outputs(xs, leaning, us)[0, rows].max()

    assert (excess(-steps), excess(-steps - 1)) == pytest.approx((0.25, -0.05))


def test_plan_states_the_worst_lean_and_speed_at_the_end(uaro_command, tmp_path):
    words = "plan", "corridor-climb", "--set=horizon=3", "--budget=6", "--json"
    said = json.loads(uaro_command(*words, "-o", tmp_path / "a.plan").stdout)
    plan = uaro.Plan.load(tmp_path / "a.plan")
    evaluator, ends = Evaluator(plan.model), []
    controller = onboard.Controller(plan, solver=False)
    for ws in itertools.product(plan.model.disturbances.extremes(), repeat=3):
        controller.reset()
        x = plan.model.x0
        for k, w in enumerate(ws):
            x = evaluator.step(k, x[None], controller.step(x).input[None], w[None])[0]
        ends.append([abs(x[4]), math.hypot(x[1], x[3])])
    found = [said["final_lean_rad"], said["final_speed_m_s"]]
    assert found == pytest.approx(np.max(ends, axis=0), abs=2e-3)


def test_the_worst_end_is_searched_for_beyond_the_plans_own_scenarios(plan_file):
    plan = uaro.Plan.load(plan_file("shaft-climb"))
    own = np.linalg.norm(plan.trajectories[:, -1, 3:6], axis=1).max()
    assert own + 0.05 < worst_end(plan).speed_m_s <= math.sqrt(3) * 1.5
