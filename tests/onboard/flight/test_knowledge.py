"""Nothing is flown on knowledge that is old or invalid."""

import itertools

import pytest

from onboard.flight_log import load_flight
from tests.onboard.flight.flights import (
    HAND_BACK,
    LAND,
    PX4_ALTITUDE,
    PX4_LAND,
    PX4_OFFBOARD,
    PX4_POSITION,
    STOCK,
    WITH_PILOT,
    climbed,
    commands_in,
    logged_messages,
)

WRAP_S = 2**32 / 1e3


def written(result):
    """The parameters that were set on PX4, where an integer travels as its bytes."""
    fields = (record["fields"] for record in result.received("PARAM_SET"))
    return {item["param_id"]: round(item["param_value"] / 2**-149) for item in fields}


@pytest.mark.parametrize("autopilot", STOCK)
def test_a_position_that_streams_but_is_not_valid_is_refused(climb, tmp_path, autopilot):
    result = climbed(climb, tmp_path, autopilot, "position-loss@boot+0", wait_s=8.0)
    assert result.flight.outcome == "refused"
    assert "its estimator has no valid position" in result.flight.reason
    assert result.orders() == []
    assert "LOCAL_POSITION_NED" in {m.get_type() for m in logged_messages(result.flight.log)}


def test_px4_is_offered_no_setpoints_while_its_pilot_flies_without_a_position(climb, tmp_path):
    events = ("position-loss@boot+4", "handover@boot+9")
    result = climbed(climb, tmp_path, "px4", *events, words=["--hovering"], arm=False, wait_s=9.0)
    assert "no valid position" in result.flight.reason
    assert result.orders(4.4) == []
    assert result.records("mode")[-1]["mode"] == "Position"


@pytest.mark.parametrize(
    ("autopilot", "words", "command", "mode", "handed_back"),
    [
        ("px4", ["--sticks"], PX4_ALTITUDE, "Altitude", True),
        ("px4", [], PX4_LAND, "Land", True),
        ("ardupilot", [], HAND_BACK["ardupilot"], "LAND", False),  # by its own failsafe
    ],
    ids=["PX4 with sticks", "PX4 without", "ArduPilot"],
)
def test_a_position_that_is_lost_in_flight_ends_our_control_at_once(
    climb, tmp_path, autopilot, words, command, mode, handed_back
):
    result = climbed(climb, tmp_path, autopilot, "position-loss@1", words=words)
    flight, lost_s = result.flight, result.records("event")[0]["time_s"]
    assert (flight.outcome, flight.handed_back) == ("aborted", handed_back)
    assert "its estimator has no valid position" in flight.reason
    assert result.received("SET_ATTITUDE_TARGET")[-1]["time_s"] <= lost_s + 0.25
    assert set(commands_in(result.orders(lost_s))) == {command}
    assert result.records("mode")[-1]["mode"] == mode


def test_px4_on_motion_capture_is_handed_back_to_position(climb, tmp_path):
    words = ["--indoors", "--sticks", *WITH_PILOT, "--param", "COM_OBL_RC_ACT=5"]
    result = climbed(climb, tmp_path, "px4", words=words, arm=False)
    assert (result.flight.guarantee_held, result.flight.handed_back) == (True, True)
    assert written(result) == {"COM_OBL_RC_ACT": 0}
    assert commands_in(result.orders()) == [PX4_POSITION]
    assert (result.records("mode")[-1]["mode"], result.records("failsafe")) == ("Position", [])


