import dataclasses

import pytest

import offline
import uaro
from offline.bound_words import bound_in_words
from uaro import naming


def lift(height="height", start=0.0, cost=lambda x, u, w: -x[-1][0], **names):
    unit = uaro.Box([-1], [1])
    vehicle = uaro.Vehicle([height], ["specific_thrust"], [1])
    return uaro.Problem(
        [start],
        2,
        unit,
        unit,
        lambda x, u, w: x + u + w / 4,
        cost,
        step_s=1,
        vehicle=vehicle,
        **names,
    )


@pytest.mark.parametrize(
    ("problem", "label"),
    [
        ({"state_names": ["z"]}, "z: height above the start (m)"),
        ({"state_names": ["height"], "start": 2.0}, "height (m)"),
        ({"state_names": ["z_cm"], "height": uaro.Signal("height", scale=100)}, "z_cm"),
        ({"state_names": ["z" * 99]}, "z" * 40 + ": height above the start (m)"),
    ],
)
def test_a_label_has_a_unit_only_where_the_state_is_in_it(problem, label):
    assert naming.state_label(lift(**problem).model, 0) == label


def test_an_input_is_labelled_as_a_state_is():
    assert naming.input_label(lift(input_names=["f"]).model, 0) == "f: specific thrust (m/s²)"


def test_a_cost_is_a_depth_only_if_it_is_the_last_height_in_metres():
    assert naming.cost_is_depth(lift().model)
    assert not naming.cost_is_depth(lift(cost=lambda x, u, w: -x[1][0]).model)
    assert not naming.cost_is_depth(lift(uaro.Signal("height", scale=100)).model)


@pytest.mark.parametrize(
    ("start", "text"),
    [
        (0.0, "-1.4999 (a height of at least 1.499 m above the start)"),
        (2.0, "-1.4999 (a height of at least 1.499 m, from a start at 2 m)"),
    ],
)
def test_the_bound_of_a_users_own_climb_is_told_as_a_height(start, text):
    plan = dataclasses.replace(offline.solve(lift(start=start)), bound=-1.4999)
    assert bound_in_words(plan) == text
