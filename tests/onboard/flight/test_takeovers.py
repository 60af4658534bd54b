"""Our commands arrive on time, at our vehicle, and never against its pilot or its failsafes."""

import socket

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import FlightOptions, fly
from onboard.flight_log import load_flight
from tests.firmware_bridge.scripted_vehicle import attitude, heartbeat, packed, position
from tests.firmware_bridge.test_link import free_port
from tests.onboard.flight.flights import (
    HAND_BACK,
    LAND,
    PX4_OFFBOARD,
    PX4_POSITION,
    STOCK,
    TCP,
    WITH_PILOT,
    Flown,
    climbed,
    commands_in,
    flown,
    hanging,
    logged_orders,
)

DELAYED = ["--delay", 0.02]


@pytest.fixture(scope="module")
def arrivals_s(climb, tmp_path_factory):
    """When each command reaches PX4 in a flight that nobody disturbs. Lockstep repeats them."""
    result = climbed(climb, tmp_path_factory.mktemp("undisturbed"), "px4", words=DELAYED)
    commands = result.received("COMMAND_LONG")
    return {
        name: next(r["time_s"] for r in commands if wanted.items() <= r["fields"].items())
        for name, wanted in {
            "arm": {"command": 400},
            "offboard": {"command": 176, "param2": 6},
            "hold": {"command": 176, "param2": 4},
            "land": {"command": LAND},
        }.items()
    }


def taken_over(climb, folder, at_s):
    result = climbed(climb, folder, "px4", f"takeover@boot+{at_s:.3f}", words=DELAYED)
    return result, commands_in(result.orders(at_s))


@pytest.mark.parametrize(
    ("command", "before_s"),
    [("arm", 0.05), ("offboard", 0.5), ("offboard", 0.05), ("hold", 0.05), ("land", 0.05)],
)
def test_a_takeover_just_before_a_command_keeps_it_from_being_sent(
    climb, tmp_path, arrivals_s, command, before_s
):
    result, commands = taken_over(climb, tmp_path, arrivals_s[command] - before_s)
    assert (commands, result.records("mode")[-1]["mode"]) == ([], "Position")
    assert not result.flight.landed
    if command != "land":
        assert (result.flight.outcome, result.flight.handed_back) == ("aborted", None)
        assert "mode change to Position" in result.flight.reason


def test_a_takeover_that_crosses_our_request_for_control_gets_its_mode_back(
    climb, tmp_path, arrivals_s
):
    result, commands = taken_over(climb, tmp_path, arrivals_s["offboard"] - 0.01)
    assert (result.flight.outcome, result.flight.steps) == ("aborted", ())
    assert commands == [PX4_OFFBOARD, PX4_POSITION]
    taken, overruled, restored = result.records("mode")[-3:]
    assert [r["mode"] for r in (taken, overruled, restored)] == ["Position", "OFFBOARD", "Position"]
    assert restored["time_s"] - taken["time_s"] < 0.3


def test_a_takeover_that_crosses_the_hand_back_is_reported_and_not_landed(
    climb, tmp_path, arrivals_s
):
    result, commands = taken_over(climb, tmp_path, arrivals_s["hold"] - 0.01)
    assert (result.flight.outcome, result.flight.handed_back) == ("aborted", False)
    assert "Position" in result.flight.reason and "select it again" in result.flight.reason
    assert commands == [HAND_BACK["px4"]]


@pytest.mark.parametrize("autopilot", STOCK)
def test_nothing_that_a_tcp_stall_held_up_overrules_the_pilot(climb, tmp_path, autopilot):
    events = ("stall:4@1", "takeover@3")
    result = climbed(climb, tmp_path, autopilot, *events, words=WITH_PILOT, arm=False, listen=TCP)
    assert (result.flight.outcome, result.flight.handed_back) == ("aborted", None)
    assert commands_in(logged_orders(result.flight.log)) == []
    stalled_s = result.records("event")[1]["time_s"]
    assert result.records("reset") and result.orders(stalled_s + 0.01) == []
    assert result.records("mode")[-1]["mode"] in ("LOITER", "Position")


