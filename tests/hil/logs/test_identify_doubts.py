"""`identify` uses only valid multirotor flight, says what it left out, and when it cannot tell."""

import dataclasses
import json
import re

import numpy as np
import pytest

from tests.hil.logs.troubled import (
    TROUBLE,
    after_idling,
    as_bin,
    as_tlog,
    as_ulog,
    attitude_of_bin,
    changed,
    shifted,
    wandering,
)
from tests.hil.logs.vehicle import HOVER, TRUE, samples
from tests.onboard.flight_log.tlogs import saved
from uaro.cli import main

WHOLE = range(1000)
MULTIROTOR = "--model", "shaft-climb"


@pytest.fixture
def told(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(log, *words):
        code = main(["identify", str(saved(tmp_path, log)), "-o", "mission.toml", *words])
        return code, capsys.readouterr().out

    return run


@pytest.fixture
def identify(told):
    def run(log, *words, code=0):
        found, text = told(log, *words, "--json")
        assert found == code, text
        return json.loads(text)

    return run


def assert_unharmed(found, reason, seconds):
    assert found["logs"][0]["left_out"][reason] == pytest.approx(seconds, abs=0.25)
    assert {name: found["parameters"][name] for name in TRUE} == pytest.approx(TRUE, rel=0.02)
    assert found["parameters"]["wind"] < 0.1


@pytest.mark.parametrize(
    ("written", "said", "reason"),
    [
        (as_tlog, "no position", "no_position"),
        (as_ulog, "no position", "no_position"),
        (as_bin, "no position", "no_position"),
        (as_bin, "no fix", "no_position"),
        (as_tlog, "glitch", "estimator_fault"),
        (as_tlog, "ArduPilot's glitch", "estimator_fault"),
        (as_ulog, "glitch", "estimator_fault"),
        (as_bin, "glitch", "estimator_fault"),
        (as_tlog, "rejecting", "estimator_fault"),
        (as_ulog, "rejecting", "estimator_fault"),
        (as_bin, "rejecting", "estimator_fault"),
        (as_ulog, "failure", "failure"),
    ],
)
def test_what_the_autopilot_doubts_is_left_out_and_is_no_wind(identify, written, said, reason):
    unnoticed_s = 2 if reason == "estimator_fault" else 0
    flown = wandering(range(TROUBLE[0] - 50 * unnoticed_s, TROUBLE[-1] + 1))
    assert_unharmed(identify(written(flown[:750], said)), reason, unnoticed_s + 3 + 2)


def test_the_two_seconds_before_a_crash_is_declared_are_left_out(identify):
    assert_unharmed(identify(as_bin(wandering(TROUBLE[50:]), "failure")), "failure", 2 + 2)


@pytest.mark.parametrize(
    ("written", "said"),
    [(as_tlog, "reset"), (as_tlog, "lane switch"), (as_ulog, "reset"), (as_bin, "reset")],
)
def test_an_announced_reset_is_left_out_however_small(identify, written, said):
    assert_unharmed(identify(written(shifted(0.2)[:650], said)), "reset", 2)


@pytest.mark.parametrize("said", ["reset", None])
def test_a_reset_of_two_metres_is_no_noise(identify, said):
    found = identify(as_ulog(shifted(2.0), said), *MULTIROTOR)
    assert found["logs"][0]["left_out"]["reset"] == pytest.approx(2, abs=0.1)
    assert found["parameters"]["position_noise"] == [0.11] * 3  # as the mission states it
    assert max(found["parameters"]["wind"]) <= 0.15


@pytest.mark.parametrize("written", [as_tlog, as_ulog, as_bin])
def test_idling_on_the_ground_is_neither_flight_nor_hover(identify, written):
    found = identify(written(after_idling(8)[:900]))
    assert_unharmed(found, "ground", 8 + 1.1)
    assert found["logs"][0]["hover_thrust"] == pytest.approx(HOVER, abs=0.002)


def test_one_attitude_on_its_side_does_not_spoil_the_thrust_after_it(identify):
    records = as_bin(samples()[:650])
    records[records.index(attitude_of_bin(200, samples()[200].angles))] = attitude_of_bin(
        200, [0, np.pi / 2, 0]
    )
    assert identify(records)["parameters"]["wind"] < 0.1


def test_a_velocity_that_the_position_does_not_follow_is_left_out(identify):
    flown = changed(TROUBLE, motion=lambda now: np.add(now.motion, [0, 0, 0, 2, 0, 0]))
    assert_unharmed(identify(as_ulog(flown)), "inconsistent", 3 + 1)


def test_a_failure_that_nothing_announces_is_no_wind_and_the_user_is_told(told):
    code, text = told(as_ulog(wandering(TROUBLE[:50], speed=3)), *MULTIROTOR)
    assert code == 0
    seconds = re.search(r"left out: (.*) s of motion that neither the commands nor a wind", text)
    assert 1 + 2 <= float(seconds[1]) <= 1 + 2 + 2 * 0.25  # with any step that touches it
    assert "the largest gust was 0.0" in text


@pytest.mark.parametrize("model", ["corridor-climb", "shaft-climb"])
def test_a_flight_without_a_position_gives_the_cause_and_no_mission(told, tmp_path, model):
    """An unaided filter holds its position at zero, while its velocity wanders."""
    flown = changed(WHOLE, motion=lambda now: [0, 0, now.motion[2], 0.3, *now.motion[4:]])
    code, text = told(as_bin(flown), "--model", model)
    assert (code, (tmp_path / "mission.toml").exists()) == (1, False)
    assert "left out: 20.0 s without a valid position" in text
    assert "Too little valid flight to tell" in text and "Fly with GPS" in text


def test_a_log_that_is_wild_throughout_gives_no_mission(identify):
    found = identify(as_ulog(wandering(WHOLE, speed=3)), code=1)
    assert found["logs"][0]["left_out"]["unexplained"] > 19
    assert "sound position estimate" in found["remedy"]


def test_a_lull_in_an_estimators_fault_is_not_trusted(identify):
    fault = set(WHOLE) - set(range(400, 530))
    flown = changed(fault, motion=lambda now: np.add(now.motion, [0, 0, 0, 2, 0, 0]))
    assert "Check the GPS" in identify(as_ulog(flown), code=1)["remedy"]


@pytest.mark.parametrize(
    ("log", "kind"),
    [
        (lambda flown: as_tlog(flown, kind=4), "helicopter"),
        (lambda flown: as_tlog(flown, kind=1), "fixed wing"),
        (lambda flown: as_tlog(flown, kind=21), "vtol"),
        (lambda flown: as_ulog(flown, kind=4), "helicopter"),
        (lambda flown: as_ulog(flown, kind=22), "vtol"),
        (lambda flown: as_bin(flown, parameter=("FRAME_CLASS", 6)), "helicopter"),
        (lambda flown: as_bin(flown, parameter=("H_COL_MAX", 1750)), "helicopter"),
    ],
)
def test_other_airframes_are_refused(identify, log, kind):
    error = identify(log(samples()[:50]), code=2)["error"]
    assert f"it is the log of a {kind}" in error and "Give a multicopter's" in error


def test_a_fit_at_its_limit_is_no_measurement(identify):
    """The log has five times the changes of thrust that the vehicle made."""
    flown = [
        dataclasses.replace(now, thrust=HOVER + 5 * (now.thrust - HOVER))
        for now in samples(thrust=0.4)
    ]
    found = identify(as_ulog(flown), *MULTIROTOR)
    assert "ended at its limit of 0.3" in found["undetermined"]["thrust_scale"]
    assert "thrust_scale" not in found["parameters"] | found["standard_errors"]


def test_a_drag_below_zero_is_no_measurement(identify):
    found = identify(as_ulog(samples(drag=-0.09)), "--set", "drag=0.1")
    assert "ended at its limit of 0" in found["undetermined"]["drag"]


def test_no_drag_at_all_is_told_as_a_bound(told):
    text = told(as_ulog(samples(drag=-0.002)))[1]
    assert "too small to measure: the logs show only that it is under 0.00" in text


def test_flights_in_lasting_gusts_give_ranges_that_hold_the_same_drag(identify):
    for seed in range(2):
        flown = samples(wind=0.8, gust_s=3.0, noise=0.02, seed=seed)
        low, high = identify(as_ulog(flown), *MULTIROTOR)["parameters"]["drag"]
        assert low < TRUE["drag"] < high < low + 0.85  # narrower than the mission's own


def test_a_drag_that_differs_by_axis_widens_the_range(identify):
    found = identify(as_ulog(samples(drag=(0.3, 0.3, 0.6))), *MULTIROTOR)
    low, high = found["parameters"]["drag"]
    assert low < 0.3 and high > 0.6
