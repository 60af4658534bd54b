"""Routes flown over MAVLink against the simulator."""

import dataclasses
import math

import numpy as np
import pytest

import offline
from firmware_bridge.frames import Plane
from hil.simulator.frames import euler
from tests.onboard.flight.flights import HAND_BACK, STOCK, WITH_PILOT, commands_in, flown
from tests.route.examples import IDENTIFIED, at, degrees, order, qgc_plan
from uaro.models import missions


@pytest.fixture
def fly(plan, route_files, tmp_path):
    def run(autopilot, *words, **options):
        return flown(plan, tmp_path, route_files[0], "--autopilot", autopilot, *words, **options)

    return run


def true_places(result, heading_rad=0.0):
    cos, sin, start_s = math.cos(heading_rad), math.sin(heading_rad), result.flight.steps[0].time_s
    rows = [record["signals"] for record in result.records("sample") if record["time_s"] >= start_s]
    places = [(r["forward"], r["right"], r["height"]) for r in rows[: len(result.flight.steps)]]
    return places @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def test_a_thrust_vector_becomes_the_lean_that_gives_it_at_any_heading():
    thrust = Plane(heading_rad=math.pi / 2).thrust(0.0, 9.81, 0.0)
    assert dataclasses.astuple(thrust) == pytest.approx((math.pi / 4, 0, 9.81 * math.sqrt(2)))
    thrust = Plane(heading_rad=math.pi / 2).thrust(3.0, 0.0, -5.81)
    assert dataclasses.astuple(thrust) == pytest.approx((0, -math.atan2(3, 4), 5))


@pytest.mark.parametrize("autopilot", ["generic", *STOCK])
def test_the_route_stays_where_it_is_whichever_way_the_vehicle_points(plan, fly, autopilot):
    result = fly(autopilot, "--heading", 75, "--wind", "2,135", "--disturbance-scale", 0.5)
    flight, places = result.flight, true_places(result, math.radians(75))
    assert (flight.outcome, flight.guarantee_held, flight.estimate_covered) == (
        "completed",
        True,
        True,
    )
    assert np.hypot(*(places - plan.route.places[:-1])[:, :2].T).max() < 0.7
    clearance_m = np.hypot(*(places[:, :2] - [5, 1.5]).T).min() - 0.4
    assert flight.least_clearance_m == pytest.approx(clearance_m, abs=0.06)
    assert 0 < flight.largest_deviation_m < plan.bound and flight.landed
    sent = result.received("SET_ATTITUDE_TARGET")
    yaws = np.unwrap([euler(record["fields"]["q"])[2] for record in sent])
    assert np.abs(np.diff(yaws)).max() <= 0.6 * 0.1 + 0.05
    assert yaws[-1] == pytest.approx(math.pi / 2, abs=0.1)


def test_a_pilots_vehicle_is_brought_to_a_start_that_is_near(fly):
    result = fly("ardupilot", *WITH_PILOT, arm=False)  # It hovers 7 m above the start.
    assert result.flight.guarantee_held and result.flight.handed_back
    assert true_places(result)[0] == pytest.approx([0, 0, 3], abs=0.25)


@pytest.mark.parametrize(
    ("place", "reason"),
    [((-30, 0, 3), "the route starts 30.0 m away"), ((7, 3, 3), "clear of obstacle 1")],
)
def test_a_start_that_is_far_or_behind_an_obstacle_is_refused_before_arming(
    route_files, tmp_path, place, reason
):
    settings = [f"waypoints=[{list(place)}, [{place[0]}, 5, 3]]", "step=0.2", "air=light"]
    plan = offline.solve(missions.load(str(route_files[0]), settings).stated)
    result = flown(plan, tmp_path, route_files[0], "--autopilot", "px4")
    assert result.flight.outcome == "refused" and reason in result.flight.reason
    assert not commands_in(result.orders())


def test_a_gps_that_is_worse_than_the_plans_is_refused(fly):
    result = fly("ardupilot", "--estimate-error", 1)
    assert result.flight.outcome == "refused" and "the GPS reports an error" in result.flight.reason


@pytest.mark.parametrize("event", ["gps-drift", "gps-glitch"])
def test_a_faulty_gps_is_never_said_to_have_held(fly, event):
    flight = fly("px4", "--disturbance", "none", "--event", f"{event}:0.3@9").flight
    assert flight.outcome == "completed" and flight.void and not flight.guarantee_held


@pytest.mark.parametrize("after_s", [1, 10], ids=["on the way", "on the route"])
def test_the_pilot_has_priority(fly, after_s):
    result = fly("ardupilot", "--disturbance", "none", "--event", f"takeover@{after_s}")
    assert result.flight.outcome == "aborted" and "took over" in result.flight.reason
    assert bool(result.flight.steps) == (after_s == 10)
    assert not result.orders(result.records("event")[0]["time_s"] + 0.3)


def test_the_fence_follows_the_route(fly):
    result = fly("px4", "--disturbance", "none", "--event", "push:14@9")
    assert "from its planned place" in result.flight.reason and result.flight.handed_back
    assert HAND_BACK["px4"] in result.orders()
    assert "There was no guarantee from" in result.flight.caveats[0]


def test_a_route_on_the_globe_sends_its_items_and_is_refused_elsewhere(tmp_path):
    look = 195, 3, [0, 0, 0, 0, *degrees(8, -500), 0]
    items = [at(0, 0, 3, 22), look, at(8, 0, 3), order(203, 0, 0, 0, 0, 1), at(14, 0, 3)]
    (tmp_path / "a.plan").write_text(qgc_plan(items))
    (mission := tmp_path / "a.toml").write_text(
        missions.to_toml("route", IDENTIFIED | {"file": "a.plan"})
    )
    plan = offline.solve(missions.load(str(mission)).stated)
    result = flown(plan, tmp_path, mission, "--autopilot", "ardupilot", "--disturbance", "none")
    assert result.flight.guarantee_held and "did not accept" not in " ".join(result.flight.caveats)
    (shot,) = (r for r in result.received("COMMAND_LONG") if r["fields"]["command"] == 203)
    k = round((shot["time_s"] - result.flight.steps[0].time_s) / 0.1)
    assert true_places(result)[k] == pytest.approx([8, 0, 3], abs=0.6)
    (looked,) = result.received("COMMAND_INT")
    assert looked["fields"]["y"] == round(1e7 * look[2][5])
    assert euler(result.received("SET_ATTITUDE_TARGET")[-1]["fields"]["q"])[2] == pytest.approx(
        -1.58, abs=0.1
    )

    elsewhere = (
        "route",
        "--set",
        "waypoints=[[0,0,3],[1,0,3]]",
        "--autopilot",
        "px4",
        "--disturbance",
        "none",
    )
    assert "--at-home" in flown(plan, tmp_path, *elsewhere).flight.reason
    assert flown(plan, tmp_path, *elsewhere, at_home=True).flight.outcome == "completed"
