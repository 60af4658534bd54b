"""What real autopilots, links and companion computers do, beyond a textbook flight."""

import dataclasses
import json
import math
import shlex
import threading

import pytest

import offline
import uaro
from firmware_bridge import LinkOptions
from firmware_bridge.autopilots.ardupilot import ArduPilot
from hil.simulator import running
from onboard.bundle.packing import TEMPLATES
from onboard.flight import FlightOptions, check_link, fly
from onboard.flight.lean import greatest_lean_rad
from onboard.flight_log import load_flight
from tests.onboard.flight.flights import (
    HAND_BACK,
    LAND,
    PX4_ALTITUDE,
    PX4_OFFBOARD,
    PX4_POSITION,
    WITH_PILOT,
    Flown,
    climbed,
    commands_in,
    flown,
)
from uaro.models import MODELS, missions

ARM = 400


def warnings_of(flight, before):
    events = load_flight(flight.log).events
    until = next((i for i, event in enumerate(events) if event.text == before), len(events))
    return " ".join(event.text for event in events[:until] if event.kind == "warning")


def test_the_whole_lean_is_of_both_angles_and_the_trim_at_the_least_thrust():
    level, up = 6 * math.sin(math.acos(math.cos(0.3) ** 2)) + 2, 6 * math.cos(0.3) ** 2
    model = MODELS["shaft-climb"]().problem().model
    assert greatest_lean_rad(model) == pytest.approx(math.atan2(level, up), abs=1e-3)


@pytest.mark.parametrize(
    ("autopilot", "setting", "warning"),
    [
        (
            "ardupilot",
            "ANGLE_MAX=1500",
            "may lean 20.1°, the trim against the wind included, and ANGLE_MAX is 15°",
        ),
        ("px4", "MPC_TILTMAX_AIR=19", "MPC_TILTMAX_AIR is 19°"),
        ("px4", "MPC_TILTMAX_AIR=21", ""),
        ("ardupilot", "ARMING_CHECK=0", "ARMING_CHECK is 0, so ArduPilot skips pre-arm checks"),
    ],
)
def test_a_limit_that_the_plan_may_pass_is_told_before_the_take_off(
    climb, tmp_path, autopilot, setting, warning
):
    flight = climbed(climb, tmp_path, autopilot, words=[f"--param={setting}"]).flight
    told = warnings_of(flight, before="taking off")
    assert flight.outcome == "completed" and (warning in told if warning else not told)


def test_skipped_checks_are_told_under_their_newer_name_too(climb, tmp_path, monkeypatch):
    newer = {"ARMING_SKIPCHK": ArduPilot.skips_checks.meanings["ARMING_SKIPCHK"]}
    monkeypatch.setattr(ArduPilot, "skips_checks", type(ArduPilot.skips_checks)(newer))
    flight = climbed(climb, tmp_path, "ardupilot", words=["--param=ARMING_SKIPCHK=-1"]).flight
    assert flight.landed and "ARMING_SKIPCHK is -1" in warnings_of(flight, before="taking off")


def test_a_blocked_brake_and_a_filtered_thrust_are_refused_or_mended(climb, tmp_path):
    words = ["--param=FLTMODE_GCSBLOCK=4097", "--param=PILOT_THR_FILT=2"]
    refused = climbed(climb, tmp_path, "ardupilot", words=words, configure=False)
    assert "FLTMODE_GCSBLOCK is 4097 and must be 1: it forbids BRAKE" in refused.flight.reason
    assert "PILOT_THR_FILT is 2 and must be 0" in refused.flight.reason
    assert refused.orders() == []
    mended = climbed(climb, tmp_path, "ardupilot", words=words)
    written = {
        r["fields"]["param_id"]: r["fields"]["param_value"] for r in mended.received("PARAM_SET")
    }
    assert (written["FLTMODE_GCSBLOCK"], written["PILOT_THR_FILT"]) == (1, 0)
    assert mended.flight.handed_back


def test_arducopter_4_1_is_refused_before_anything_is_sent_and_the_doctor_says_so(climb, tmp_path):
    result = climbed(climb, tmp_path, "ardupilot", words=["--firmware=4.1"])
    assert (result.flight.outcome, result.orders()) == ("refused", [])
    assert "does not send ATTITUDE_TARGET" in result.flight.reason
    with running("corridor-climb", "--autopilot=ardupilot", "--firmware=4.1", "--lockstep") as sim:
        assert result.flight.reason in check_link(LinkOptions(sim.url, timeout_s=30)).problems


@pytest.mark.parametrize("version", ["1.13", "1.15"])
def test_an_older_px4_on_motion_capture_is_known_to_be_indoors(climb, tmp_path, version):
    words = [f"--firmware={version}", "--indoors", "--sticks"]
    result = climbed(climb, tmp_path, "px4", words=words)
    assert result.flight.guarantee_held and result.flight.landed
    assert result.received("PARAM_SET") == []  # Position, its default, is the safe failsafe here
    assert commands_in(result.orders())[0] == PX4_OFFBOARD


