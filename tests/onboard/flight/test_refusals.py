"""Nothing is done unasked, and what cannot be flown safely is refused."""

import dataclasses
import socket

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

import uaro
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import check_link
from tests.firmware_bridge.scripted_vehicle import heartbeat, packed
from tests.onboard.flight.flights import HAND_BACK, flown, logged_messages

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


def test_arm_flies_an_arducopter_whose_arming_checks_are_off(climb, tmp_path):
    result = flown(climb, tmp_path, *ARDUPILOT, "--param", "ARMING_CHECK=0", take_off_m=2)
    assert (result.flight.guarantee_held, result.flight.landed) == (True, True)


@pytest.mark.parametrize(
    ("version", "settings", "phrases"),
    [
        ("1.13", ["--param", "COM_OBL_ACT=-1"], ["COM_OBL_ACT is -1 and must be 1"]),
        ("1.13", ["--param", "COM_OBL_ACT=1", "--indoors"], ["COM_OBL_ACT is 1 and must be 0"]),
        ("1.12", [], ["PX4 1.12.0 is not supported", "Use 1.13 to 1.16"]),
        ("1.17", [], ["PX4 1.17.0 is not supported"]),
        ("0.0", [], ["PX4 does not report its version"]),
    ],
)
def test_the_firmwares_version_decides_what_is_checked(version, settings, phrases, caplog):
    words = (*PX4, "--hovering", "--param", "COM_OBL_RC_ACT=4", "--firmware", version, *settings)
    with running(*words, "--lockstep") as simulator:
        problems = check_link(LinkOptions(simulator.url, timeout_s=30)).problems
    told, silent = (problems, caplog.messages) if settings else (caplog.messages, problems)
    assert len(told) == 1 and all(phrase in told[0] for phrase in phrases)
    assert not silent


def test_a_key_that_a_ground_station_installs_reaches_the_vehicle_and_no_log(climb, tmp_path):
    key = bytes(range(101, 133))
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))

        def install(text):
            if text == "step 2 of 5":
                setup = mavlink.MAVLink_setup_signing_message(1, 1, key, 1)
                password = mavlink.MAVLink_wifi_config_ap_message(b"field", key)
                frames = b"".join(packed(m, 255, 190) for m in (setup, password, heartbeat(8, 6)))
                station.sendto(frames, station.recvfrom(300)[1])

        link = {"share": (f"udpout:127.0.0.1:{station.getsockname()[1]}",)}
        result = flown(climb, tmp_path, "corridor-climb", link=link, progress=install)
    assert bytes(result.received("SETUP_SIGNING")[0]["fields"]["secret_key"]) == key
    relayed = [m.get_type() for m in logged_messages(result.flight.log) if m.get_srcSystem() == 255]
    assert relayed == ["HEARTBEAT"]
    logs = {
        file.suffix: file.read_bytes().replace(b" ", b"") for file in result.flight.log.iterdir()
    }
    assert {".tlog", ".mcap"} <= set(logs)
    for spelling in (key, key.hex().encode(), b"101,102,103,104"):
        assert not any(spelling in data for data in logs.values())
