"""From the last sample until the vehicle stands still."""

import math

import numpy as np
import pytest

from firmware_bridge.frames import Position
from onboard.flight.stop import stop_after
from onboard.flight.verdict import stop_clause
from tests.onboard.flight.flights import HAND_BACK, STOCK, climbed, commands_in, flown


def lean_of(record):
    _, x, y, _ = record["fields"]["q"]
    return 2 * math.asin(math.hypot(x, y))


def swing(last_s=12.0, gap_s=None):
    """East at 1 m/s at 2 s, out to 2/π m, back, and at rest from 6 s on."""
    for step in range(round(last_s * 50)):
        time_s, phase = step / 50, math.pi / 2 * min(max(step / 50 - 2, 0), 3)
        if gap_s is None or not gap_s < time_s < gap_s + 1:
            east, speed = 2 / math.pi * math.sin(phase), math.cos(phase)
            yield Position(time_s, (3.0, 5 + east * (east > 0), -9.0), (0.0, speed, -1.0))


def test_the_stop_is_the_furthest_until_it_has_been_slow_for_a_while():
    assert stop_after(2.0, 0.0, swing()).largest_m == pytest.approx(2 / math.pi)
    assert stop_after(2.0, 0.0, swing(last_s=3.3)) is None  # only at the end of its swing
    assert stop_after(2.0, 0.0, swing(gap_s=2.5)) is None


def test_a_wall_that_is_passed_on_the_way_is_named(shaft_climb):
    stop, last = stop_after(2.0, 0.0, swing()), np.zeros(9)
    assert stop_clause(shaft_climb.model, last, stop).endswith(
        "0.64 m, level, until it stood still"
    )
    last[1] = 1.2
    assert "0.34 m past wall (right ≤ 1.5)" in stop_clause(shaft_climb.model, last, stop)


@pytest.mark.parametrize("autopilot", STOCK)
def test_shaft_climb_ends_level_in_a_wind_and_is_handed_back_leaning_against_it(
    shaft_climb, tmp_path, autopilot
):
    words = "shaft-climb", f"--autopilot={autopilot}", "--wind=2,0"
    result = flown(shaft_climb, tmp_path, *words, take_off_m=2)
    flight, trim_rad = result.flight, math.atan2(2 * 0.575, 9.81)
    assert flight.guarantee_held and flight.estimate_covered and flight.landed
    assert np.abs([step.input[:2] for step in flight.steps[-2:]]).max() <= 0.051  # final_lean
    assert lean_of(result.received("SET_ATTITUDE_TARGET")[-1]) == pytest.approx(trim_rad, abs=0.01)
    assert 0 < flight.largest_after_end_m < 0.15


def test_a_plan_that_ends_leaning_is_levelled_and_stopped_before_it_is_handed_back(climb, tmp_path):
    result = climbed(climb, tmp_path, "ardupilot", words=["--disturbance=none"])
    end_s = result.flight.steps[-1].time_s + 0.5
    *_, last = samples = [s for s in result.records("sample") if s["time_s"] >= end_s - 1e-3]
    assert abs(samples[0]["signals"]["tilt"]) > 0.2
    (braked,) = (record for record in result.records("mode") if record["mode"] == "BRAKE")
    assert 0.3 < braked["time_s"] - end_s <= 2.1
    assert abs(last["signals"]["tilt"]) < 0.15
    went_m = max(abs(s["signals"]["forward"] - samples[0]["signals"]["forward"]) for s in samples)
    assert went_m - 0.01 <= result.flight.largest_after_end_m < went_m + 0.3


@pytest.mark.parametrize("after_s", [0.2, 1.7])
def test_a_pilot_who_takes_over_during_the_stop_keeps_the_vehicle(climb, tmp_path, after_s):
    event = f"takeover@{2.5 + after_s}"
    result = climbed(climb, tmp_path, "ardupilot", event, words=["--disturbance=none"])
    (taken,) = result.records("event")
    assert result.orders(taken["time_s"] + 0.03) == []
    assert (result.flight.largest_after_end_m, result.flight.landed) == (None, False)
    was_handed_back = HAND_BACK["ardupilot"] in commands_in(result.orders())
    assert (was_handed_back, result.flight.outcome == "completed") == (after_s > 1,) * 2
