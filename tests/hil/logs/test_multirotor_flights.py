"""shaft-climb on simulated autopilots, and the log commands on those flights."""

import dataclasses
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import offline
from hil.identification import multirotor, smoothing
from hil.identification.tracks import INTERVALS
from hil.report import charts, limits, pages, write_report
from hil.report.path import path_section
from offline.gate import Gate
from onboard import Controller
from onboard.flight.verdict import result_clause
from onboard.flight_log import load_flight
from tests.hil.logs.test_report import finding
from tests.onboard.flight.flights import STOCK, flown
from tests.onboard.flight_log.test_mcap import topics
from tests.onboard.flight_log.tlogs import Speaker
from uaro import Multirotor, Plan
from uaro.cli import main
from uaro.modelling.evaluation import Evaluator
from uaro.models import missions

HORIZON = 6
VEHICLE = {"tilt_lag": 0.21, "thrust_lag": 0.05, "drag": 0.4, "thrust_scale": 0.93}
# With a gentle W, and sensors whose only error is the one that a test asks for.
QUIET = {
    "wind": 0.3,
    "position_bias": 0,
    "position_noise": 0,
    "speed_bias": 0,
    "speed_noise": 0,
    "angle_noise": 0,
}
SIGNALS = ("forward", "right", "height", "forward_speed", "right_speed", "climb_rate")


@pytest.fixture(scope="module")
def plan(plan_file):
    return Plan.load(plan_file("shaft-climb", horizon=HORIZON, c=1.0))


@pytest.fixture(scope="module")
def fly(plan, tmp_path_factory):
    def run(autopilot, *words, **settings):
        words = *words, *(f"--set={key}={value}" for key, value in settings.items())
        folder = tmp_path_factory.mktemp("flights")
        done = flown(plan, folder, "shaft-climb", "--autopilot", autopilot, *words, take_off_m=3)
        assert done.flight.outcome == "completed", done.flight.reason
        return done

    return run


@pytest.fixture(scope="module")
def windy(fly):
    """Flights of one vehicle, whose drag makes this wind 1.2 m/s²."""
    words = "--wind=3,60", "--disturbance=random"
    return [
        fly("px4", *words, f"--seed={seed}", **VEHICLE, **QUIET).flight.log for seed in range(4)
    ]