@pytest.mark.parametrize("autopilot", STOCK)
def test_after_a_tcp_stall_it_calls_again_and_hands_back(climb, tmp_path, autopilot):
    result = climbed(
        climb, tmp_path, autopilot, "stall:4@1", words=WITH_PILOT, arm=False, listen=TCP
    )
    assert (result.flight.outcome, result.flight.handed_back) == ("aborted", True)
    assert result.orders(result.records("event")[1]["time_s"] + 0.01) == [HAND_BACK[autopilot]]


def test_a_take_off_that_a_ground_station_pauses_is_not_landed(climb, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        pauses = [mavlink.MAVLink_set_mode_message(1, 1, 0x3040000)]

        def pause(text):
            if "climbed 1 m" in text and pauses:
                station.sendto(packed(pauses.pop(), 255, 190), station.recvfrom(300)[1])

        link = {"share": (f"udpout:127.0.0.1:{station.getsockname()[1]}",)}
        words = ("corridor-climb", "--autopilot", "px4")
        result = flown(climb, tmp_path, *words, link=link, progress=pause, take_off_m=6)
    assert (result.flight.outcome, result.flight.handed_back) == ("aborted", None)
    assert result.orders(result.received("SET_MODE")[0]["time_s"]) == []


def test_a_new_flight_does_not_end_the_failsafe_that_the_last_one_left(climb, tmp_path):
    words = ("--autopilot", "px4", *WITH_PILOT, "--event", "cut:9@1", "--lockstep")
    options = FlightOptions(configure=True, log=tmp_path, wait_s=6.0)
    with running("corridor-climb", *words) as simulator:
        link = LinkOptions(simulator.url, timeout_s=30)
        first, second = (fly(climb, link, options) for _ in range(2))
    result = Flown(second, simulator.truth())
    assert first.handed_back is False and "a failsafe is flying it" in second.reason
    assert result.orders(result.records("failsafe")[0]["time_s"]) == []


def test_a_second_vehicle_with_our_id_gets_nothing_and_changes_nothing(climb, tmp_path, caplog):
    port = free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as second:

        def intrude(text):
            for message in (heartbeat(), attitude(100), position(100)) * text.startswith("step"):
                second.sendto(packed(message), ("127.0.0.1", port))

        link = {"listen": f"udpout:127.0.0.1:{port}", "progress": intrude}
        result = climbed(climb, tmp_path, "ardupilot", words=WITH_PILOT, arm=False, **link)
        with pytest.raises(BlockingIOError):
            second.recv(1, socket.MSG_DONTWAIT)
        warning = f"127.0.0.1:{second.getsockname()[1]} also sends as system 1"
    assert (result.flight.guarantee_held, result.flight.handed_back) == (True, True)
    assert caplog.text.count(warning) == 1
    assert any(warning in event.text for event in load_flight(result.flight.log).events)


@pytest.mark.parametrize(
    ("action", "mode", "commands"),
    [(1, "RTL", []), (2, "LAND", []), (4, "BRAKE", []), (0, "BRAKE", [HAND_BACK["ardupilot"]])],
)
def test_the_autopilots_own_fence_action_wins(climb, tmp_path, action, mode, commands):
    words = [*WITH_PILOT, "--param", f"FENCE_ACTION={action}", "--delay", 0.01]
    result = climbed(climb, tmp_path, "ardupilot", "fence-breach@1", words=words, arm=False)
    assert "the autopilot's own geofence" in result.flight.reason
    assert (commands_in(result.orders()), result.records("mode")[-1]["mode"]) == (commands, mode)
    assert result.flight.handed_back is (True if commands else None)


def test_the_fallbacks_input_leaves_on_time_while_a_solve_hangs(climb, tmp_path):
    with hanging(climb, steps=[1]) as controller:
        options = {"arm": False, "controller": controller, "deadline_s": 0.5}
        result = climbed(climb, tmp_path, "ardupilot", words=WITH_PILOT, **options)
    flight = result.flight
    assert (flight.guarantee_held, flight.steps[1].source) == (True, "fallback")
    assert result.true_path()[-1][1] >= -flight.bound
    arrivals_s = {}
    for record in result.received("SET_ATTITUDE_TARGET"):
        arrivals_s.setdefault(record["fields"]["time_boot_ms"] / 1e3, record["time_s"])
    for step in flight.steps:
        assert arrivals_s[step.time_s] == pytest.approx(step.time_s, abs=0.0011)
