"""Every fault: the flight's outcome, and the last command that reached the autopilot."""

import signal

import pytest

import onboard
from tests.onboard.flight.flights import HAND_BACK, STOCK, climbed, logged_orders, logged_summary


def assert_aborted(result, words):
    flight = result.flight
    assert (flight.outcome, flight.guarantee_held, flight.landed) == ("aborted", False, False)
    assert words in flight.reason
    assert logged_summary(flight.log)["reason"] == flight.reason


def assert_handed_back_for_good(orders, autopilot):
    after = orders[orders.index(HAND_BACK[autopilot]) :]
    assert set(after) == {HAND_BACK[autopilot]}


@pytest.mark.parametrize("autopilot", STOCK)
@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("stale:0.7@1", "stale state"),
        ("frozen@1", "stale state"),
        ("position-reset@1", "position reset"),
        ("push:8@0.5", "left the geofence"),
        ("reboot@1", "rebooted"),
    ],
)
def test_a_fault_ends_in_a_hand_back(climb, tmp_path, autopilot, event, words):
    result = climbed(climb, tmp_path, autopilot, event, fence_radius_m=1.0)
    assert_aborted(result, words)
    assert_handed_back_for_good(logged_orders(result.flight.log), autopilot)
    if words != "rebooted":
        assert result.orders()[-1] == HAND_BACK[autopilot]
        assert result.records("mode")[-1]["mode"].lower() in ("brake", "hold")
        last = result.received("SET_ATTITUDE_TARGET")[-1]["fields"]
        assert last["q"] == pytest.approx([1, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("autopilot", STOCK)
def test_when_a_cut_link_returns_the_setpoints_do_not(climb, tmp_path, autopilot):
    result = climbed(climb, tmp_path, autopilot, "cut:3@1")
    assert_aborted(result, "lost link")
    assert set(result.orders(result.records("event")[0]["time_s"])) <= {HAND_BACK[autopilot]}
    assert result.flight.handed_back
    assert result.records("mode")[-1]["mode"].lower() in ("brake", "hold")


@pytest.mark.parametrize("event", ["cut@1", "unplug@1"])
def test_a_link_that_stays_lost_says_that_the_hand_back_is_unconfirmed(climb, tmp_path, event):
    result = climbed(climb, tmp_path, "ardupilot", event)
    assert_aborted(result, "lost link")
    assert result.flight.handed_back is False
    if event == "cut@1":
        assert_handed_back_for_good(logged_orders(result.flight.log), "ardupilot")


@pytest.mark.parametrize("autopilot", [*STOCK, "generic"])
@pytest.mark.parametrize("at_s", [1.3, 2.48])
def test_a_takeover_ends_our_commands_for_good(climb, tmp_path, autopilot, at_s):
    result = climbed(climb, tmp_path, autopilot, f"takeover@{at_s + 0.06 * (autopilot == 'px4')}")
    assert_aborted(result, "mode change")
    taken_s = result.records("event")[0]["time_s"]
    assert set(result.orders(taken_s)) <= {"SET_ATTITUDE_TARGET"}
    assert result.orders(taken_s + 0.15) == []


def test_a_takeover_during_the_take_off_is_respected(climb, tmp_path):
    result = climbed(climb, tmp_path, "ardupilot", "takeover@boot+9.5")
    assert_aborted(result, "mode change to LOITER")
    assert result.orders()[-1][0] == 22


@pytest.mark.parametrize(
    ("number", "autopilot"), [(signal.SIGINT, "px4"), (signal.SIGTERM, "ardupilot")]
)
def test_a_signal_ends_in_a_hand_back(climb, tmp_path, number, autopilot):
    def progress(text):
        if text == "step 3 of 5":
            signal.raise_signal(number)

    before = signal.getsignal(number)
    result = climbed(climb, tmp_path, autopilot, progress=progress)
    assert_aborted(result, f"interrupted by {number.name}")
    assert_handed_back_for_good(result.orders(), autopilot)
    assert signal.getsignal(number) == before


def test_an_exception_ends_in_a_hand_back(climb, tmp_path):
    class Broken(onboard.Controller):
        def step(self, x, w=None, *, deadline_s=None):
            decision = super().step(x, w, deadline_s=deadline_s)
            return decision if decision.step < 2 else 1 / 0

    result = climbed(climb, tmp_path, "px4", controller=Broken(climb))
    assert_aborted(result, "ZeroDivisionError")
    assert_handed_back_for_good(result.orders(), "px4")
    assert len(result.flight.steps) == 2
