"""A vehicle whose constants are known reaches `identify` as bytes."""

import json
import math

import numpy as np
import pytest

from hil.identification import response
from tests.hil.logs.vehicle import (
    BOOT_S,
    HOVER,
    TRUE,
    dataflash,
    flight,
    old_dataflash,
    px4_writer,
    ulog,
)
from tests.onboard.flight_log.tlogs import attitudes, saved
from uaro.cli import main
from uaro.models import missions


@pytest.fixture
def identify(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(log, *words):
        path = saved(tmp_path, log) if isinstance(log, list | tuple) else log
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


def test_a_steady_wind_becomes_an_allowance_and_leaves_w_to_the_gusts(identify):
    assert "wind_allowance" not in identify(flight(wind=0.3))[1]["parameters"]
    found = identify(flight(wind=0.3, headwind=1.5))[1]
    assert_recovered(found["parameters"], 0.1)
    assert found["steady_wind"] == pytest.approx(1.5, abs=0.15)
    assert found["largest_disturbance"] == pytest.approx([0.35, 0.35], abs=0.1)
    vehicle = missions.load("mission.toml").problem.model.vehicle
    assert vehicle.wind_allowance == pytest.approx(1.3 * found["steady_wind"], abs=0.01)


def test_anyones_log_gives_ranges_and_keeps_the_errors_that_it_cannot_show(identify):
    found = identify(flight(wind=0.3, noise=0.005), "--model", "gate-dash")[1]["parameters"]
    for name, true in TRUE.items():
        assert found[name][0] <= true <= found[name][1]
        assert np.ptp(found[name]) < np.ptp(missions.load("gate-dash").parameters[name])
    # Every gust is at a corner, and identify takes them to fill their range evenly.
    assert found["wind"] == pytest.approx([1.3 * math.sqrt(3) * 0.3] * 3, abs=0.1)
    assert (found["speed_bias"], found["speed_noise"]) == ([0.08] * 3, [0.12] * 3)
    assert missions.load("mission.toml").name == "gate-dash"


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


def test_batches_of_steps_give_the_same_answer(identify, monkeypatch):
    whole = identify(flight(wind=0.6, noise=0.005))[1]
    monkeypatch.setattr(response, "BATCH_STEPS", 7)
    batched = identify(flight(wind=0.6, noise=0.005))[1]
    assert (batched["parameters"], batched["steps"]) == (whole["parameters"], whole["steps"])
    assert batched["largest_disturbance"] == pytest.approx(whole["largest_disturbance"])


@pytest.mark.parametrize(
    ("log", "source"),
    [
        (ulog, "vehicle_attitude_setpoint"),
        (lambda: ulog(old=True), "vehicle_attitude_setpoint"),
        (dataflash, "GUIA"),
        (lambda: dataflash(ignored_after_s=12), "10.0 s of GUIA"),
    ],
    ids=["px4", "old px4", "ardupilot", "overridden"],
)
def test_an_autopilots_own_log_gives_the_known_vehicle(identify, log, source):
    code, found = identify(log())
    assert (code, source in found["logs"][0]["used"]) == (0, True), found
    assert_recovered(found["parameters"], 0.02)
    assert found["logs"][0]["hover_thrust"] == pytest.approx(HOVER, abs=0.002)


@pytest.mark.parametrize("log", [old_dataflash, lambda: dataflash(climb_rates=True)])
def test_without_thrust_setpoints_ardupilots_targets_serve(identify, log):
    found = identify(log())[1]
    assert "of ATT and CTUN" in found["logs"][0]["used"]
    # These targets change at a sample, and are taken to change half a sample before it.
    late = {"tilt_lag": TRUE["tilt_lag"] + 0.01, "thrust_lag": TRUE["thrust_lag"] + 0.01}
    assert {key: found["parameters"][key] for key in late} == pytest.approx(late, rel=0.05)


def test_a_touchdown_that_the_land_detector_sees_late_is_no_disturbance(identify):
    log, records = px4_writer(), list(ulog())
    ground = log.data("vehicle_local_position", 0, *[0] * 6)[:5]
    last = next(record for record in reversed(records) if record.startswith(ground))
    position = np.frombuffer(last[13:25], "<f4")
    for tick in range(100):  # stopped dead, with the thrust gone
        time_s = BOOT_S + 20 + tick / 50
        records += [
            log.data("vehicle_local_position", time_s, *position, 0, 0, 0),
            log.data("vehicle_attitude", time_s, 1, 0, 0, 0),
            log.data("vehicle_attitude_setpoint", time_s, 1, 0, 0, 0, 0, 0, -0.1),
        ]
    records.append(log.data("vehicle_land_detected", BOOT_S + 21.5, True))
    assert identify(records)[1]["parameters"]["wind"] < 0.1


@pytest.mark.parametrize("log", [ulog, dataflash])
def test_an_autopilots_log_without_setpoints_says_what_to_record(identify, log):
    code, found = identify(log(setpoints=False))
    assert code == 2
    assert "it has no attitude and thrust setpoints. Log with" in found["error"]


@pytest.mark.parametrize(
    ("own", "tlog", "share"),
    [("px4_climb.ulg", "px4_offboard", 0.1), ("arducopter_climb.BIN", "arducopter_guided", 0.3)],
)
def test_real_autopilots_logs_agree_with_their_tlogs(identify, shared_logs, own, tlog, share):
    """They are other flights. ArduCopter's has 3 s of setpoints, at 10 Hz, with one turn."""
    ours, theirs = (
        identify(shared_logs / name, "--set", "step=0.25")[1] for name in (own, f"{tlog}.tlog")
    )
    for name in ("tilt_lag", "thrust_lag"):
        assert ours["parameters"][name] == pytest.approx(theirs["parameters"][name], rel=share)
    # ArduCopter's airframe has a drag of 0.24 v + 0.032 v². Its own log climbs at about 2.7 m/s,
    # much faster than its .tlog, and shows the slope there.
    drag = 0.24 + 2 * 0.032 * 2.7 if own.endswith(".BIN") else theirs["parameters"]["drag"]
    assert ours["parameters"]["drag"] == pytest.approx(drag, rel=0.1)
    assert ours["parameters"]["thrust_scale"] == pytest.approx(1, abs=0.01)
    hovers = [found["logs"][0]["hover_thrust"] for found in (ours, theirs)]
    assert hovers[0] == pytest.approx(hovers[1], rel=0.005)
