"""Bounds against dynamic programming, and each decision against an exhaustive adversary."""

import functools
import itertools
import math

import numpy as np
import pytest

import offline
import onboard
from tests.hil import one_state

PROBLEMS = ["INTERIOR", "PEAK_IN_DYNAMICS", "PEAK_IN_COST", "PEAK_UNDER_A_CEILING"]
TOLERANCE = 1e-3


@functools.cache
def planned(name):
    return offline.solve(getattr(one_state, name).problem())


def test_the_grid_finds_known_values():
    assert one_state.INTERIOR.value() == pytest.approx(1.41146, abs=1e-4)
    integrator = one_state.OneState(0.0, 2, lambda m, x, u, w: x + u + w, lambda m, x, u, w: 0)
    assert integrator.value() == pytest.approx(1.0, abs=TOLERANCE)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_is_the_value_of_the_game(name):
    assert planned(name).bound == pytest.approx(getattr(one_state, name).value(), abs=TOLERANCE)


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_decisions_bound_holds_against_the_exact_adversary(name):
    """The adversary knows where the peak is, and takes it, its flanks, or a point of a grid."""
    problem, plan = getattr(one_state, name), planned(name)
    controller = onboard.Controller(plan, deadline_s=math.inf)
    grid = [*np.linspace(-1, 1, 7), -math.pi / 6, math.pi / 6]
    offsets = [0.0, 0.002, -0.02, 0.04]
    choices = [lambda x, w=w: w for w in grid]
    choices += [lambda x, d=d: one_state.peak_position(np, x) + d for d in offsets]
    every_w = np.linspace(-1, 1, 8001)

    for chosen in itertools.product(choices, repeat=problem.horizon - 1):
        controller.reset()
        x, w, cost, bounds = problem.x0, None, 0.0, [plan.bound]
        for choose in (*chosen, lambda x: every_w):
            decision = controller.step([x], w=None if w is None else [w])
            bounds.append(decision.bound)
            u, w = decision.input[0], choose(x)
            cost += problem.stage(np, x, u, w)
            x = problem.step(np, x, u, w)
            assert np.max(x) <= (problem.ceiling or math.inf) + TOLERANCE
        assert np.max(cost + problem.final(np, x)) <= min(bounds) + TOLERANCE
        assert np.diff(bounds).max() <= TOLERANCE
