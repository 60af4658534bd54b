import math

import pytest

import uaro


def test_a_wind_allowance_survives_a_file_and_none_leaves_no_trace():
    plain, windy = (uaro.Vehicle(["right", "roll"], ["roll"], [1, 1], a) for a in (None, 2))
    assert set(plain.to_json()) == {"states", "inputs", "tolerance"}
    assert uaro.Vehicle.from_json(plain.to_json()) == plain
    assert uaro.Vehicle.from_json(windy.to_json()).wind_allowance == 2.0


@pytest.mark.parametrize("allowance", [0, -1, math.nan, math.inf, "2", [1, 2]])
def test_a_wind_allowance_is_one_positive_number(allowance):
    with pytest.raises(uaro.BadInput, match="wind_allowance needs one positive number"):
        uaro.Vehicle(["forward"], ["tilt"], [1], wind_allowance=allowance)


@pytest.mark.parametrize("inputs", [["specific_thrust"], ["motor_1", "motor_2"]])
def test_a_wind_allowance_needs_an_angle_to_trim(inputs):
    with pytest.raises(uaro.BadInput, match="needs tilt or roll"):
        uaro.Vehicle(["height"], inputs, [1], wind_allowance=1)
