"""Each move of the search has a cost here whose worst case only that move finds."""

import functools
import itertools

import casadi as ca
import numpy as np
import pytest

from offline.initial import starts
from tests.reference_problems import integrator
from uaro import Box
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.policy import Policy
from uaro.scenario_tree import Branching
from uaro.worst_case import sizes
from uaro.worst_case.closed_loop import ClosedLoop, Flown
from uaro.worst_case.description import Layout

QUICK, THOROUGH = 0, 1.2e6  # as onboard


def worst_found(horizon, cost, work, known=(), resolution=2, seeds=3, **changes):
    """The least that the search finds over several seeds. `cost` reads all w, and then all x."""
    problem = integrator(
        horizon,
        inputs=Box([0], [0]),
        cost=lambda x, u, w: cost(ca.vertcat(*w), ca.vertcat(*x)),
        **changes,
    )
    model, zeros = problem.model.lifted, np.zeros((horizon, 1))
    evaluator = Evaluator(model)
    nominal = starts.open_loop(evaluator, zeros[None])
    usual = sizes.measure(model, starts.jolted(evaluator, nominal), evaluator.outputs)
    unbranched = (Branching(np.zeros((0, 4)), ()),) * (horizon - 1)
    policy = Policy(unbranched, 0, tuple(zeros[:, None]), zeros[:, None], zeros)
    loop = ClosedLoop(Layout(model, resolution), policy, usual, nominal)
    given = nominal + Paths(nominal.xs, nominal.us, np.reshape(known or zeros, (1, horizon, 1)))
    scenarios = loop.layout.scenarios(given)
    found = (loop.search(Flown(policy), scenarios, work, seed) for seed in range(seeds))
    return min(item.table[:, 0].max() for item in found)


def bump(w, centre, width):
    return ca.exp(-ca.sumsqr(w - ca.DM(centre)) / width**2)


def signs(count):
    return np.random.default_rng(0).choice([-1.0, 1.0], count)


def test_a_grid_finds_a_hill_that_no_slope_leads_to():
    found = worst_found(3, lambda w, x: bump(w, [0.52, -0.27, 0.73], 0.1), THOROUGH)
    assert found > 0.95


def test_a_known_hill_is_followed_as_it_moves():
    def cost(w, x):
        return ca.fmax(0.1, bump(w, [0.4, -0.3], 0.03))

    found = worst_found(2, cost, QUICK, known=[0.42, -0.3], resolution=65)
    assert found == pytest.approx(1, abs=1e-3)


def test_a_coarse_grids_edges_are_climbed():
    """All 1,024 corners tie, and one edge rises between its two."""
    corner = signs(9)

    def cost(w, x):
        on_the_edge = ca.fmax(0, ca.dot(w[1:], corner) - 8)
        return ca.sumsqr(w) + 1.2 * on_the_edge * (1 - w[0] ** 2) + 1e-3 * ca.sum1(w[1:])

    exact = 10.2 + 1e-3 * corner.sum()
    assert worst_found(10, cost, THOROUGH) == pytest.approx(exact, abs=1e-4)


def test_the_linear_part_points_to_one_of_a_trillion_corners():
    found = worst_found(40, lambda w, x: ca.dot(w, signs(40)), QUICK)
    assert found == pytest.approx(40)


def test_the_quadratic_model_finds_the_best_of_many_patterns():
    """A spin glass, on dynamics that are too costly to fly many times."""
    bonds = np.triu(np.random.default_rng(1).normal(size=(18, 18)), 1)
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=18)))
    exact = ((corners @ bonds) * corners).sum(axis=1).max()

    def costly(x, u, w):
        return functools.reduce(lambda y, _: ca.sin(y), range(400), x + u + w)

    options = {"known": [1] * 18, "seeds": 10, "dynamics": costly}
    found = worst_found(18, lambda w, x: w.T @ bonds @ w, 4 * THOROUGH, **options)
    assert found == pytest.approx(exact)


def test_multistart_finds_what_only_a_held_disturbance_does():
    found = worst_found(16, lambda w, x: ca.fmax(0, -x[-1] - 12), THOROUGH)
    assert found == pytest.approx(4)


def test_coordinate_search_crosses_a_valley_in_each_step():
    """Each step's slope leads to a hill of 1, and its opposite end has 2."""

    def cost(w, x):
        v = w * signs(30)
        return ca.sum1(v + 3 * ca.fmax(0, -v) ** 3)

    assert worst_found(30, cost, THOROUGH) == pytest.approx(60)


def narrow_push(x, u, w):
    return x + u + 0.8 * ca.exp(-(((w - 0.6 * ca.sin(2 * x + 1)) / 0.004) ** 2))


def test_steering_keeps_up_with_a_peak_that_moves_with_the_state():
    found = worst_found(4, lambda w, x: x[-1], QUICK, resolution=1025, dynamics=narrow_push)
    assert found == pytest.approx(4 * 0.8, abs=1e-4)


def test_next_states_are_tried_that_only_a_peaks_flank_reaches():
    def cost(w, x):
        return x[-1] + bump(x[1], 0.3, 0.05)

    found = worst_found(3, cost, THOROUGH, resolution=1025, dynamics=narrow_push)
    assert found >= 0.3 + 2 * 0.8 + 1
