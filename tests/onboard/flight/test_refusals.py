"""Nothing is done unasked, and what cannot be flown safely is refused."""

import dataclasses

import pytest

import uaro
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import check_link
from tests.onboard.flight.flights import HAND_BACK, flown

PX4 = ("corridor-climb", "--autopilot", "px4")
ARDUPILOT = ("corridor-climb", "--autopilot", "ardupilot")


@pytest.mark.parametrize(
    ("words", "options", "phrases"),
    [
        (ARDUPILOT, {"configure": False}, ["GUID_OPTIONS is 0 and must be 8", "GUID_TIMEOUT is 3"]),
        (PX4, {"configure": False}, ["COM_OBL_RC_ACT is 0 and must be 5", "--configure"]),
        ((*ARDUPILOT, "--baud", 19200), {}, ["the link is too slow"]),
        ((*PX4, "--delay", 0.2), {}, ["the link is too slow", "round trip of 400 ms"]),
        (PX4, {"fence_above_m": 2.0}, ["beyond --fence-above 2"]),
        (("corridor-climb", "--set", "x0=[0.3,0,0,0,0,9.81]"), {}, ["outside the plan's start"]),
        (("corridor-climb",), {"arm": False, "wait_s": 5.0}, ["it is not armed"]),
    ],
    ids=["ArduPilot", "PX4", "baud", "delay", "fence", "start", "no --arm"],
)
def test_it_refuses_before_it_has_changed_anything(climb, tmp_path, words, options, phrases):
    result = flown(climb, tmp_path, *words, **options)
    assert result.flight.outcome == "refused"
    assert all(phrase in result.flight.reason for phrase in phrases), result.flight.reason
    assert result.orders() == []


@pytest.mark.parametrize("words", [PX4, ARDUPILOT], ids=["PX4", "ArduPilot"])
def test_motor_thrusts_are_refused_on_a_stock_autopilot(quadrotor, tmp_path, words):
    result = flown(quadrotor, tmp_path, *words)
    assert (result.flight.outcome, result.orders()) == ("refused", [])
    assert "motor thrusts" in result.flight.reason


def test_configure_keeps_the_other_option_bits_and_does_not_arm(climb, tmp_path):
    result = flown(climb, tmp_path, *ARDUPILOT, "--param", "GUID_OPTIONS=5", arm=False, wait_s=9.0)
    written = [
        (r["fields"]["param_id"], r["fields"]["param_value"]) for r in result.received("PARAM_SET")
    ]
    assert written == [("GUID_OPTIONS", 13.0), ("GUID_TIMEOUT", 0.5)]
    assert set(result.orders()) == {"PARAM_SET"}
    assert "the pilot has not taken off" in result.flight.reason


def test_arm_does_not_take_a_vehicle_from_its_pilot(climb, tmp_path):
    result = flown(climb, tmp_path, *ARDUPILOT, "--hovering", wait_s=9.0)
    assert "the pilot has not selected GUIDED" in result.flight.reason
    assert set(result.orders()) == {"PARAM_SET"}


def test_a_hover_outside_the_plans_start_is_handed_back_and_landed(climb, tmp_path):
    moving = uaro.Box(*[[0.0, 2.0, 0.0, 0.0, 0.0, 9.81]] * 2)
    plan = dataclasses.replace(climb, model=dataclasses.replace(climb.model, start=moving))
    result = flown(plan, tmp_path, *ARDUPILOT, take_off_m=2)
    assert (result.flight.outcome, result.flight.landed) == ("refused", True)
    assert "outside the plan's start: r_dot is 2 from" in result.flight.reason
    assert "SET_ATTITUDE_TARGET" not in result.orders()
    assert result.orders()[-2:] == [HAND_BACK["ardupilot"], (21, 0, 0, 0)]


def test_checking_a_link_reports_its_rate_and_its_dangers():
    with running(*PX4, "--lockstep", "--delay", 0.01) as simulator:
        report = check_link(LinkOptions(simulator.url, timeout_s=30))
    assert (report.vehicle, report.state_rate_hz, report.round_trip_s) == (
        "PX4, system 1",
        50,
        0.02,
    )
    assert [problem.split()[0] for problem in report.problems] == ["COM_OBL_RC_ACT"]
