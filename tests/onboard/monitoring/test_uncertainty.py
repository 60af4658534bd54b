"""With constants, bias and noise, the bound is about the true state."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest

import offline
import onboard
import uaro
from hil.campaigns.verification import verify
from tests.uncertain_problems import about, climb, drifting, fly_climb
from uaro import Box, Ellipsoid, Polytope


@pytest.fixture(scope="module")
def plan():
    return uaro.Plan.from_bytes(offline.solve(climb(12)).to_bytes())


def controller_of(plan, **options):
    return onboard.Controller(plan, deadline_s=math.inf, **options)


def test_the_climb_reaches_its_published_height(plan):
    assert 0.995 * 5.02 <= -plan.bound <= -plan.optimistic_bound
    assert plan.trajectories.shape[1:] == (13, 9)
    assert plan.scenarios.shape[1:] == (12, 3)


@pytest.mark.parametrize(("solver", "flights"), [(False, 460), (True, 40)])
def test_flights_at_the_corners_of_every_set_break_and_void_nothing(plan, solver, flights):
    controller, rng = controller_of(plan, solver=solver), np.random.default_rng(solver)
    gained = []
    for _ in range(flights):
        xs, decisions, audit = fly_climb(controller, rng)
        assert np.abs(np.r_[xs[:, :2].ravel(), xs[-1, 3:6]]).max() <= 1 + 1e-3
        assert -xs[-1, 2] <= min(decision.bound for decision in decisions) + 1e-3
        assert (decisions[-1].void, audit.void, audit.held) == (None, None, True)
        gained.append(plan.bound - decisions[-1].bound)
    assert np.median(gained) > 0.5 if solver else max(gained) == 0


@pytest.mark.parametrize(
    ("name", "scale", "named"),
    [
        ("w", 3, "a disturbance"),
        ("noise", 3, "noise"),
        ("bias", 6, "a bias"),
        ("start", 6, "a start"),
        ("constants", 4, "constants"),
    ],
)
def test_a_flight_well_outside_one_set_is_void_and_names_it(plan, name, scale, named):
    controller, rng = controller_of(plan, solver=False), np.random.default_rng(0)
    for _ in range(10):
        audit = fly_climb(controller, rng, **{name: scale})[2]
        assert not audit.held
        assert named in audit.void.partition("explained by")[2]


def test_the_last_state_is_part_of_the_fit():
    controller = controller_of(offline.solve(drifting(noise=about([0], [0.1]))))
    inputs = [controller.step([0.0]).input for _ in range(3)]
    reach = float(inputs[-1][0]) + 0.3 + 0.1 + 0.1
    assert controller.audit([0, 0, 0, reach - 0.01], inputs).void is None
    assert "at step 3" in controller.audit([0, 0, 0, reach + 0.01], inputs).void


def test_one_bias_must_explain_the_whole_flight():
    """Each step alone could be a change of bias. The first measurement has shown what it is."""
    controller = controller_of(offline.solve(drifting(bias=about([0], [0.5]))))
    u = controller.step([0.4]).input[0]
    assert copy.copy(controller).step([0.4 + u - 0.29]).void is None
    assert "a disturbance 1.2 times the plan's W" in controller.step([0.4 + u - 0.35]).void


def test_a_pickled_controller_keeps_its_fit(plan):
    controller = controller_of(plan)
    x = plan.trajectories[0]
    controller.step(x[0])
    twin = pickle.loads(pickle.dumps(controller))
    assert np.array_equal(twin.step(x[1]).input, controller.step(x[1]).input)


def test_verify_holds(plan):
    verdict = verify(plan, effort=0.1, workers=1)
    assert verdict.holds
    assert verdict.worst_cost == pytest.approx(plan.bound, abs=0.1)
    assert (verdict.worst_constants.shape, verdict.worst_noise.shape) == ((2,), (12, 9))


GAIN = {"dynamics": lambda x, u, w, p: x + p * u + w, "constants": about([1], [0.5])}


@pytest.mark.parametrize(
    "unknown", [{"noise": about([0], [0.1])}, {"bias": about([0], [0.1])}, GAIN]
)
def test_verify_catches_a_plan_that_was_made_without(unknown):
    naive = offline.solve(drifting(x0=about([0], [1e-3])), budget=1)
    model = drifting(x0=about([0], [1e-3]), **unknown).model
    verdict = verify(dataclasses.replace(naive, model=model), effort=0.2, workers=1)
    assert not verdict.holds
    assert verdict.worst_cost > naive.bound + 0.02


@pytest.mark.parametrize(
    "errors",
    [
        about([0], [0.1]),
        about([0.2], [0.1]),
        Ellipsoid([0], [0.1]),
        Polytope([[1], [-1]], [0.1] * 2),
    ],
)
def test_noise_adds_its_width_to_the_last_disturbances(errors):
    """The last input cancels the measurement, and so leaves its noise: (0.3 + 0.1)²."""
    plan = offline.solve(drifting(noise=errors))
    assert 0.16 <= plan.bound <= 0.16 * 1.01
    assert verify(plan, effort=0.1, workers=1).holds


def test_a_constant_is_one_value_for_the_whole_flight():
    """Its pushes at the two steps cancel. As a disturbance, they would not."""
    steps = [lambda x, u, w, p, sign=sign: x + u + w + sign * p for sign in (1, -1)]
    problem = drifting(horizon=2, dynamics=steps, constants=about([0], [1]))
    assert offline.solve(problem, "ro").bound == pytest.approx(0.6**2, abs=2e-3)


def test_a_running_cost_is_bounded_over_its_uncertain_past():
    problem = drifting(
        horizon=8,
        x0=about([1], [0.2]),
        cost=lambda x, u, w: sum(xk**2 for xk in x) + 0.1 * sum(uk**2 for uk in u),
        disturbances=Ellipsoid([0], [0.3]),
        noise=about([0], [0.1]),
        bias=about([0], [0.05]),
    )
    plan = offline.solve(problem)
    controller, x = controller_of(plan), 1.0
    for _ in range(8):
        decision = controller.step([x])
        x += decision.input[0]
    assert 1.15**2 < decision.bound < plan.bound - 0.5
    assert verify(plan, effort=0.3, workers=1).holds


def test_implicit_dynamics_take_constants_too():
    dynamics = uaro.Implicit(lambda x, y, u, w, p: y + 0.1 * y**3 - x - p * u - w, Box([-5], [5]))
    plan = offline.solve(drifting(dynamics=dynamics, constants=about([1], [0.2]), x0=[0.5]))
    assert 0.088 <= plan.bound <= 0.14
    assert verify(plan, effort=0.1, workers=1).holds


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"noise": [0.1]}, "noise must be a uaro.Box"),
        ({"bias": about([0, 0], [1, 1])}, "bias has 2 entries, and the state 1"),
        ({"constants": Box([0], [math.inf])}, "constants holds an infinity"),
        ({"constants": about([1], [0.1])}, "dynamics failed .* 4 were given"),
        ({"path_constraints": lambda x, u: [x - 1]}, "uaro.discretise"),
        (GAIN | {"constants": about([1] * 96, [0] * 96), "dynamics": lambda x, u, w, p: x}, "96"),
    ],
)
def test_a_wrong_statement_is_refused_by_name(fields, message):
    with pytest.raises(uaro.BadInput, match=message):
        drifting(**fields)
