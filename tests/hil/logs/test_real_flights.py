"""The log commands on flights of the simulator, over a pseudo-terminal, as a user runs them."""

import json

import numpy as np
import pytest

from hil.simulator import running
from onboard.flight_log import load_flight

OTHER_VEHICLE = {"tilt_lag": 0.17, "thrust_lag": 0.06, "drag": 0.3}


@pytest.fixture(scope="module")
def answer(uaro_command):
    def run(*words, codes=(0,)):
        done = uaro_command(*words, "--json")
        assert done.returncode in codes, done.stdout + done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture(scope="module")
def fly(answer, tmp_path_factory):
    def run(plan, *words):
        with running("corridor-climb", "--lockstep", *words, listen="pty", truth=False) as vehicle:
            options = "--connect", vehicle.url, "--log", tmp_path_factory.mktemp("flights")
            result = answer("fly", plan, *options, "--arm", "--configure", codes=(0, 1))
        assert result["outcome"] == "completed", result["reason"]
        return result

    return run


@pytest.fixture(scope="module")
def mismatched(fly, plan_file):
    """The default plan on a PX4 that is quicker and has more drag than the plan believes."""
    settings = [f"--set={key}={value}" for key, value in OTHER_VEHICLE.items()]
    return fly(plan_file("corridor-climb"), "--autopilot", "px4", "--seed", "1", *settings)


@pytest.fixture(scope="module")
def matched(fly, plan_file):
    return fly(plan_file("corridor-climb"), "--disturbance", "corners", "--seed", "2")


def test_the_folder_holds_both_directions_and_the_simulators_disturbances(matched, answer):
    flight = load_flight(matched["log"])
    assert {"LOCAL_POSITION_NED", "SET_ATTITUDE_TARGET"} <= flight.telemetry.counts().keys()
    assert np.abs(flight.disturbances) == pytest.approx(0.5, abs=0.005)
    assert -flight.states[-1, 2] == matched["cost"]
    facts = answer("report", matched["log"])
    assert facts["verdict"].startswith("The guarantee held")
    assert (facts["damaged_bytes"], facts["vehicle"]["autopilot"]) == (0, "generic")


@pytest.mark.parametrize("which", ["matched", "mismatched"])
def test_replaying_a_lockstep_flight_gives_its_inputs(request, answer, which):
    found = answer("replay", request.getfixturevalue(which)["log"])
    assert (found["steps"], found["differing_steps"]) == (5, [])
    assert found["largest_difference"] <= 1e-6


def test_replay_finds_the_input_that_the_controller_would_not_give(matched, answer, tmp_path):
    flight = load_flight(matched["log"])
    journal = (flight.folder / "flight.jsonl").read_text()
    tilt = float(flight.inputs[4, 0])
    records = [json.loads(line) for line in journal.splitlines()]
    for record in records:
        if record.get("index") == 4:
            record["input"][0] = tilt + 0.125
    (tmp_path / "flight.jsonl").write_text("\n".join(map(json.dumps, records)))
    flight.plan.save(tmp_path / "flight.plan")
    found = answer("replay", tmp_path, codes=[1])
    assert (found["differing_steps"], found["largest_difference"]) == ([4], pytest.approx(0.125))


def test_replay_refuses_a_bare_tlog_and_a_plan_for_another_vehicle(matched, answer, plan_file):
    assert "no plan" in answer("replay", f"{matched['log']}/flight.tlog", codes=[2])["error"]
    other = "--plan", plan_file("planar-quadrotor")
    assert "same vehicle" in answer("replay", matched["log"], *other, codes=[2])["error"]


@pytest.mark.parametrize("part", ["", "flight.tlog"], ids=["folder", "tlog"])
def test_identify_recovers_the_simulators_lags_from_one_flight(mismatched, answer, part):
    found = answer("identify", f"{mismatched['log']}/{part}")["parameters"]
    assert {key: found[key] for key in OTHER_VEHICLE} == pytest.approx(OTHER_VEHICLE, rel=0.1)


def test_identify_covers_the_simulators_wind(matched, answer):
    found = answer("identify", matched["log"], "--margin", "0.1")
    assert found["largest_disturbance"] == pytest.approx([0.5, 0.5], abs=0.005)
    assert 0.55 <= found["parameters"]["wind"] <= 0.56


def test_fly_identify_plan_and_fly_again_with_the_guarantee_held(fly, answer, plan_file, tmp_path):
    pytest.importorskip("rotorpy")
    vehicle = "--autopilot", "px4", "--physics", "rotorpy"
    first = [fly(plan_file("corridor-climb"), *vehicle, "--seed", seed) for seed in "123"]
    assert not any(flight["guarantee_held"] for flight in first)

    mission, plan = tmp_path / "vehicle.toml", tmp_path / "vehicle.plan"
    answer("identify", *(flight["log"] for flight in first), "-o", mission)
    answer("plan", mission, "--budget", "6", "-o", plan)

    again = fly(plan, *vehicle, "--seed", "4")
    assert again["guarantee_held"], again
    assert again["cost"] <= again["bound"] < -3
    other = answer("replay", first[0]["log"], "--plan", plan)
    assert other["differing_steps"]
    # The new model explains the flight that the old one could not.
    assert "left" not in str(other["decisions"][-1]["void"])
