"""Every bound that the manual gives is met to 0.5 %. The quadrotor's and the tutorial's are held in
test_built_in_missions.py and tests/hil/test_examples.py."""

import pytest

import offline
import uaro
from tests.conftest import ROOT
from tests.uncertain_problems import climb
from uaro.models import missions

SHORTFALL = 0.005


def meets(bound, published):
    return bound <= published + SHORTFALL * abs(published)


@pytest.mark.parametrize(
    ("name", "parameters", "published"),
    [
        ("corridor-climb", {}, -4.567),
        ("corridor-climb", {"horizon": 20, "step": 0.25}, -19.12),
        pytest.param(
            "corridor-climb", {"horizon": 50, "step": 0.1}, -19.544, marks=pytest.mark.long
        ),
        ("shaft-climb", {}, -3.789),
        ("gate-dash", {}, 1.85**2),
    ],
)
def test_a_built_in_mission(plan_file, name, parameters, published):
    assert meets(uaro.Plan.load(plan_file(name, **parameters)).bound, published)


@pytest.mark.long
def test_the_climb_in_three_dimensions():
    assert meets(offline.solve(climb(20)).bound, -12.824)


@pytest.mark.long
def test_the_example_for_px4():
    problem = missions.load(str(ROOT / "examples/px4_climb.toml")).problem
    assert meets(offline.solve(problem).bound, -2.64)
