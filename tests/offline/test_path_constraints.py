"""Path constraints hold between the samples, judged by exact solutions of the equations."""

import dataclasses
import math

import numpy as np
import pytest

import offline
import onboard
import uaro
from hil.campaigns.verification import verify
from tests.uncertain_problems import about


def swing(scheme="rk4", substeps=1, horizon=2, between=True):
    """A mass thrown at a wall at 1, which is to end as far toward it as it can."""
    return uaro.Problem(
        x0=[0.0, 3.0],
        horizon=horizon,
        inputs=about([0], [8]),
        disturbances=about([0], [0.1]),
        dynamics=uaro.discretise(lambda x, u, w: [x[1], u + w], 1.0, scheme, substeps),
        cost=lambda x, u, w: -sum(xk[0] for xk in x),
        constraints=None if between else lambda x, u, w: [xk[0] - 1 for xk in x[1:]],
        path_constraints=(lambda x, u: {"wall": x[0] - 1}) if between else None,
    )


def furthest(plan, ws):
    controller, x, times = (
        onboard.Controller(plan, deadline_s=math.inf),
        plan.model.x0,
        np.linspace(0, 1, 999),
    )
    highest, xs, us = -math.inf, [x], []
    for w in ws:
        us.append(controller.step(x).input)
        push = us[-1][0] + w
        highest = max(highest, (x[0] + x[1] * times + push * times**2 / 2).max())
        xs.append(x := np.array([x[0] + x[1] + push / 2, x[1] + push]))
    return highest, controller.audit(xs, us)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"substeps": 6},
        {"scheme": "implicit-midpoint"},
        {"scheme": "explicit-midpoint", "horizon": 12},
    ],
)
def test_the_path_stays_inside_and_comes_near(options):
    plan = uaro.Plan.from_bytes(offline.solve(swing(**options)).to_bytes())
    rng = np.random.default_rng(0)
    flights = [furthest(plan, rng.choice([-0.1, 0.1], plan.model.horizon)) for _ in range(12)]
    assert 0.95 <= max(highest for highest, _ in flights) <= 1 + 1e-3
    assert all(audit.held for _, audit in flights)
    assert verify(plan, effort=0.1, workers=1).holds


def test_a_plan_for_the_samples_alone_is_caught():
    sampled = offline.solve(swing(between=False))
    model = swing().model
    plan = dataclasses.replace(
        sampled, model=model, output_scales=np.ones(1 + len(model.constraints))
    )
    highest, _ = furthest(sampled, [0.1, 0.1])
    verdict = verify(plan, fallback=True, effort=0.1, workers=1)
    assert highest > 1.1
    assert "wall (x[0] ≤ 1) is broken" in verdict.breach
    assert verdict.worst_violation == pytest.approx(highest - 1, abs=0.05)


def test_an_audit_sees_a_breach_between_the_samples():
    controller = onboard.Controller(offline.solve(swing()))
    audit = controller.audit([[0, 3], [1, -1], [0, -1]], [[-4], [0]])
    assert (audit.void, audit.held) == (None, False)
    assert audit.worst_violation == pytest.approx(0.125, abs=0.04)  # at 0.75 s


def test_a_path_constraint_may_read_the_input():
    """The power u v is highest at a step's end, with the input of that step."""
    problem = uaro.Problem(
        [1.0],
        1,
        about([0], [5]),
        about([0], [0]),
        uaro.discretise(lambda x, u, w: u, 1.0),
        lambda x, u, w: -x[1],
        path_constraints=lambda x, u: [u * x - 2],
    )
    assert offline.solve(problem).bound == pytest.approx(-2, abs=1e-3)
