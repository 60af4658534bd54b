import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import offline
import onboard
import uaro
from hil.campaigns.scouting import _outputs
from hil.campaigns.verification import verify
from onboard.tree_growth import grown
from tests.onboard.kinds import fly
from tests.reference_problems import integrator
from uaro.modelling.evaluation import Evaluator
from uaro.models import CorridorClimb


def outputs_of(plan, ws):
    """By the adversary's numpy, which shares nothing with the search."""
    return _outputs(plan, Evaluator(plan.model), np.tile(plan.model.x0, (len(ws), 1)), ws)


def test_five_steps_come_close_to_the_full_corner_tree(plan_file):
    plan = uaro.Plan.load(plan_file("corridor-climb"))
    assert 0.997 * 4.573 <= -plan.bound <= 4.574
    assert verify(plan, effort=0.1, workers=1).holds


@pytest.mark.long
@pytest.mark.parametrize("seed", [3, 16])
def test_five_steps_get_past_the_shelf_at_4_552_whatever_the_seed(seed):
    plan = offline.solve(CorridorClimb().problem(), seed=seed)
    assert 0.997 * 4.573 <= -plan.bound <= 4.574


@pytest.fixture(scope="module")
def twenty_steps(plan_file):
    return uaro.Plan.load(plan_file("corridor-climb", horizon=20, step=0.25))


def test_a_centimetre_of_error_swings_no_input_across_a_fifth_of_its_range(twenty_steps):
    """At step 2, two pushes have moved three states, so large gains on those could cancel."""
    swings = 0.01 * np.abs(twenty_steps.policy.gains[:, :, [0, 2]]).max(axis=(0, 2))
    limits = twenty_steps.model.inputs
    assert (swings < 0.2 * (limits.upper - limits.lower)).all()


def test_twenty_steps_gain_two_metres_by_solving_in_flight(twenty_steps):
    flights = fly(twenty_steps, 60)
    assert -flights.costs.mean() >= 21.4
    assert max(flights.violation, flights.excess) <= 1e-4


def test_twenty_steps_beat_simple_feedback(twenty_steps):
    plan = twenty_steps
    assert 19.1 <= -plan.bound <= 21.799
    assert verify(plan, effort=0.05, workers=1).holds

    # Tilting costs height either way, so the cost has a hill at many patterns of side wind.
    rng = np.random.default_rng(1)
    ws = np.tile(plan.scenarios[0], (2000, 1, 1))
    ws[:, :, 0] = rng.choice([-0.5, 0.5], (2000, 20))
    for _ in range(20):
        costs = outputs_of(plan, ws)[:, 0]
        assert costs.max() <= plan.bound
        ws = ws[np.argsort(-costs)[:100]].repeat(20, axis=0)
        ws[:, :, 0] *= rng.choice([1, -1], (2000, 20), p=[0.9, 0.1])


def test_the_branching_moves_forward_without_changing_the_control_law():
    plan = offline.solve(integrator(8), budget=30)
    policy = in_hand = plan.policy
    x, shares = np.zeros((1, 1)), np.ones((1, 1))
    for k, w in enumerate(np.random.default_rng(0).uniform(-1, 1, (7, 1, 1))):
        u = policy.unclipped_input(k, x, shares)
        assert in_hand.depth == min(2, 7 - k)
        assert in_hand.unclipped_input(0, x[0], np.ones(1)) == pytest.approx(u[0], abs=1e-12)
        shares = policy.next_shares(k, shares, x + u + w, x, u, w)
        in_hand = grown(plan.model, policy, in_hand.advanced((x + u + w)[0], x[0], u[0], w[0]))
        x = x + u + w


def test_the_corridor_can_be_held_between_samples():
    mission = CorridorClimb(horizon=3, c=0.2, between_samples=True, climb_max=1.6)
    controller = onboard.Controller(
        offline.solve(mission.problem(), budget=10), deadline_s=math.inf
    )

    def flow(_, x, u, w):
        along, up = x[5] * np.sin(x[4]) + w, x[5] * np.cos(x[4]) - 9.81 + 0.5
        return [x[1], along, x[3], up, (u[0] - x[4]) / 0.25, (u[1] - x[5]) / 0.1]

    for winds in itertools.product([-0.5, 0.5], repeat=3):
        controller.reset()
        x = mission.x0
        for w in winds:
            u = controller.step(x).input
            path = solve_ivp(flow, (0, 0.5), x, args=(u, w), max_step=0.01).y
            x = path[:, -1]
            assert np.abs(path[0]).max() <= 0.2
            assert abs(x[3]) <= 1.6 + 1e-2  # five RK4 substeps follow the thrust's lag to this


def test_no_hill_is_left_on_the_edges_between_corners():
    """With long steps, a worst case has one wind inside W and all the others at its corners."""
    plan = offline.solve(CorridorClimb(step=1, c=1).problem(), workers=1)
    ws = np.clip(np.random.default_rng(0).uniform(-1.2, 1.2, (40_000, 5, 2)), -0.5, 0.5)
    outputs = outputs_of(plan, ws)
    assert outputs[:, 0].max() <= plan.bound + 1e-4
    assert outputs[:, 1:].max() <= 1e-4


def test_no_step_adopts_a_policy_that_a_later_step_finds_fault_with(plan_file):
    plan = uaro.Plan.load(plan_file("corridor-climb", horizon=10))
    controller, model = onboard.Controller(plan, deadline_s=math.inf), Evaluator(plan.model)
    for ws in np.sign(np.random.default_rng(0).normal(size=(100, 10, 2))) / 2:
        controller.reset()
        x = plan.model.x0
        for k, w in enumerate(ws):
            decision = controller.step(x)
            (x,) = model.roots(k, x, decision.input, w)
        assert decision.void is None
        assert max(abs(x[0]) - 0.5, abs(x[1]) - 1, abs(x[3]) - 1, -x[2] - decision.bound) <= 1e-4
