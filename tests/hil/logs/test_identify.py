"""The vehicle here is integrated on its own, in Euler angles, and reaches `identify` as bytes."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.onboard.flight_log.tlogs import Speaker, attitudes, saved
from uaro import missions
from uaro.cli import main

TRUE = {"tilt_lag": 0.18, "thrust_lag": 0.07, "drag": 0.4}
HOVER, YAW = 0.42, 2.0
OFFBOARD, POSITION = 0x60000, 0x30000


def flight(tilt=0.2, thrust=2.5, wind=0.0, noise=0.0, sent=True, ignored_after_s=math.inf):
    """A PX4 that hovers for 3 s and then follows random steps for 17 s."""
    rng, vehicle, client = np.random.default_rng(0), Speaker(), Speaker(1, 191)
    position, velocity = np.array([0, 0, -20.0]), np.zeros(3)
    state = command = np.array([0, 0, 9.81])  # roll, pitch, specific thrust
    lags, w, records = np.array([TRUE["tilt_lag"]] * 2 + [TRUE["thrust_lag"]]), np.zeros(3), []
    for tick in range(1000):
        time_s, boot_ms = tick / 50, 60_000 + 20 * tick
        obeying = time_s < ignored_after_s
        if tick >= 150 and tick % 25 == 0:
            command = np.array([0, 0, 9.81]) + rng.uniform(-1, 1, 3) * [tilt, tilt, thrust]
            w = wind * rng.choice([-1.0, 1.0], 3)
        if tick % 50 == 0:
            records.append(vehicle.beat(time_s, 2, 12, True, OFFBOARD if obeying else POSITION))
        seen = [*position, *(velocity + rng.normal(0, noise, 3))]
        angles = state[:2] + rng.normal(0, noise / 5, 2)
        x, y, z, real = Rotation.from_euler("ZYX", [YAW, command[1], command[0]]).as_quat()
        target = [real, x, y, z], 0, 0, 0, HOVER * command[2] / 9.81
        records += [
            vehicle.local_position_ned(time_s, boot_ms, *seen),
            vehicle.attitude(time_s, boot_ms, *angles, YAW, 0, 0, 0),
            client.set_attitude_target(time_s, 20 * tick, 1, 1, 7, *target)
            if sent
            else vehicle.attitude_target(time_s, boot_ms + 10, 0, *target),
        ]
        goal = command if obeying else np.array([0, 0, 9.81])
        middles = goal + (state - goal) * np.exp(-np.arange(0.001, 0.02, 0.002)[:, None] / lags)
        state = goal + (state - goal) * np.exp(-0.02 / lags)
        turns = Rotation.from_euler("ZYX", np.column_stack([[YAW] * 10, middles[:, 1::-1]]))
        for push in turns.apply([0, 0, -1.0]) * middles[:, 2:]:
            acceleration = push + np.array([0, 0, 9.81]) - TRUE["drag"] * velocity + w
            position = position + 0.002 * velocity + 2e-6 * acceleration
            velocity = velocity + 0.002 * acceleration
    return records


@pytest.fixture
def identify(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(log, *words):
        path = saved(tmp_path, log) if isinstance(log, list) else log
        code = main(["identify", str(path), "-o", "mission.toml", *words, "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


def assert_recovered(parameters, share):
    assert {name: parameters[name] for name in TRUE} == pytest.approx(TRUE, rel=share)


@pytest.mark.parametrize("sent", [True, False], ids=["setpoints", "targets"])
def test_a_known_vehicle_is_recovered_and_the_mission_loads(identify, sent):
    code, found = identify(flight(sent=sent), "--set", "c=2")
    assert code == 0
    assert_recovered(found["parameters"], 0.02)
    assert found["parameters"]["thrust_scale"] == pytest.approx(1, abs=0.005)
    assert found["logs"][0]["hover_thrust"] == pytest.approx(HOVER, abs=0.002)
    assert found["parameters"]["wind"] < 0.1
    assert found["held_out"]["vertical_m_s"] < 0.01 < found["before"]["vertical_m_s"]
    written = missions.load("mission.toml").parameters
    assert written | found["parameters"] | {"c": 2} == written


def test_wind_and_noise_size_w_and_leave_the_lags_alone(identify):
    found = identify(flight(wind=0.6, noise=0.005), "--margin", "0.5", "--each-axis")[1]
    assert_recovered(found["parameters"], 0.1)
    # The mean of 34 random gusts cannot be told from a thrust error, and W must cover both.
    mean_gust = 0.6 / math.sqrt(34)
    assert all(0.6 <= largest < 0.6 + 2 * mean_gust for largest in found["largest_disturbance"])
    wind = 1.5 * np.array(found["largest_disturbance"])
    assert found["parameters"]["wind"] == pytest.approx(wind + 0.005, abs=0.005)


def test_setpoints_that_a_pilot_overrode_are_left_out(identify):
    assert_recovered(identify(flight(ignored_after_s=12.3))[1]["parameters"], 0.02)


def test_a_reboot_splits_a_log_into_two_flights(identify):
    found = identify(flight() * 2)[1]
    assert_recovered(found["parameters"], 0.02)
    assert found["steps"] > 70


def test_a_hover_tells_nothing_and_writes_nothing(identify, tmp_path):
    code, found = identify(flight(tilt=0.002, thrust=0.02, noise=0.005))
    assert (code, found["parameters"]) == (1, {})
    assert "Too little motion" in found["reason"]
    assert not (tmp_path / "mission.toml").exists()


def test_a_straight_climb_keeps_the_tilt_lag_and_says_so(identify):
    found = identify(flight(tilt=0), "--set", "tilt_lag=0.33")[1]
    assert list(found["undetermined"]) == ["tilt_lag"]
    assert "tilt_lag" not in found["parameters"]
    assert missions.load("mission.toml").parameters["tilt_lag"] == 0.33


def test_missing_streams_are_named(identify):
    code, found = identify(attitudes())
    assert code == 2
    assert "no LOCAL_POSITION_NED and no attitude and thrust setpoints" in found["error"]


@pytest.mark.parametrize(
    ("name", "hover", "measured"),
    [
        ("arducopter_guided", 0.364, {"tilt_lag": 0.22, "drag": 0.3}),
        ("px4_offboard", 0.49, {"tilt_lag": 0.16, "drag": 0.9, "thrust_lag": 0.05}),
    ],
)
def test_real_firmware_agrees_with_its_step_responses(identify, shared_logs, name, hover, measured):
    found = identify(shared_logs / f"{name}.tlog")[1]
    assert {key: found["parameters"][key] for key in measured} == pytest.approx(measured, rel=0.3)
    assert found["parameters"]["thrust_lag"] < 0.07
    assert found["parameters"]["thrust_scale"] == pytest.approx(1, abs=0.03)
    assert found["logs"][0]["hover_thrust"] == pytest.approx(hover, rel=0.02)
