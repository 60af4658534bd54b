"""Flights in three dimensions, in wind and on a poor estimate, judged by the simulator's truth."""

import dataclasses
import math

import numpy as np
import pytest

import offline
import onboard
import uaro
from firmware_bridge.frames import Thrust
from hil.report import write_report
from onboard.flight import FlightOptions, accuracy
from onboard.flight.geofence import Geofence
from onboard.flight.wind import Wind
from onboard.flight_log import load_flight
from tests.onboard.flight import shaft
from tests.onboard.flight.flights import HAND_BACK, STOCK, flown

AXES = ("forward", "right", "height")
FOUR_M_S = 4 * 0.33  # m/s², on the simulator's point mass
HANDED_OVER = ("--hovering", "--event", "handover@boot+8")


@pytest.fixture(scope="module")
def controller():
    return onboard.Controller(uaro.Plan.from_bytes(offline.solve(shaft.problem).to_bytes()))


@pytest.fixture(scope="module")
def leaning():
    return onboard.Controller(offline.solve(shaft.climb(shaft.limits_with_a_lean)))


@pytest.fixture
def up_the_shaft(controller, tmp_path):
    def fly(autopilot, *words, arm=False, controller=controller):
        words = (shaft.__file__, "--autopilot", autopilot, "--heading", 30, *words)
        words += HANDED_OVER * (not arm)
        return flown(
            controller.plan, tmp_path, *words, controller=controller, arm=arm, take_off_m=2
        )

    return fly


def true_path(result):
    """Forward, right and up at the samples, from the first."""
    samples = {round(r["time_s"], 3): r["signals"] for r in result.records("sample")}
    times_s = load_flight(result.flight.log).time_s
    path = np.array([[samples[round(t, 3)][axis] for axis in AXES] for t in times_s])
    return path - path[0]


def assert_kept_in_truth(result):
    flight, path = result.flight, true_path(result)
    assert (flight.outcome, flight.void, flight.guarantee_held) == ("completed", None, True)
    assert np.abs(path[:, :2] + shaft.START[:2]).max() <= shaft.HALF_WIDTH_M
    assert path[-1, 2] >= -flight.bound > 2
    assert flight.largest_sideways_m == pytest.approx(np.abs(path[:, 1]).max(), abs=0.02)


@pytest.mark.parametrize("autopilot", STOCK)
def test_roll_tilt_and_thrust_together_do_what_the_model_says(up_the_shaft, leaning, autopilot):
    result = up_the_shaft(autopilot, "--disturbance", "corners", controller=leaning)
    assert_kept_in_truth(result)
    log = load_flight(result.flight.log)
    assert np.abs(log.inputs[:, :2]).min(axis=1).max() > 0.1
    assert log.states[0, 1] == pytest.approx(shaft.START[1], abs=0.005)
    # A wrong thrust convention would show as 0.4 m/s². A sample between two frames costs 0.05.
    drawn = {round(r["time_s"], 3): r["disturbance"] for r in result.records("sample")}
    assert log.disturbances == pytest.approx(
        np.array([drawn[round(t, 3)] for t in log.time_s[:-1]]), abs=0.1
    )


def test_the_generic_profile_flies_in_three_dimensions(up_the_shaft):
    flight = up_the_shaft("generic", "--disturbance", "corners", arm=True).flight
    assert (flight.guarantee_held, flight.steady_wind) == (True, None)


@pytest.mark.parametrize(
    ("autopilot", "bearing", "arm", "blown"),
    [
        ("ardupilot", 30, True, (-1, 0)),
        ("px4", 300, True, (0, 1)),
        ("px4", 165, False, (0.707, -0.707)),
    ],
)
def test_a_steady_wind_beyond_w_is_measured_and_trimmed(
    up_the_shaft, autopilot, bearing, arm, blown
):
    result = up_the_shaft(autopilot, "--wind", f"4,{bearing}", arm=arm)
    assert_kept_in_truth(result)
    assert result.flight.steady_wind == pytest.approx(FOUR_M_S * np.array(blown), abs=0.04)
    log = load_flight(result.flight.log)
    assert np.abs(log.disturbances).max() < 0.25
    assert np.abs(log.summary["residuals"])[:, 6:8].max() < 0.005  # the angles
    assert "angles and thrust count from the trim" in result.flight.caveats[1]


def test_rotorpy_keeps_the_shaft_in_a_gusty_wind(up_the_shaft):
    pytest.importorskip("rotorpy")
    result = up_the_shaft("ardupilot", "--physics", "rotorpy", "--wind", "4,70", "--gust", 1)
    assert_kept_in_truth(result)
    assert math.hypot(*result.flight.steady_wind) > 1


