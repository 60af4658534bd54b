"""`older_plans/` holds one problem as earlier releases planned it. Never rewrite those files."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import onboard
import uaro

FOLDER = Path(__file__).with_name("older_plans")
PLANS = {
    "version_2": (0.170550, False),
    "version_3_proved": (0.170541, True),
    "version_3_noise": (0.179780, True),
}
CORNERS = [[-0.1, -0.1], [-0.1, 0.4], [0.4, -0.1]]


@pytest.mark.parametrize("name", PLANS)
def test_an_older_plan_opens_whole_and_is_saved_with_its_proof(name):
    file = FOLDER / f"{name}.plan"
    plan, written = uaro.Plan.load(file), json.loads(file.read_text())["content"]
    again = uaro.Plan.from_bytes(plan.to_bytes())
    for opened in (plan, again):
        assert (round(opened.bound, 6), opened.proved) == PLANS[name]
        assert opened.policy.to_json() == written["policy"]
        assert sorted(opened.model.disturbances.extremes().round(9).tolist()) == CORNERS
        assert opened.discretisation_error is None


@pytest.mark.parametrize("name", PLANS)
def test_an_older_plan_keeps_its_bound(name):
    plan = uaro.Plan.load(FOLDER / f"{name}.plan")
    controller, noise = onboard.Controller(plan), 0.02 * plan.model.uncertain
    for gusts in itertools.product(np.dot(CORNERS, [1, 0.5]), repeat=3):
        controller.reset()
        x, effort = 1.0, 0.0
        for gust in gusts:
            decision = controller.step([x - noise * np.sign(gust)])
            x, effort = x + decision.input[0] + gust, effort + decision.input[0] ** 2
        assert decision.void is None and x**2 + 0.1 * effort <= plan.bound + 1e-3
