"""Wind, gusts and the estimate's error, on the wire."""

import numpy as np
import pytest

from hil.simulator.air import Air
from hil.simulator.airframe import ZERO, Motion
from hil.simulator.drift import Drift
from tests.hil.simulator.client import HOVER, Direct, in_control, named


@pytest.mark.parametrize("physics", ["model", "rotorpy"])
def test_a_wind_from_the_east_blows_a_level_vehicle_west_whatever_its_heading(physics):
    options = {"physics": physics, "wind": (4, 90), "heading_degrees": 20}
    client = in_control("px4", settings=["drag=0.33"], **options)
    client.run(1, lambda: client.attitude(HOVER["px4"]))
    position = client.last("LOCAL_POSITION_NED")
    assert position.vy == pytest.approx(-4 * (1 - np.exp(-0.33)), abs=0.1)
    assert abs(position.vx) < 0.05


@pytest.mark.parametrize("physics", ["model", "rotorpy"])
def test_the_autopilots_own_hold_leans_into_the_wind(physics):
    options = {"physics": physics, "wind": (4, 0), "disturbance": "none"}
    client = Direct(autopilot="px4", hovering=True, **options)
    client.run(6)
    assert abs(client.last("LOCAL_POSITION_NED").x) < 0.1
    assert client.last("ATTITUDE").pitch == pytest.approx(-0.135, abs=0.015)


def test_gusts_stay_within_their_speed_and_leave_the_mean():
    air = Air((3.0, 0.0, 0.0), 2.0, np.random.default_rng(0))
    gusts = np.array([air.at(t) for t in np.arange(0, 300, 0.1)]) - (3, 0, 0)
    assert np.abs(gusts).max(axis=0) == pytest.approx([1.9, 1.9, 0.95], abs=0.1)
    assert np.abs(gusts.mean(axis=0)).max() < 0.02


def test_random_gusts_have_their_size_and_time_constant_however_often_they_are_read():
    def gusts(every_s):
        air = Air((3.0, 0.0, 0.0), 1.5, np.random.default_rng(0), gust_time_s=2.0)
        return np.array([air.at(t) for t in np.arange(0, 4000, every_s)]) - (3, 0, 0)

    close = gusts(0.125)
    assert close[::16] == pytest.approx(gusts(2.0))
    assert close.std(axis=0) == pytest.approx([1.5, 1.5, 0.75], rel=0.05)
    correlation = (close[:-16] * close[16:]).mean(axis=0) / close.var(axis=0)
    assert correlation == pytest.approx([np.exp(-1)] * 3, abs=0.04)
    assert abs(np.corrcoef(close.T)[0, 1]) < 0.06


def test_the_estimate_errs_within_three_seconds_as_px4s_median_flight_does():
    still, found = Motion(ZERO, ZERO, ZERO, ZERO, ZERO, 9.81), []
    for seed in range(100):
        drift = Drift(1.0, np.random.default_rng(seed))
        believed = [drift.believed(still, t) for t in np.linspace(0, 3, 13)]
        places = np.array([item.position for item in believed]) - believed[0].position
        errors = np.array([places, [item.velocity for item in believed]])
        steady, rest = np.abs(errors.max(1) + errors.min(1)) / 2, np.ptp(errors, axis=1) / 2
        found.append([*steady.max(axis=1), *rest.max(axis=1)])
    assert np.median(found, axis=0) == pytest.approx([0.07, 0.12, 0.08, 0.17], abs=0.02)


def test_the_error_is_in_the_estimate_and_not_in_the_vehicle_and_is_admitted():
    client = in_control("px4", estimate_error=2.0)
    heard = client.run(3, lambda: client.attitude(HOVER["px4"]))
    assert np.ptp([message.vz for message in named(heard, "LOCAL_POSITION_NED")]) > 0.3
    assert np.ptp([sample["signals"]["climb_rate"] for sample in client.truth("sample")]) < 0.05
    assert client.last("ESTIMATOR_STATUS").pos_vert_accuracy == pytest.approx(0.6)
    assert client.last("ODOMETRY").velocity_covariance[6] == pytest.approx(0.24**2)
    assert client.last("GPS_RAW_INT").h_acc == 594


@pytest.mark.parametrize(
    "word", ["--wind=4", "--wind=-1,0", "--wind=4,nan", "--gust=99", "--estimate-error=-1"]
)
def test_bad_weather_is_bad_input(word, uaro_command):
    result = uaro_command("sim", "corridor-climb", "--listen", "pty", word, timeout=60)
    assert result.returncode == 2 and word.split("=")[0] in result.stderr
