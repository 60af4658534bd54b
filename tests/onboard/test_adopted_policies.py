"""A policy that is adopted in flight keeps its bound on a grid far finer than its own search's."""

import itertools
import math
from pathlib import Path

import numpy as np

import onboard
import uaro
from uaro.evaluation import Evaluator
from uaro.policy import Policy

# planar-quadrotor under the explicit midpoint rule. It turns fast, so its rows have narrow hills.
WAVY = Path(__file__).with_name("wavy.plan")
GRID = np.array(list(itertools.product(*(np.linspace(-1, 1, side) for side in (21, 21, 5, 5)))))


def worst_outputs(controller, evaluator, xs, us, ws):
    """Of the policy in hand at step 1, over the grid. Step 0 is as flown."""
    held, model = controller._policy, controller.plan.model
    planned = held.plan_policy
    rest = Policy(
        planned.branchings[1:], held.depth, held.levels, planned.gains[1:], planned.reference[1:]
    )
    xs, us, ws = ([np.tile(item, (len(GRID), 1)) for item in part] for part in (xs, us, ws))
    shares = np.ones((len(GRID), 1))
    for j, unit in enumerate(GRID.T):
        ws.append(model.disturbances.from_unit(unit[:, None]))
        us.append(model.inputs.project(rest.unclipped_input(j, xs[-1], shares)))
        xs.append(evaluator.step(j + 1, xs[-1], us[-1], ws[-1]))
        shares = rest.next_shares(j, shares, xs[-1], xs[-2], us[-1], ws[-1])
    return evaluator.outputs(*(np.stack(part, axis=1) for part in (xs, us, ws))).max(axis=0)


def test_a_policy_fitted_to_the_searchs_grid_hides_no_hill_between_its_points():
    plan = uaro.Plan.load(WAVY)
    controller, evaluator = onboard.Controller(plan, deadline_s=math.inf), Evaluator(plan.model)
    x0, bounds = plan.model.x0, []
    for w in plan.model.disturbances.from_unit(np.linspace(-1, 1, 101)[:, None]):
        controller.reset()
        u = controller.step(x0).input
        x1 = evaluator.roots(0, x0, u, w)[0]
        bounds.append(controller.step(x1).bound)
        worst = worst_outputs(controller, evaluator, [x0, x1], [u], [w])
        assert worst[0] <= bounds[-1] + 1e-3
        assert worst[1:].max() <= 1e-3
    assert np.median(bounds) < plan.bound  # most flights adopted a policy
