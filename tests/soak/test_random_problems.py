"""A few of the problems that `make soak` tries by the hundred."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import offline
import onboard
from tests.soak.cases import Units, draw_case, plain_units
from tests.soak.plants import draw_weather
from tests.soak.problems import problem
from tests.soak.trials import flown, trial

SEEDS = [0, 3, 10, 16, 23, 29, 34, 37, 38, 39]  # quick ones, which cover each form and kind of set
QUICK = [3, 22, 39]


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_false_is_said_of_a_random_problem(seed):
    result = trial(seed)
    assert (result.faults, result.corner_voids) == ([], 0)
    assert result.flights and result.exported


@pytest.mark.parametrize("seed", [35, 235])
def test_a_random_problem_is_refused_for_a_true_reason(seed):
    result = trial(seed)
    assert (result.outcome, result.faults) == ("refused", [])


def verdicts(case, units):
    """The bound in the case's own units, and whether each of some flights held."""
    plan, rng = offline.solve(problem(case, units)), np.random.default_rng(0)
    controller, held = onboard.Controller(plan, deadline_s=math.inf), []
    for share in (0.9, 0.9, None, None, 6.0, 6.0):
        weather = draw_weather(case, rng)
        if share is not None:
            gusts = draw_weather(case, rng).disturbances - case.disturbances.centre
            weather = dataclasses.replace(
                weather, disturbances=case.disturbances.centre + share * gusts
            )
        _, decisions, audit = flown(controller, case, units, weather)
        held.append((decisions[-1].void is None, audit.held))
    return plan.bound / units.cost, held


@functools.cache
def plain_verdicts(seed):
    return verdicts(draw_case(seed), plain_units(draw_case(seed)))


def powers(count, least, most):
    exponents = st.lists(st.integers(least, most), min_size=count, max_size=count)
    return exponents.map(lambda values: 10.0 ** np.array(values))


@pytest.mark.parametrize("seed", QUICK)
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_bound_and_a_verdict_do_not_move_with_origins_or_units(seed, data):
    case = draw_case(seed)
    nx, nu, nw = case.sizes
    states, inputs, gusts = (data.draw(powers(size, -4, 4)) for size in (nx, nu, nw))
    origins = -1.37e7 / data.draw(powers(nx, 0, 4))
    bound, held = verdicts(case, Units(states, origins, inputs, gusts, 1e3, 1.0, 1.0))
    plain_bound, plain_held = plain_verdicts(seed)
    assert bound == pytest.approx(plain_bound, abs=1e-3)
    assert held == plain_held
    assert {(True, True), (False, False)} <= set(held)