@pytest.mark.parametrize(
    ("autopilot", "words", "parameters", "commands"),
    [
        ("px4", ["--sticks"], {}, [PX4_OFFBOARD, 400, PX4_POSITION, LAND]),
        ("px4", [], {"COM_OBL_RC_ACT": 4}, [PX4_OFFBOARD, 400, PX4_LAND]),
        ("ardupilot", [], None, [(176, 1, 4, 0), 400, 22, HAND_BACK["ardupilot"], LAND]),
    ],
    ids=["PX4 with sticks", "PX4 without", "ArduPilot"],
)
def test_arm_flies_indoors(climb, tmp_path, autopilot, words, parameters, commands):
    result = climbed(
        climb, tmp_path, autopilot, words=["--indoors", "--disturbance", "none", *words]
    )
    flight = result.flight
    assert (flight.guarantee_held, flight.handed_back, flight.landed) == (True, True, True)
    assert [c if c[0] == 176 else c[0] for c in commands_in(result.orders())] == commands
    assert parameters is None or written(result) == parameters
    assert result.records("sample")[0]["signals"]["height"] == pytest.approx(2, abs=0.2)
    assert result.records("failsafe") == []
    if autopilot == "px4":
        assert flight.steps[0].time_s >= result.received("SET_ATTITUDE_TARGET")[0]["time_s"] + 1


def test_a_failsafe_is_not_a_confirmation(climb, tmp_path):
    """The link fails as the manoeuvre ends, so that PX4 lands for want of setpoints."""
    words = [*WITH_PILOT, "--param", "COM_OBL_RC_ACT=4"]
    last_step = climbed(climb, tmp_path, "px4", words=words, arm=False).flight.steps[-1]
    event = f"cut:3@boot+{last_step.time_s + 0.51}"
    result = climbed(climb, tmp_path, "px4", event, words=words, arm=False)
    flight = result.flight
    assert (flight.outcome, flight.handed_back, flight.guarantee_held) == ("aborted", False, False)
    assert "flown to its end" in flight.reason and "Land: a failsafe took over" in flight.reason
    assert commands_in(result.orders()) == []


@pytest.mark.parametrize(("autopilot", "lag_s"), [("ardupilot", 0.1), ("px4", 0.1), ("px4", 0.7)])
def test_it_flies_when_every_frame_comes_twice(climb, tmp_path, autopilot, lag_s):
    flight = climbed(climb, tmp_path, autopilot, words=["--duplicate", lag_s]).flight
    assert (flight.outcome, flight.handed_back, flight.landed) == ("completed", True, True)


@pytest.mark.parametrize("rate_hz", [4, 2, 0])
def test_stream_rates_that_a_ground_station_resets_are_restored(climb, tmp_path, rate_hz):
    event = f"stream-rates:{rate_hz}@0.6"
    result = climbed(climb, tmp_path, "ardupilot", event, words=WITH_PILOT, arm=False)
    assert result.flight.guarantee_held
    log = load_flight(result.flight.log)
    assert max(b - a for a, b in itertools.pairwise(log.path_time_s)) <= 0.1
    real_hz = len(log.path_time_s) / (log.path_time_s[-1] - log.path_time_s[0])
    assert log.notes["link"]["state_rate_hz"] == pytest.approx(real_hz, abs=0.7)
    assert log.notes["link"]["state_rate_hz"] < 50


def test_a_rate_that_cannot_be_restored_ends_the_flight(climb, tmp_path):
    events = [f"stream-rates:4@{0.205 + 0.01 * n:.3f}" for n in range(230)]
    result = climbed(climb, tmp_path, "ardupilot", *events, words=WITH_PILOT, arm=False)
    assert (result.flight.outcome, result.flight.handed_back) == ("aborted", True)
    assert "slow state" in result.flight.reason
    assert load_flight(result.flight.log).notes["link"]["state_rate_hz"] < 20


@pytest.mark.parametrize(
    ("autopilot", "wraps_in_s"), [("px4", -60), ("ardupilot", 6), ("generic", 3.5)]
)
def test_it_flies_when_the_autopilots_milliseconds_wrap(climb, tmp_path, autopilot, wraps_in_s):
    words = ["--uptime", WRAP_S - wraps_in_s, *(WITH_PILOT if autopilot in STOCK else [])]
    result = climbed(climb, tmp_path, autopilot, words=words, arm=autopilot not in STOCK)
    assert (result.flight.guarantee_held, result.flight.handed_back) == (True, True)
    first, *_, last = result.flight.steps
    assert (first.time_s < WRAP_S) == (wraps_in_s > 0) and last.time_s > WRAP_S
