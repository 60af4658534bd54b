"""A plan is compared with its differential equation, which these tests solve exactly."""

import math
import re

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import offline
import onboard
import uaro
from offline.commands.plan import describe
from tests.uncertain_problems import about, corner
from uaro.models import MODELS

STEP_S, LAG_S = 0.3, 0.025


def driven(x, u, w, *constants):
    """A cart behind a motor that is twelve times as fast as a step."""
    return [x[1], x[2] + w[0], (u[0] - x[2]) / LAG_S]


def exact_step(x, u, w):
    rates = np.zeros((5, 5))
    rates[0, 1], rates[1, 2], rates[1, 4], rates[2, 2:4] = 1, 1, 1, (-1 / LAG_S, 1 / LAG_S)
    return (linalg.expm(STEP_S * rates) @ np.r_[x, u, w])[:3]


def cart(scheme="rk4", substeps=1, **changes):
    fields = {
        "x0": [0.0, 0.0, 0.0],
        "horizon": 3,
        "inputs": about([0], [2]),
        "disturbances": about([0], [0.2]),
        "dynamics": uaro.discretise(driven, STEP_S, scheme, substeps),
        "cost": lambda x, u, w: -x[-1][0],
        "constraints": lambda x, u, w: [x[-1][1] - 0.25, -x[-1][1] - 0.25],
    }
    return uaro.Problem(**(fields | changes))


@pytest.mark.parametrize("scheme", ["rk4", "explicit-midpoint"])
def test_an_unstable_scheme_is_refused_and_the_substeps_that_it_names_will_do(scheme):
    with pytest.raises(uaro.BadInput, match=r"unstable.*time constant of 0\.025") as refusal:
        offline.solve(cart(scheme))
    substeps = int(re.search(r"substeps=(\d+)", str(refusal.value))[1])
    controller = onboard.Controller(offline.solve(cart(scheme, substeps)), solver=False)
    x = np.zeros(3)
    for _ in range(3):
        x = exact_step(x, controller.step(x).input, 0.2)
    assert 0.2 < x[1] <= 0.251


def test_a_step_that_is_unstable_only_later_is_refused_too():
    fine, coarse = (uaro.discretise(driven, STEP_S, substeps=count) for count in (12, 3))
    with pytest.raises(uaro.BadInput, match="unstable"):
        offline.solve(cart(dynamics=[fine, coarse, fine]))


def test_a_step_that_is_unstable_only_under_inputs_that_the_plan_never_gives_is_planned():
    problem = cart(
        x0=[1.0],
        inputs=uaro.Box([0], [30]),
        disturbances=about([0], [0.02]),
        dynamics=uaro.discretise(lambda x, u, w: w - u * x, 1.0),
        cost=lambda x, u, w: x[-1] + sum(uk**2 for uk in u),
        constraints=None,
    )
    assert offline.solve(problem).discretisation_error < 1e-4


def test_a_step_that_no_substeps_would_mend_is_told_to_be_shorter():
    dynamics = uaro.discretise(lambda x, u, w: (u + w - x) * 1000, 1.0)
    with pytest.raises(uaro.BadInput, match="shorten the step"):
        offline.solve(cart(x0=[0.0], dynamics=dynamics, constraints=None))


@pytest.mark.parametrize(("scheme", "substeps"), [("implicit-midpoint", 1), ("rk4", 6)])
def test_the_printed_error_is_that_of_the_plans_own_steps(scheme, substeps):
    plan = uaro.Plan.from_bytes(offline.solve(cart(scheme, substeps)).to_bytes())
    paths = plan.policy.along(plan.model, plan.trajectories, plan.scenarios)
    misses = [
        np.abs(xs[k + 1] - exact_step(xs[k], us[k], ws[k]))
        for xs, us, ws in zip(paths.xs, paths.us, paths.ws, strict=True)
        for k in range(3)
    ]
    largest = np.max(misses, axis=0)
    assert plan.discretisation_error == pytest.approx(largest, rel=1e-3)
    assert f"Step error   up to {largest[2]:.2g} in x[2]" in "\n".join(describe(plan, 0.0))


def test_a_model_with_no_equation_has_no_such_figure():
    plan = offline.solve(cart(dynamics=lambda x, u, w: [x[0] + x[1], x[1] + u + w, x[2]]))
    assert plan.discretisation_error is None
    assert "Step error" not in "\n".join(describe(plan, 0.0))


def voids_at_the_corners(plan, step, flights):
    model, rng, voids = plan.model, np.random.default_rng(0), []
    controller = onboard.Controller(plan, deadline_s=math.inf)

    def drawn(region):
        return 0.0 if region is None else corner(rng, region)

    for _ in range(flights):
        controller.reset()
        xs, p, bias, w = [drawn(model.start)], drawn(model.constants), drawn(model.bias), None
        seen, inputs, changes = [], [], rng.choice([0.1, 1.0])
        for _ in range(model.horizon):
            seen.append(xs[-1] + bias + drawn(model.noise))
            decision = controller.step(seen[-1])
            w = drawn(model.disturbances) if w is None or rng.random() < changes else w
            inputs.append(decision.input)
            xs.append(step(xs[-1], decision.input, w, p))
        seen.append(xs[-1] + bias + drawn(model.noise))
        voids.append(decision.void or controller.audit(seen, inputs).void)
    return [void for void in voids if void]


def test_shaft_climb_is_not_void_on_its_continuous_equations(plan_file):
    plan, ode = uaro.Plan.load(plan_file("shaft-climb")), MODELS["shaft-climb"].ode

    def step(x, *held):
        return solve_ivp(lambda t, x: ode(x, *held), (0, 0.25), x, rtol=1e-9, atol=1e-10).y[:, -1]

    assert voids_at_the_corners(plan, step, 20) == []
    assert plan.model.disturbances.excess(plan.scenarios).max() == 0


def test_an_error_in_a_state_that_no_set_reaches_is_no_void():
    plan = offline.solve(cart(substeps=8, noise=about([0] * 3, [0.01, 0.01, 0])))
    assert voids_at_the_corners(plan, lambda x, u, w, p: exact_step(x, u, w), 20) == []

    def with_a_weak_motor(x, u, w, p):
        return exact_step(x, 0.99 * u, w)

    assert len(voids_at_the_corners(plan, with_a_weak_motor, 5)) == 5
