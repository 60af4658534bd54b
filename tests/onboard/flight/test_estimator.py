import math

import pytest

import uaro
from firmware_bridge.frames import Attitude, Plane, Position
from firmware_bridge.telemetry import Telemetry
from onboard.flight.estimator import Estimator, ThrustModel

VEHICLE = uaro.Vehicle(
    ["height", "climb_rate", uaro.Signal("tilt", scale=2.0, offset=1.0)], ["tilt"], [1, 1, 1]
)


def climbing(times_s, kink_s, *, sharp_inputs):
    """Climbs at 4 m/s² until `kink_s`, and then coasts. Attitudes come 7 ms after positions."""
    telemetry = Telemetry()
    for t in times_s:
        pushed_s = min(t, kink_s)
        height = 2 * pushed_s**2 + 4 * pushed_s * (t - pushed_s)
        telemetry.positions.append(Position(t, (0, 0, -height), (0, 0, -4 * pushed_s)))
        telemetry.attitudes.append(Attitude(t + 0.007, 0, -0.1 * (t + 0.007), 0, (0, -0.1, 0)))
    return Estimator(telemetry, VEHICLE, Plane(), ThrustModel(9.81), sharp_inputs=sharp_inputs)


def test_streams_with_their_own_stamps_are_read_at_one_time():
    estimator = climbing([0.96, 0.985, 1.03], math.inf, sharp_inputs=False)
    assert estimator.state(1.0) == pytest.approx([2.0, 4.0, 1.2])


def test_a_sample_whose_frame_was_lost_is_not_blurred_by_the_next_input():
    estimator = climbing([0.96, 0.98, 1.02], 1.0, sharp_inputs=True)
    assert estimator.state(1.0) == pytest.approx([2.0, 4.0, 1.2])


def test_specific_thrust_follows_the_models_lag_between_samples():
    thrust = ThrustModel(9.81)
    thrust.add_step(10.0, 10.5, 13.0, 13.0 - 3.19 * math.exp(-0.5 / 0.1))
    assert thrust.at(10.0) == 9.81
    assert thrust.at(10.1) == pytest.approx(13.0 - 3.19 / math.e)
    thrust.add_step(10.5, 11.0, 6.0, 6.047)
    assert [thrust.at(10.5), thrust.at(11.0)] == pytest.approx([12.9785, 6.047], abs=1e-4)