@pytest.fixture
def answer(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("autopilot", STOCK)
def test_shaft_climb_holds_in_truth_at_the_corners_of_its_sets(fly, plan, autopilot):
    done = fly(autopilot, "--disturbance=corners", f"--seed={len(autopilot)}")
    assert (done.flight.guarantee_held, done.flight.estimate_covered) == (True, True)
    start_s = done.flight.steps[0].time_s
    samples = [r["signals"] for r in done.records("sample") if r["time_s"] > start_s - 1e-3]
    true = np.array([[signals[name] for name in SIGNALS] for signals in samples[: HORIZON + 1]])
    true[:, :3] -= true[0, :3]
    assert len(true) == HORIZON + 1
    assert true[-1, 2] >= -plan.bound
    assert np.abs(true[:, :2]).max() <= plan.parameters["c"]
    assert np.abs(true[-1, 3:]).max() <= plan.parameters["final_speed"]


def test_more_flights_narrow_ranges_that_hold_the_vehicle(windy, answer):
    one, four = (answer("identify", *logs)["parameters"] for logs in (windy[:1], windy))
    untold = {"tilt_lag"} - four.keys()  # Some plans for so gentle a climb tilt too little.
    for name in VEHICLE.keys() - untold:
        assert four[name][0] <= VEHICLE[name] <= four[name][1]
    for name in ("drag", "thrust_scale"):
        assert np.ptp(four[name]) < 0.8 * np.ptp(one.get(name, np.inf))


def test_a_steady_wind_does_not_bias_the_thrust_scale(fly, answer):
    """With no gusts, which would scatter so short a fit by more than this."""
    log = fly("px4", "--wind=3,60", "--disturbance=none", **VEHICLE, **QUIET).flight.log
    found = answer("identify", log)["parameters"]["thrust_scale"]
    assert np.mean(found) == pytest.approx(VEHICLE["thrust_scale"], abs=0.007)


def gusts_of_the_true_vehicle(flight):
    """By the mission's own equations, with the simulator's constants."""
    settings = [f"{key}={value}" for key, value in (VEHICLE | QUIET).items()]
    evaluator = Evaluator(missions.load("shaft-climb", settings).problem.model)
    states, gusts = flight.states.copy(), []
    for k, u in enumerate(flight.inputs):
        calm, pushed = (
            evaluator.step(k, states[[k]], u[None], np.full((1, 3), w))[0] for w in (0.0, 1.0)
        )
        states[k + 1, 8] = calm[8]  # The thrust is not measured.
        gusts.append((states[k + 1] - calm)[3:6] / (pushed - calm)[3:6])
    return np.abs(gusts)


def test_steady_wind_and_gusts_are_told_apart(windy, answer):
    found = answer("identify", *windy, "--set=wind_allowance=1.0")
    assert (found["model"], found["steady_wind"]) == ("shaft-climb", pytest.approx(1.2, abs=0.1))
    assert found["parameters"]["wind_allowance"] == pytest.approx(1.3 * 1.2, abs=0.15)
    # The gusts reach 0.3. While the tilt lags, the trim adds a little that W must cover too.
    needed = np.max([gusts_of_the_true_vehicle(load_flight(log)) for log in windy], axis=(0, 1))
    assert needed == pytest.approx([0.3] * 3, abs=0.1)
    assert found["largest_disturbance"] == pytest.approx([max(needed[:2]), needed[2]], abs=0.05)
    assert max(found["parameters"]["speed_noise"]) <= 0.06


def test_gentle_flights_do_not_take_back_the_angles_noise(windy, answer):
    assert answer("identify", *windy)["parameters"]["angle_noise"] == 0.07


def test_a_flight_that_was_cut_short_or_never_began_adds_what_it_has(windy, answer, tmp_path):
    lines = (windy[1] / "flight.jsonl").read_text().splitlines()
    fourth = next(i for i, line in enumerate(lines) if json.loads(line).get("index") == 3)
    for name, count in (("cut", fourth + 1), ("refused", 2)):
        shutil.copytree(windy[1], tmp_path / name)
        (tmp_path / name / "flight.jsonl").write_text("\n".join(lines[:count]))
    assert answer("identify", windy[0], "cut", "refused")["steps"] == HORIZON + 2
    assert "after 4 of 6 steps" in answer("report", "cut")["verdict"]


def test_a_flight_is_cut_before_a_reset_that_its_telemetry_announces(windy, answer, tmp_path):
    flight = load_flight(windy[1])
    rows = flight.telemetry.rows("LOCAL_POSITION_NED")
    clock_s = flight.telemetry.decode("LOCAL_POSITION_NED", rows)["time_boot_ms"] / 1e3
    row = rows[np.searchsorted(clock_s, flight.time_s[-1] + 0.39)]
    stamp = int(flight.telemetry.records["time_us"][row]).to_bytes(8, "big")
    text = stamp + Speaker().statustext(0, 2, b"EKF3 lane switch 1")[8:]
    path = shutil.copytree(windy[1], tmp_path / "reset") / "flight.tlog"
    path.write_bytes(path.read_bytes().replace(stamp, text + stamp, 1))
    found = answer("identify", windy[0], "reset")
    assert found["logs"][0]["left_out"] == {}
    assert found["logs"][1]["left_out"] == pytest.approx({"reset": 0.6}, abs=0.05)
    assert found["steps"] == 2 * HORIZON - 3


def test_a_poor_estimate_is_not_taken_for_gusts_and_is_covered(fly, answer):
    done = fly("px4", "--estimate-error=1", "--disturbance=none", **VEHICLE, **QUIET)
    assert not done.flight.estimate_covered
    found = answer("identify", done.flight.log, "--margin=0.3")["parameters"]
    assert max(found["wind"]) < 0.4 and min(found["speed_noise"]) > 0.06
    # What the simulator reports: one standard deviation of position, and three of speed.
    for kind, needed in (("position", [0.21, 0.21, 0.3]), ("speed", [0.36] * 3)):
        assert (np.add(found[f"{kind}_bias"], found[f"{kind}_noise"]) >= needed).all()
    assert (2 * np.array(found["position_noise"]) >= [0.21, 0.21, 0.3]).all()


def test_with_no_margin_the_written_mission_still_explains_its_flights(windy, answer):
    answer("identify", *windy, "--margin=0", "-o", "vehicle.toml")
    mission = missions.load("vehicle.toml")
    assert (mission.name, mission.parameters["horizon"]) == ("shaft-climb", HORIZON)
    controller = Controller(offline.solve(mission.problem), solver=False)
    evaluator = Evaluator(mission.problem.model)
    for flight in map(load_flight, windy):
        states = np.vstack([flight.given_states, flight.states[-1]])
        for k, u in enumerate(flight.inputs):  # The thrust is not measured, but the plan's own.
            states[k + 1, 8] = evaluator.step(k, states[[k]], u[None], np.zeros((1, 3)))[0, 8]
        assert controller.audit(states, flight.inputs).void is None
        states[3:, 4] += 1.0
        assert controller.audit(states, flight.inputs).void is not None


def test_the_report_says_what_is_fitted_and_replay_and_mcap_work(windy, answer, tmp_path):
    facts = answer("report", windy[0], "-o", "page.html", "--mcap")
    assert facts["verdict"].startswith("The guarantee held: on the path fitted to the measurements")
    assert "one explanation" in finding(tmp_path / "page.html", "disturbances")
    assert "gust to the right (m/s²)" in (tmp_path / "page.html").read_text()
    assert "Share of W" not in (tmp_path / "page.html").read_text()
    assert len(topics(tmp_path / "page.mcap")["/controller/step"]) == HORIZON
    assert answer("replay", windy[0])["differing_steps"] == []


def test_a_measurement_past_the_wall_is_not_called_a_gap_between_samples(windy):
    flight = load_flight(windy[0])
    flight.path[10, 1] = flight.plan.parameters["c"] + 0.25
    with charts.style():
        text = path_section(flight)
    assert "the measured right went 0.25 m past its limit" in text
    assert "samples only" not in text


def test_a_path_that_misses_the_gate_is_told_and_the_gate_is_drawn(windy):
    mission = missions.load("gate-dash", [f"horizon={HORIZON}"])
    flight = load_flight(windy[0])
    plan = dataclasses.replace(
        flight.plan,
        model=mission.problem.model,
        mission=mission.name,
        parameters=mission.parameters,
    )
    flight = dataclasses.replace(flight, plan=plan)
    flight.path[10, :3] = 2.0, 1.9, 0.5
    with charts.style():
        text = path_section(flight)
    assert "broke the constraint gate_width by 0.4 " in text
    assert ">gate<" in text and ">goal<" in text
    gate = Gate.of(plan)
    assert gate.clearance_m(np.array([[1.0, 1.0, 0.0], [3.0, 1.4, 0.0]])) == pytest.approx(0.3)
    assert gate.clearance_m(np.array([[1.0, 0.0, 2.0], [3.0, 0.0, 2.4]])) == pytest.approx(-0.2)
    assert np.isnan(gate.clearance_m(np.zeros((2, 3))))


def test_a_broken_pillar_is_in_the_headline_and_in_the_table_of_limits(windy, tmp_path):
    problem = Multirotor(horizon=HORIZON).manoeuvre(
        cost=lambda x, u, w: -x[-1][2],
        path_constraints=lambda x, u: {
            "pillar": 4 - x[0] ** 2 - x[1] ** 2,
            "wall": [x[1] - 12, -12 - x[1], x[0] - 12, -12 - x[0]],
        },
    )
    flight = load_flight(windy[0])
    scales = np.ones(len(problem.model.outputs.results))
    plan = dataclasses.replace(flight.plan, model=problem.model, mission=None, output_scales=scales)
    flight = dataclasses.replace(flight, plan=plan)
    margins = limits.measured_margins(flight)
    tiles = dict(pages._headlines(flight, margins))
    assert tiles["Broke pillar by"] == "4" and "Nearest the wall" not in tiles
    assert {item.name: item.kept for item in margins}.items() >= {
        ("pillar", False),
        ("wall", True),
    }


def test_the_report_sets_each_constraints_promised_room_beside_the_measured(windy, tmp_path):
    page = write_report(windy[0], tmp_path / "page.html").page.read_text()
    section = page.partition('<section id="limits">')[2].partition("</section>")[0]
    for word in ("promised", "as measured", "final_speed", "final_lean", "room to stop"):
        assert f">{word}<" in section


def test_gate_dashs_result_is_in_metres_and_never_negative():
    plan = SimpleNamespace(model=missions.load("gate-dash").model, mission="gate-dash", bound=2.25)
    assert "ended 0.30 m from its goal, and the plan promised at most 1.50 m" in result_clause(
        plan, 0.09
    )
    assert "ended 0.00 m" in result_clause(plan, -0.001)


def test_a_jump_of_the_estimate_is_shared_between_the_stated_wind_and_noise():
    """Over a step of 1 s, a jump of 0.9 m/s is one disturbance and two noises: 0.5 + 2 × 0.2."""
    step = smoothing._Step.of(0.0, 1 / INTERVALS)
    stated = np.array([1.0, 0.5, 9.0, 9.0, 0.0, 0.2, 0.0, 5.0])  # the start's speed, each part
    for jump, scale in ((0.9, 1.0), (1.8, 2.0)):
        assert smoothing._least_scale(np.array([0, 0, 0, jump]), step, stated) == pytest.approx(
            scale
        )


@pytest.mark.parametrize(("fit", "stays"), [(0.2, True), (0.25, False)])
def test_a_stated_range_stays_only_if_it_holds_a_vague_fit(fit, stays):
    vague = SimpleNamespace(
        measured=SimpleNamespace(tilt_lag=fit), steps=90, errors={"tilt_lag": 0.02}
    )
    low, high = multirotor.range_of(vague, "tilt_lag", {"tilt_lag": [0.14, 0.24]})
    assert low < fit < high
    assert ((low, high) == (0.14, 0.24)) == stays
