"""A policy that is adopted in flight keeps its bound on a grid far finer than its own search's."""

import itertools
import math
from pathlib import Path

import numpy as np

import onboard
import uaro
from uaro.modelling.evaluation import Evaluator

# planar-quadrotor under the explicit midpoint rule. It turns fast, so its rows have narrow hills.
WAVY = Path(__file__).with_name("wavy.plan")


def grid_of(*sides):
    return np.array(list(itertools.product(*(np.linspace(-1, 1, side) for side in sides))))


def worst_outputs(controller, evaluator, grid, xs, us, ws):
    """Of the policy in hand at step 1, over the grid. Step 0 is as flown."""
    rest, model = controller._policy, controller.plan.model
    xs, us, ws = ([np.tile(item, (len(grid), 1)) for item in part] for part in (xs, us, ws))
    shares = np.ones((len(grid), 1))
    for j, unit in enumerate(np.hsplit(grid, model.horizon - 1)):
        ws.append(model.disturbances.from_unit(unit))
        us.append(model.inputs.project(rest.unclipped_input(j, xs[-1], shares)))
        xs.append(evaluator.step(j + 1, xs[-1], us[-1], ws[-1]))
        shares = rest.next_shares(j, shares, xs[-1], xs[-2], us[-1], ws[-1])
    return evaluator.outputs(*(np.stack(part, axis=1) for part in (xs, us, ws))).max(axis=0)


def assert_first_solves_hold(plan, grid, first_units):
    controller, evaluator = onboard.Controller(plan, deadline_s=math.inf), Evaluator(plan.model)
    x0, bounds = plan.model.x0, []
    for w in plan.model.disturbances.from_unit(first_units):
        controller.reset()
        u = controller.step(x0).input
        x1 = evaluator.roots(0, x0, u, w)[0]
        bounds.append(controller.step(x1).bound)
        worst = worst_outputs(controller, evaluator, grid, [x0, x1], [u], [w])
        assert worst[0] <= bounds[-1] + 1e-3
        assert worst[1:].max() <= 1e-3
    assert np.median(bounds) < plan.bound  # most flights adopted a policy


def test_a_policy_fitted_to_the_searchs_grid_hides_no_hill_between_its_points():
    assert_first_solves_hold(uaro.Plan.load(WAVY), grid_of(21, 21, 5, 5), grid_of(101))


def test_a_policy_fitted_to_the_corners_hides_no_hill_on_an_edge(plan_file):
    """Tilting costs lift either way, so the final climb rate is highest in little side wind."""
    plan = uaro.Plan.load(plan_file("corridor-climb"))
    assert_first_solves_hold(plan, grid_of(5, 2, 5, 2, 5, 2, 3, 2), grid_of(7, 7))
