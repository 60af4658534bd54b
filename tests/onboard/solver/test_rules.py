"""What each rule of the onboard solver gains, on plans that are kept so that only the solver moves.

Each limit lies about half way between the figure with the rule and the figure without it.
"""

import lzma
from pathlib import Path

import numpy as np
import pytest

import uaro
from tests.onboard.kinds import fly
from tests.onboard.test_adopted_policies import WAVY


def kept(name):
    path = Path(__file__).parent / "plans" / f"{name}.plan.xz"
    return uaro.Plan.from_bytes(lzma.decompress(path.read_bytes()))


def promised_heights(plan, flights):
    """The mean at each step."""
    bounds = [decision.bound for decision in fly(plan, flights).decisions]
    return -np.reshape(bounds, (flights, -1)).mean(axis=0)


@pytest.fixture(scope="module")
def tube():
    return promised_heights(kept("climb_10"), 60)


@pytest.fixture(scope="module")
def tree():
    return promised_heights(uaro.Plan.load(WAVY), 80)


def test_steps_are_damped_by_how_far_they_move_the_states(tube):
    assert tube[1] > 18.55


def test_an_answer_that_falls_short_is_moved_part_of_the_way_back(tube):
    assert tube[3] > 19.42


def test_an_answer_that_fails_its_check_gets_a_second(tree):
    assert tree[1] > 37.17


def test_an_input_keeps_the_room_that_its_nonlinear_part_needs():
    assert promised_heights(kept("climb_20"), 20)[5] > 20.2
