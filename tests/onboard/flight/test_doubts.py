"""A flight is not covered against the evidence in its own telemetry."""

import json
import math
from collections import deque
from pathlib import Path

import pytest

import onboard
from firmware_bridge.estimate import Estimate
from firmware_bridge.evidence import Evidence, announces_reset
from firmware_bridge.frames import Position
from hil.report import write_report
from onboard.flight import doubts
from onboard.flight_log import load_flight
from tests.onboard.flight.flights import flown

SHARED_FLIGHTS = Path(__file__).parents[4] / "shared" / "flights"


@pytest.fixture(scope="module")
def fly(shaft_climb, tmp_path_factory):
    controller = onboard.Controller(shaft_climb)

    def fly_through(autopilot, *words):
        words = "shaft-climb", f"--autopilot={autopilot}", "--disturbance=none", *words
        folder = tmp_path_factory.mktemp("flight")
        return flown(shaft_climb, folder, *words, controller=controller, take_off_m=2).flight

    return fly_through


def as_an_older_release_judged_it(folder):
    journal = folder / "flight.jsonl"
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    records = [record for record in records if record.get("key") != "estimate_uncovered"]
    records[-1]["value"]["estimate_covered"] = True
    del records[-1]["value"]["largest_after_end_m"]
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))
    return folder


def warned_before_the_manoeuvre(flight):
    events = load_flight(flight.log).events
    first = [event.text for event in events].index("the manoeuvre starts")
    return " ".join(event.text for event in events[:first] if event.kind == "warning")


@pytest.mark.parametrize(
    ("autopilot", "word", "clause", "in_the_hover"),
    [
        ("ardupilot", "--gps-drift=0.35", "drifted against its own speed by 0.15 m/s", True),
        ("px4", "--event=gps-drift:0.25@0.1", "test ratio reached 0.10", False),
        ("ardupilot", "--event=gps-glitch@boot+8", "flagged a GPS glitch", True),
        ("px4", "--event=gps-glitch:0.3@3", "flagged a GPS glitch", False),
        ("ardupilot", "--event=lane-switch:0.25@1", "reset of 0.25 m", False),
        ("ardupilot", "--event=position-reset:-0.25@1", "reset of 0.25 m", False),
    ],
)
def test_the_autopilots_doubt_is_told_in_time_and_found_again_in_an_old_folder(
    fly, autopilot, word, clause, in_the_hover
):
    flight = fly(autopilot, word)
    assert (flight.outcome, flight.estimate_covered) == ("completed", False)
    assert clause in " ".join(flight.caveats)
    assert (clause in warned_before_the_manoeuvre(flight)) == in_the_hover
    assert clause in write_report(as_an_older_release_judged_it(flight.log)).verdict


def test_a_reset_within_the_plans_room_is_covered_and_an_old_folder_gives_its_stop(fly):
    flight = fly("ardupilot", "--event=lane-switch:0.1@1")
    assert flight.guarantee_held and flight.estimate_covered
    assert write_report(as_an_older_release_judged_it(flight.log)).verdict.endswith(
        " ".join(flight.caveats)
    )


HEADING = math.pi / 2
SPAN = doubts.Span(10.0, 14.0, HEADING, from_hover=True, on_gps=True)


def evidence(east=lambda time_s: 0.0, estimates=(), resets_s=()):
    times_s = [step / 50 for step in range(200, 800)]
    positions = (Position(time_s, (0.0, east(time_s), 0.0), (0.0, 0.0, 0.0)) for time_s in times_s)
    return Evidence(deque(positions), deque(estimates), deque(resets_s))


@pytest.mark.parametrize(
    ("jump_s", "told_s", "counted_m"),
    [(13.9, 14.8, 0.1), (12.0, 12.0, 0.1), (12.0, 13.5, 0.0), (9.5, 10.2, 0.0), (14.1, 14.2, 0.0)],
)
def test_a_reset_counts_if_it_fell_in_the_manoeuvre_however_late_it_was_told(
    shaft_climb, jump_s, told_s, counted_m
):
    heard = evidence(lambda time_s: 0.1 * (time_s > jump_s), resets_s=[told_s])
    resets_m = doubts.resets_m(shaft_climb, heard, SPAN)
    assert resets_m == pytest.approx({"forward": counted_m, "right": 0, "height": 0}, abs=1e-9)


def test_a_rate_that_the_plans_bias_and_room_explain_is_no_drift(shaft_climb):
    """0.08 m/s of bias, and 0.22 m in 4 s."""
    assert doubts.doubt(shaft_climb, evidence(lambda time_s: 0.134 * time_s), SPAN) is None
    assert "forward" in doubts.doubt(shaft_climb, evidence(lambda time_s: 0.136 * time_s), SPAN)


@pytest.mark.parametrize(
    ("name", "fields", "trouble"),
    [
        ("ESTIMATOR_STATUS", {"flags": 831 | 2048}, "flagged its accelerometer as bad"),
        ("ESTIMATOR_STATUS", {"vel_ratio": 1.2}, "rejected a measurement of its speed"),
        ("ESTIMATOR_STATUS", {"pos_horiz_ratio": math.nan}, None),
        (
            "EKF_STATUS_REPORT",
            {"pos_horiz_variance": 1.5},
            "rejected a measurement of its position",
        ),
        ("EKF_STATUS_REPORT", {"flags": 831 | 1024}, None),
    ],
)
def test_each_autopilots_flags_and_ratios_have_their_own_meaning(
    shaft_climb, name, fields, trouble
):
    report = Estimate.of(name, lambda field: fields.get(field, 0), 12.0)
    assert doubts.doubt(shaft_climb, evidence(estimates=[report]), SPAN) == (
        trouble and f"the estimator {trouble}"
    )


@pytest.mark.parametrize(
    ("name", "covered"), [("gps_drift", False), ("after_hand_back", True), ("gusts", True)]
)
def test_flights_on_real_firmware_that_were_all_said_to_be_covered(
    name, covered, uaro_command, tmp_path
):
    if not (folder := SHARED_FLIGHTS / f"arducopter_{name}").is_dir():
        pytest.skip("these flights are not part of the project")
    done = uaro_command("report", folder, "-o", tmp_path / "page.html", "--json")
    assert json.loads(done.stdout)["estimate_covered"] is covered


@pytest.mark.parametrize(
    "text", ["EKF3 lane switch 1", "NavEKF2: lane switch 1", "EKF primary changed:1"]
)
def test_each_of_arducopters_texts_announces_a_reset(text):
    assert announces_reset(text) and not announces_reset("EKF3 IMU0 is using GPS")
