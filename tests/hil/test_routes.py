"""The commands that test, report on and export a route."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import uaro
from hil.route_judge import judge_route
from hil.true_path import COLUMNS, TruePath
from tests.onboard.flight.flights import flown
from uaro.models import missions

ROOT = Path(__file__).parents[2]
CAMPAIGN = """
plan = {plan}
[[flights]]
name = "worst"
disturbance = "worst"
heading = 15

[[flights]]
name = "pushed"
disturbance = "none"
events = ["push:5@3"]
expect = "void"
"""


@pytest.fixture(scope="module")
def campaign(route_files, tmp_path_factory, uaro_command):
    path = tmp_path_factory.mktemp("route") / "campaign.toml"
    path.write_text(CAMPAIGN.format(plan=json.dumps(str(route_files[1]))))
    return json.loads(uaro_command("hil", path, "-o", path.parent, "--json").stdout)


def test_a_campaign_judges_a_route_by_its_true_path(campaign):
    worst, pushed = campaign["flights"]
    assert campaign["passed"] and not campaign["false_held"]
    assert worst["truly_held"] and 0 < worst["margins"]["clearance"] < 0.5  # It aims at the pillar.
    assert pushed["void"] and not pushed["guarantee_held"]


def test_the_judge_sees_a_route_that_was_flown_15_degrees_off(route_files):
    tube = uaro.Plan.load(route_files[1]).route

    def judged(angle):
        rows = np.zeros((tube.steps + 1, len(COLUMNS)))
        level = (tube.places[:, :2] @ [1, 1j]) * np.exp(1j * angle)
        rows[:, :4] = np.c_[
            np.arange(len(rows)) * tube.step_s, level.real, level.imag, -tube.places[:, 2]
        ]
        return judge_route(tube, TruePath("", {}, True, rows), tube.inputs)

    assert judged(0.0).held
    assert {"corridor", "waypoints", "clearance"} <= {m.name for m in judged(np.radians(15)).broken}


def test_the_report_draws_a_map_and_says_which_stretch_had_no_guarantee(
    campaign, show, uaro_command
):
    worst, pushed = (show(Path(flight["report"])) for flight in campaign["flights"])
    assert "The guarantee held: the vehicle came" in worst.inner_text("h1")
    assert worst.locator("#margins th").all_inner_texts() == [
        "",
        "proved",
        "as measured",
        "in truth",
    ]
    assert worst.locator("#margins strong, #path b").count() == 0
    assert "<b>pillar</b> $^$" in worst.locator("#path svg").first.text_content()
    assert "There was no guarantee from" in pushed.inner_text("h1")
    assert "no guarantee" in pushed.locator("#path svg").first.text_content()
    worst.set_viewport_size({"width": 380, "height": 800})
    assert worst.evaluate("document.documentElement.scrollWidth") <= 380
    flight = campaign["flights"][0]
    said = json.loads(uaro_command("report", flight["log"], "--json").stdout)
    for key in ("largest_deviation_m", "least_clearance_m"):
        assert said[key] == flight[key] > 0


def test_a_flight_replays_to_the_same_inputs(campaign, uaro_command):
    for flight in campaign["flights"]:
        said = json.loads(uaro_command("replay", flight["log"], "--json").stdout)
        assert said["steps"] > 50 and not said["differing_steps"]


def test_identify_narrows_a_routes_vehicle(route_files, tmp_path, uaro_command):
    exact = "--set", "tilt_lag=0.2", "--disturbance", "none", "--autopilot", "px4"
    log = flown(uaro.Plan.load(route_files[1]), tmp_path, route_files[0], *exact).flight.log
    said = json.loads(uaro_command("identify", log, "-o", tmp_path / "a.toml", "--json").stdout)
    least, most = said["parameters"]["tilt_lag"]
    assert said["model"] == "route" and 0.17 < least < 0.2 < most < 0.23
    assert len(missions.load(str(tmp_path / "a.toml")).route.course.zones) == 2


def test_gusts_do_not_pass_for_a_routes_drag_or_thrust(route_files, tmp_path, uaro_command):
    air = "--wind", "4,135", "--gust", "1", "--autopilot", "px4"
    exact = "--set", "drag=0.35", "--set", "thrust_scale=1"
    log = flown(uaro.Plan.load(route_files[1]), tmp_path, route_files[0], *air, *exact).flight.log
    assert uaro_command("identify", log, "-o", tmp_path / "a.toml").returncode == 0
    level, vertical = missions.load(str(tmp_path / "a.toml")).route.axes
    assert level.drag[0] < 0.35 < level.drag[1] and vertical.scale[0] < 1 < vertical.scale[1]


def test_simulate_and_verify_take_a_route(route_files, uaro_command):
    plan = uaro.Plan.load(route_files[1])
    simulated = json.loads(uaro_command("simulate", route_files[1], "--runs", 5, "--json").stdout)
    verified = json.loads(uaro_command("verify", route_files[1], "--effort", 0.2, "--json").stdout)
    assert verified["holds"] and not simulated["broken_runs"]
    assert simulated["worst_cost"] < 0.85 * plan.bound < verified["worst_cost"] < plan.bound


def test_both_exports_take_a_route(route_files, tmp_path, uaro_command):
    assert uaro_command("export", route_files[1], "-o", tmp_path / "bundle").returncode == 0
    command = [sys.executable, tmp_path / "bundle/self-test"]
    tested = subprocess.run(command, capture_output=True, text=True)
    assert "4 of 4 flights on the model keep the guarantee" in tested.stdout
    assert uaro_command("export", route_files[1], "-o", tmp_path, "--target", "c").returncode == 0
    strict = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"
    subprocess.run(["cc", *strict, *tmp_path.glob("*.c"), "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], capture_output=True).returncode == 0


def test_one_command_plans_flies_and_reports_the_example(tmp_path, uaro_command):
    assert "uaro demo --route examples/inspection.toml" in (ROOT / "Makefile").read_text()
    done = uaro_command("demo", "--route", "examples/inspection.toml", "-o", tmp_path, cwd=ROOT)
    assert done.returncode == 0 and "Proved: for all 60 m" in done.stdout
    assert "The guarantee held" in next(tmp_path.glob("*/report.html")).read_text()