@pytest.mark.parametrize(("autopilot", "arm"), [("ardupilot", True), ("px4", False)])
def test_wind_beyond_the_allowance_is_refused_with_its_size(up_the_shaft, autopilot, arm):
    result = up_the_shaft(autopilot, "--wind", "8,120", arm=arm)
    flight = result.flight
    assert (flight.outcome, flight.steps, flight.handed_back) == ("refused", (), True)
    assert flight.steady_wind == pytest.approx((0, -2 * FOUR_M_S), abs=0.08)
    size = f"{-flight.steady_wind[1]:.2f} m/s²"
    assert (
        f"wind of {size} from the right is beyond the plan's allowance of 2 m/s²" in flight.reason
    )
    assert HAND_BACK[autopilot] in result.orders() and flight.landed == arm


def planar(climb, folder, wind):
    words = ("corridor-climb", "--autopilot", "ardupilot", "--wind", wind, *HANDED_OVER)
    return flown(climb, folder, *words, arm=False)


def test_a_planar_flight_keeps_its_sideways_trim_and_says_that_it_promises_nothing(climb, tmp_path):
    result = planar(climb, tmp_path, "4,90")
    assert result.flight.guarantee_held
    assert np.abs(true_path(result)[:, 1]).max() < 0.1  # Untrimmed, it drifts over a metre.
    assert "planar, and promises nothing about that" in result.flight.caveats[0]
    assert result.flight.estimate_covered is False
    assert "covers neither its tolerance nor the estimate's error" in result.flight.caveats[-2]


def test_a_plan_with_no_allowance_is_flown_untrimmed_in_a_wind_that_its_w_covers(climb, tmp_path):
    result = planar(climb, tmp_path, "1,0")
    assert result.flight.guarantee_held
    assert load_flight(result.flight.log).disturbances[:, 0] == pytest.approx([-0.33] * 5, abs=0.01)


@pytest.mark.parametrize(
    ("wind", "phrase"),
    [
        ("4,0", "from ahead is beyond the plan's W"),
        ("11,270", "from the left is beyond the 3 m/s²"),
    ],
)
def test_a_plan_with_no_allowance_is_refused_a_wind_that_it_cannot_bear(
    climb, tmp_path, wind, phrase
):
    result = planar(climb, tmp_path, wind)
    assert result.flight.outcome == "refused" and phrase in result.flight.reason
    assert "SET_ATTITUDE_TARGET" not in result.orders()


def test_the_trim_fades_with_the_thrust():
    wind = Wind(-3.0, 0.0)
    assert wind.cancelled(Thrust(0.0, 0.0, 9.81)).tilt == pytest.approx(math.atan(3 / 9.81))
    assert wind.cancelled(Thrust(0.0, 0.0, 0.1)).tilt == pytest.approx(math.atan(6 / 9.81))
    assert wind.cancelled(Thrust(0.1, 0.2, 0.0)) == Thrust(0.1, 0.2, 0.0)


def test_a_wind_just_beyond_a_limit_does_not_read_as_equal_to_it():
    assert str(Wind(-3.002, 0.0)) == "3.00 m/s² from ahead"
    assert Wind(-3.002, 0.0).beyond(3) == "3.002 m/s² from ahead"


def test_the_fence_holds_the_plans_reach_sideways_too(controller):
    trajectories = np.zeros_like(controller.plan.trajectories)
    trajectories[0, -1, :2] = 3, -4
    plan = dataclasses.replace(controller.plan, trajectories=trajectories)
    assert Geofence.around(plan, FlightOptions()).radius_m == pytest.approx(1.5 * 5 + 3)


@pytest.mark.parametrize("autopilot", STOCK)
@pytest.mark.parametrize(("error", "covered"), [(0.2, True), (1, False)])
def test_an_estimate_worse_than_the_plans_sets_is_told_before_take_off_and_after(
    up_the_shaft, monkeypatch, autopilot, error, covered
):
    room = accuracy.ErrorRoom([0.05] * 9, [0.05] * 9)
    monkeypatch.setattr(accuracy, "error_room", lambda plan: room)
    words = ("--estimate-error", error, "--disturbance", "none")
    flight = up_the_shaft(autopilot, *words, arm=not covered).flight
    assert (flight.outcome, flight.estimate_covered) == ("completed", covered)
    clause = "may be off by 0.36 m/s, and the plan's noise and bias cover 0.1 m/s"
    texts = [event.text for event in load_flight(flight.log).events]
    warned = [index for index, text in enumerate(texts) if clause in text]
    assert not warned if covered else warned[0] < texts.index("taking off")
    assert (clause in " ".join(flight.caveats)) != covered


def test_the_report_draws_three_views_and_repeats_the_flights_caveats(up_the_shaft):
    flight = up_the_shaft("ardupilot", "--wind", "4,30", "--estimate-error", 0.5).flight
    report = write_report(flight.log)
    assert len(flight.caveats) == 4 and report.verdict.endswith(" ".join(flight.caveats))
    page = report.page.read_text()
    assert all(f">From {view}<" in page for view in ("above", "the side", "behind"))
    assert "planar" not in report.verdict
