"""Whole flights that keep their guarantee, judged by the simulator's truth."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import offline
import onboard
import uaro
from tests.onboard.flight.flights import HAND_BACK, STOCK, UDP, flown, logged_summary
from uaro.models import missions

EXAMPLES = Path(__file__).parents[3] / "examples"
LOSSY = ("--loss", 0.025, "--corrupt", 0.025)
QUADROTOR = ("planar-quadrotor", "--set", "scheme=rk4")


def assert_guarantee_kept(result, corridor_m):
    flight, path = result.flight, result.true_path()
    assert (flight.outcome, flight.void, flight.guarantee_held) == ("completed", None, True)
    assert max(abs(forward) for forward, _ in path) <= corridor_m + 1e-3
    assert path[-1][1] >= -flight.bound - 1e-3
    assert flight.height_m == pytest.approx(path[-1][1], abs=0.03)


@pytest.mark.parametrize(
    ("listen", "disturbance"),
    [("pty", "corners"), (UDP, "random"), ("tcpin:127.0.0.1:0", "corners")],
)
def test_the_papers_quadrotor_keeps_its_guarantee(quadrotor, tmp_path, listen, disturbance):
    words = ("--disturbance", disturbance, "--seed", len(listen), "--heading", 120)
    result = flown(quadrotor, tmp_path, *QUADROTOR, *words, listen=listen)
    assert -quadrotor.bound >= 49.5
    assert_guarantee_kept(result, 1.0)
    assert result.orders()[-2:] == [HAND_BACK["generic"], (400, 0, 0, 0)]
    assert logged_summary(result.flight.log)["guarantee_held"] is True


@pytest.mark.parametrize("faults", [(), LOSSY], ids=["clean", "lossy"])
@pytest.mark.parametrize("listen", ["pty", UDP], ids=["pty", "udp"])
@pytest.mark.parametrize("autopilot", STOCK)
def test_corridor_climb_keeps_its_guarantee(climb, tmp_path, autopilot, listen, faults):
    words = ("--autopilot", autopilot, "--seed", len(listen), "--heading", -140, *faults)
    result = flown(climb, tmp_path, "corridor-climb", *words, listen=listen, take_off_m=3)
    assert_guarantee_kept(result, 0.5)
    assert result.flight.handed_back and result.flight.landed
    assert result.records("mode")[-1]["armed"] is False
    if not faults:
        times_s = [record["time_s"] for record in result.received("SET_ATTITUDE_TARGET")]
        assert max(b - a for a, b in itertools.pairwise(times_s)) < 0.0201


def test_an_input_takes_effect_at_its_sample_behind_a_delay(climb, tmp_path):
    words = ("--autopilot", "ardupilot", "--delay", 0.04)
    result = flown(climb, tmp_path, "corridor-climb", *words, take_off_m=3)
    assert_guarantee_kept(result, 0.5)
    arrivals_s = {}
    for record in result.received("SET_ATTITUDE_TARGET"):
        arrivals_s.setdefault(record["fields"]["time_boot_ms"] / 1e3, record["time_s"])
    for step in result.flight.steps:
        assert arrivals_s[step.time_s] == pytest.approx(step.time_s, abs=0.0011)
        assert step.state == pytest.approx(step.measured, abs=0.01)


def test_a_seed_repeats_exactly_on_a_lossy_link(climb, tmp_path):
    words = ("corridor-climb", "--autopilot", "px4", "--jitter", 0.005, *LOSSY)
    first, second = (flown(climb, tmp_path, *words, take_off_m=2).flight for _ in range(2))
    assert first.outcome == "completed"
    assert np.array_equal([s.input for s in first.steps], [s.input for s in second.steps])


def test_with_no_time_to_solve_the_fallback_flies_and_keeps_the_guarantee(quadrotor, tmp_path):
    result = flown(quadrotor, tmp_path, *QUADROTOR, deadline_s=0.0)
    assert {step.source for step in result.flight.steps} == {"fallback"}
    assert_guarantee_kept(result, 1.0)


def test_a_disturbance_outside_its_set_voids_the_guarantee_and_is_flown_out(climb, tmp_path):
    words = ("corridor-climb", "--disturbance", "corners", "--disturbance-scale", 2.5)
    flight = flown(climb, tmp_path, *words).flight
    assert (flight.outcome, flight.guarantee_held, len(flight.steps)) == ("completed", False, 5)
    assert "a gust of about 1.8 m/s², where the plan allows 0.7" in flight.void


@pytest.mark.parametrize("autopilot", STOCK)
def test_without_arm_it_waits_for_the_pilot_and_leaves_the_vehicle_holding(
    climb, tmp_path, autopilot
):
    words = ("--autopilot", autopilot, "--hovering", "--event", "handover@boot+12")
    result = flown(climb, tmp_path, "corridor-climb", *words, "--disturbance", "none", arm=False)
    assert_guarantee_kept(result, 0.5)
    assert result.flight.steps[0].time_s > 12
    commands = [order for order in result.orders() if isinstance(order, tuple)]
    assert commands == [HAND_BACK[autopilot]]


@pytest.mark.parametrize(
    ("words", "link"),
    [
        (("--autopilot", "ardupilot", "--mavlink", 1), {}),
        (("--autopilot", "px4", "--baud", 57600), {}),
        (
            ("--autopilot", "px4", "--other-senders", "--system", 7, "--second-vehicle", 2),
            {"system": 7},
        ),
        (("--autopilot", "ardupilot", "--event", "reboot@boot+2.5"), {}),
    ],
    ids=["MAVLink 1", "57600 baud", "crowded link", "reboot on the ground"],
)
def test_it_flies_over_the_links_that_users_have(climb, tmp_path, words, link):
    flight = flown(climb, tmp_path, "corridor-climb", *words, link=link, take_off_m=2).flight
    assert (flight.outcome, flight.guarantee_held, flight.landed) == ("completed", True, True)


def test_it_flies_signed_and_is_refused_without_the_key(climb, tmp_path):
    (tmp_path / "key").write_text(bytes(range(32)).hex())
    words = ("corridor-climb", "--signing-key", tmp_path / "key")
    assert flown(
        climb, tmp_path, *words, link={"signing_key": bytes(range(32))}
    ).flight.guarantee_held
    unsigned = flown(climb, tmp_path, *words).flight
    assert unsigned.outcome == "refused"
    assert "--signing-key" in unsigned.reason


def test_a_users_own_mapping_flies_with_the_height_held(tmp_path):
    mission = str(EXAMPLES / "forward_dash.py")
    plan = offline.solve(missions.load(mission, []).problem)
    result = flown(
        plan, tmp_path, mission, "--autopilot", "ardupilot", "--heading", 45, take_off_m=2
    )
    path = result.true_path()
    assert result.flight.guarantee_held
    assert path[-1][0] >= -plan.bound > 0.5
    assert max(abs(height) for _, height in path) < 0.3
    first_pitch = 2 * math.asin(
        result.received("SET_ATTITUDE_TARGET")[0]["fields"]["q"][2] / math.cos(math.pi / 8)
    )
    assert math.degrees(first_pitch) == pytest.approx(result.flight.steps[0].input[0], abs=0.01)


@pytest.mark.parametrize("flights", [6, pytest.param(20, marks=pytest.mark.long)])
@pytest.mark.parametrize("autopilot", STOCK)
def test_flights_of_a_3d_vehicle_in_gusts_keep_the_corridor_and_the_bound(
    plan_file, tmp_path, autopilot, flights
):
    pytest.importorskip("rotorpy")
    vehicle = {"c": 1.0, "wind": 1.0, "tilt_lag": 0.19, "thrust_lag": 0.04, "drag": 0.3}
    plan = uaro.Plan.load(plan_file("corridor-climb", **vehicle))
    controller = onboard.Controller(plan)
    for seed in range(STOCK.index(autopilot), flights, 2):
        words = ("--autopilot", autopilot, "--physics", "rotorpy", "--seed", seed, "--hovering")
        words += ("--heading", 360 // flights * seed, "--event", "handover@boot+1")
        result = flown(plan, tmp_path, "corridor-climb", *words, controller=controller, arm=False)
        assert_guarantee_kept(result, 1.0)
