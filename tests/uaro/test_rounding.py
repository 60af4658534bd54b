import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uaro.rounding import promised_height, told_apart


@pytest.mark.parametrize(
    ("bound", "decimals", "text"),
    [
        (-8.379, 2, "8.37"),
        (-0.29, 2, "0.29"),
        (np.float64(-49.5), 3, "49.500"),
        (-4.9999999999999, 2, "4.99"),
        (0.001, 2, "-0.01"),
        (0.0, 2, "0.00"),
        (math.inf, 2, "-inf"),
        (math.nan, 2, "nan"),
    ],
)
def test_a_height_is_rounded_down(bound, decimals, text):
    assert f"{promised_height(bound, decimals):.{decimals}f}" == text


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e6, 1e6))
def test_no_height_promises_more_than_its_bound(bound):
    assert -bound - 0.0011 < promised_height(bound, 3) <= -bound


def test_a_value_just_past_its_limit_does_not_read_as_equal_to_it():
    assert told_apart(1.34, 0.5, 1) == ("1.3", "0.5")
    assert told_apart(0.2293, 0.2291, 3) == ("0.2293", "0.2291")
    assert told_apart(0.25004, 0.25, 3, "g") == ("0.25004", "0.25")
