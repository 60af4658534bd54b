"""Horizons of hundreds of steps, which are planned with steady gains and proved in one pass."""

import dataclasses
import math

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from tests.reference_problems import integrator
from tests.uncertain_problems import about, drifting, fly_station, station


@pytest.fixture(scope="module")
def plan():
    return uaro.Plan.from_bytes(offline.solve(station(210)).to_bytes())


def test_a_station_is_kept_as_closely_as_the_best_known_steady_gains_keep_it(plan):
    """Those keep within 0.58 m."""
    assert plan.proved
    assert 0.57 <= math.sqrt(plan.bound) <= 0.61


def test_its_flights_hold_and_solve_their_last_steps(plan):
    controller, rng = onboard.Controller(plan, deadline_s=math.inf), np.random.default_rng(0)
    positions, decisions, audit = fly_station(controller, rng)
    assert (decisions[-1].void, audit.held) == (None, True)
    assert np.abs(positions).max() <= 0.65
    assert positions[-1] ** 2 <= decisions[-1].bound < plan.bound / 2
    assert {decision.source for decision in decisions[1:-32]} == {"fallback"}
    assert {decision.source for decision in decisions[-32:]} == {"solver"}


def test_a_bound_that_was_lowered_by_hand_is_refuted(plan):
    assert offline.prove(dataclasses.replace(plan, bound=0.5**2), 60).counterexample is not None


def test_a_path_rides_a_limit_that_is_tightened_by_just_the_excursion():
    """Each step cancels the last disturbance, so the state keeps 1 from its limit of 5."""
    limits = {"inputs": about([0], [4]), "constraints": lambda x, u, w: [xk - 5 for xk in x[1:]]}
    plan = offline.solve(integrator(1000, cost=lambda x, u, w: -x[-1], **limits))
    assert plan.proved
    assert plan.bound == pytest.approx(-3, abs=0.03)


def test_a_limit_that_no_steady_loop_keeps_is_refused_by_name():
    def walls(x, u, w):
        return {"wall": [ca.vertcat(xk - 0.4, -xk - 0.4) for xk in x[1:]]}

    with pytest.raises(uaro.Infeasible, match=r"wall at step .* at most 200 steps") as refusal:
        offline.solve(drifting(horizon=201, noise=about([0], [0.3]), constraints=walls))
    assert refusal.value.violation == pytest.approx(0.2, abs=0.05)


def test_implicit_dynamics_keep_the_shorter_limit():
    implicit = uaro.Implicit(lambda x, y, u, w: y - x - u - w, about([0], [9]))
    with pytest.raises(uaro.BadInput, match="with Implicit dynamics the limit is 200"):
        drifting(horizon=201, dynamics=implicit)