@pytest.mark.parametrize(
    ("words", "event", "mode"),
    [
        ([], "clipping", HAND_BACK["px4"]),
        (["--indoors", "--sticks"], "clipping", PX4_POSITION),
        (["--sticks"], "position-loss", PX4_ALTITUDE),
    ],
)
def test_an_older_px4_is_handed_back_in_the_best_mode_that_it_really_has(
    climb, tmp_path, words, event, mode
):
    result = climbed(climb, tmp_path, "px4", f"{event}@1.5", words=["--firmware=1.14", *words])
    assert result.flight.reason.startswith("invalid state") and result.flight.handed_back
    assert commands_in(result.orders())[-1] == mode


def test_px4_flies_on_from_a_take_off_that_it_ended_short(climb, tmp_path):
    words = "corridor-climb", "--autopilot=px4", "--param=NAV_MC_ALT_RAD=0.8"
    result = flown(climb, tmp_path, *words, take_off_m=3)
    assert result.records("sample")[0]["signals"]["height"] == pytest.approx(2.2, abs=0.1)
    assert result.flight.guarantee_held and result.flight.landed


DESCENT = """
import uaro
problem = uaro.Problem(
    x0=uaro.Box([0, -0.1], [0, 0.1]),
    horizon=4,
    inputs=uaro.Box([7.0], [13.0]),
    disturbances=uaro.Box([-0.1], [0.1]),
    dynamics=uaro.discretise(lambda x, u, w: [x[1], u[0] - 9.81 + w[0]], 0.5, "rk4"),
    cost=lambda x, u, w: x[-1][0],
    constraints=lambda x, u, w: [-1.5 - s[0] for s in x] + [x[-1][1] - 0.2, -x[-1][1] - 0.2],
    vehicle=uaro.Vehicle(["height", "climb_rate"], ["specific_thrust"], [0.1, 0.15]),
)
"""


def test_a_descent_needs_only_the_clearance_of_its_own_worst_case(tmp_path):
    mission = tmp_path / "descent.py"
    mission.write_text(DESCENT)
    plan = offline.solve(missions.load(str(mission)).problem)

    def descend(take_off_m, *words):
        return flown(plan, tmp_path, mission, "--disturbance=none", *words, take_off_m=take_off_m)

    precise = descend(2.0, "--autopilot=ardupilot")
    assert precise.flight.outcome == "completed" and precise.flight.landed
    assert 0.4 < min(record["signals"]["height"] for record in precise.records("sample")) < 0.65
    low = descend(1.55, "--autopilot=ardupilot")
    assert "the take-off to 1.55 m is too low" in low.flight.reason
    assert ARM not in [order[0] for order in commands_in(low.orders())]
    short = descend(2.0, "--autopilot=px4", "--param=NAV_MC_ALT_RAD=0.8")
    assert "the take-off to 2 m ended at 1.2 m, and is too low" in short.flight.reason
    assert commands_in(short.orders())[-1][0] == LAND and short.flight.landed


def test_a_void_after_a_short_cut_names_the_link(climb, tmp_path):
    words = ["--disturbance=none"]
    flight = climbed(climb, tmp_path, "ardupilot", "cut:0.4@1.45", words=words).flight
    assert flight.outcome == "completed"
    assert flight.void.startswith("the link was down for 0.4")


def test_an_autopilot_that_runs_fast_is_named_before_the_flight_and_in_a_void(climb, tmp_path):
    words = "corridor-climb", "--autopilot=ardupilot", "--speedup=3", "--disturbance-scale=4"
    with running(*words, "--disturbance=corners") as simulator:
        options = FlightOptions(True, True, tmp_path, take_off_m=2, stale_s=5, fence_radius_m=99)
        flight = fly(climb, LinkOptions(simulator.url, timeout_s=30), options)
    assert "times as fast as ours" in warnings_of(flight, before="taking off")
    assert flight.void.startswith("the autopilot's clock runs")


def service_flags():
    lines = (TEMPLATES / "uaro-fly.service").read_text().splitlines()
    (start,) = (shlex.split(line) for line in lines if line.startswith("ExecStart="))
    return start[1:]


@pytest.mark.parametrize("again", [False, True])
def test_the_service_waits_for_a_late_port_and_for_a_fresh_hand_over(
    plan_file, uaro_command, tmp_path, again
):
    """The vehicle is in GUIDED from the start, as after a brown-out in mid-manoeuvre."""
    events = ["handover@boot+0", *["takeover@boot+12", "handover@boot+14"] * again]
    words = "--autopilot=ardupilot", *WITH_PILOT[:1], "--param=GUID_OPTIONS=8", "--lockstep"
    words += "--param=GUID_TIMEOUT=0.5", *(f"--event={event}" for event in events)
    with running("corridor-climb", *words) as simulator:
        port = tmp_path / "ttyACM0"
        threading.Timer(3.0, port.symlink_to, [simulator.url]).start()
        ours = "--connect", port, "--log", tmp_path, "--wait", 20, "--json"
        done = uaro_command("fly", plan_file("corridor-climb"), *service_flags(), *ours)
    flight, result = json.loads(done.stdout), Flown(None, simulator.truth())
    assert flight["outcome"] == ("completed" if again else "refused")
    assert [
        record for record in result.received("SET_ATTITUDE_TARGET") if record["time_s"] < 14
    ] == []
    assert again or "it was in GUIDED already" in flight["reason"]


def test_a_service_may_not_arm():
    with pytest.raises(uaro.BadInput, match="after every power cut"):
        dataclasses.replace(FlightOptions(arm=True), at_boot=True)
