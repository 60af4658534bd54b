"""`uaro hil`, as a user runs it."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.hil.cluster import dask_scheduler, worker
from tests.hil.firmware import stand_in

HERE = Path(__file__).parent
MARKUP = "<img src=x>&$^$ ../../é"
MIXED = f"""
plan = "wall.plan"
mission = "wall_run.py"
autopilot = "generic"
disturbance = "none"

[[flights]]
name = "{MARKUP}"
[[flights]]
name = "expected void"
expect = "void"
link = "serial"
[[flights]]
name = "unseen"
set = {{ bias = 0.35 }}
expect = "any"
link = "tcp"
[[flights]]
name = "missing"
autopilot = "px4"
firmware = "absent/px4"
[[flights]]
name = "dying"
autopilot = "ardupilot"
firmware = "bin/ardupilot-dies"
[[flights]]
name = "counterexample"
disturbance = "worst"
counterexample = "verify.json"
"""


def processes_in(folder):
    """Those whose command line or working folder is inside it."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if str(folder) in (process / "cmdline").read_text() + str((process / "cwd").readlink()):
                found.append(process.name)
        except OSError:
            continue
    return found


@pytest.fixture(scope="module")
def folder(tmp_path_factory, uaro_command):
    folder = tmp_path_factory.mktemp("campaign")
    shutil.copy(HERE / "wall_run.py", folder)
    assert not uaro_command("plan", "wall_run.py", "-o", "wall.plan", cwd=folder).returncode
    return folder


@pytest.fixture(scope="module")
def mixed(folder, uaro_command):
    found = uaro_command("verify", folder / "wall.plan", "--fallback", "--effort", 0.1, "--json")
    (folder / "verify.json").write_text(found.stdout)
    stand_in.install(folder, "ardupilot", "dies")
    (folder / "mixed.toml").write_text(MIXED)
    words = "-o", folder / "out", "--junit", folder / "out/junit.xml", "--json"
    done = uaro_command("hil", folder / "mixed.toml", *words)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    answer = json.loads(done.stdout)
    return answer | {"by_name": {flight["name"]: flight for flight in answer["flights"]}}


def test_the_example_passes_with_no_firmware(plan_file, uaro_command, tmp_path):
    example = (HERE.parents[2] / "examples/campaign.toml").read_text()
    (tmp_path / "campaign.toml").write_text(f"plan = '{plan_file('shaft-climb')}'\n{example}")
    done = uaro_command("hil", "campaign.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "The campaign passed: 5 simulated flights" in done.stdout
    assert len(list(tmp_path.glob("flights/campaign/*/*/report.html"))) == 5
    # The takeover counts from the first step, so 1.5 s of the manoeuvre were flown.
    (journal,) = tmp_path.glob("flights/campaign/*/*pilot*/flight.jsonl")
    assert json.loads(journal.read_text().splitlines()[-1])["value"]["steps"] in (6, 7)


def test_a_wrong_expectation_fails_its_flight_alone(mixed):
    right, wrong = mixed["by_name"][MARKUP], mixed["by_name"]["expected void"]
    facts = "seed", "outcome", "guarantee_held", "truly_held", "passed"
    assert [right[key] for key in facts] == [0, "completed", True, True, True]
    assert [wrong[key] for key in facts] == [0, "completed", True, True, False]
    assert wrong["fault"] == "Expected void, but the guarantee held."


def test_a_limit_broken_unseen_fails_whatever_was_expected(mixed, uaro_command):
    unseen = mixed["by_name"]["unseen"]
    assert unseen["guarantee_held"] and unseen["estimate_covered"]
    assert (unseen["truly_held"], unseen["passed"]) == (False, False)
    assert (mixed["passed"], mixed["false_held"]) == (False, 1)
    seen = mixed["by_name"][MARKUP]["margins"]["wall"]
    assert unseen["margins"]["wall"] == pytest.approx(seen - 0.35, abs=0.06)
    said = json.loads(uaro_command("report", unseen["log"], "--json").stdout)["verdict"]
    assert said.startswith("Simulated flight. The guarantee was said to hold, and did not")


def test_firmware_that_is_missing_or_dies_fails_its_flight_with_the_cause(mixed, folder):
    missing, dying = mixed["by_name"]["missing"], mixed["by_name"]["dying"]
    assert f"{folder}/absent/px4 does not exist" in missing["fault"]
    assert "SIGABRT" in dying["fault"] and "the scheduler has stopped" in dying["fault"]
    assert (missing["outcome"], dying["outcome"], dying["truly_held"]) == ("failed", "failed", None)
    assert Path(dying["log"], "firmware.log").is_file()
    assert not processes_in(folder)


def test_a_counterexample_from_verify_costs_in_flight_what_it_cost_there(mixed, folder):
    flown, found = (
        mixed["by_name"]["counterexample"],
        json.loads((folder / "verify.json").read_text()),
    )
    # The simulator gives a quarter of its noise, which is 0.02 m at most.
    assert flown["true_cost"] == pytest.approx(found["worst_cost"], abs=0.04)
    assert flown["true_cost"] > mixed["by_name"][MARKUP]["true_cost"] + 0.06


def test_junit_has_a_test_for_each_flight(mixed, folder):
    suite = ElementTree.parse(folder / "out/junit.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["6", "2", "2"]
    cases = suite.findall("testcase")
    assert cases[0].get("name") == f"{MARKUP}, seed 0"
    assert [case[0].tag for case in cases[1:5]] == ["failure", "failure", "error", "error"]


def test_the_page_gives_each_limits_margins_and_leads_to_the_true_path(mixed, folder, show):
    page = show(folder / "out/campaign.html")
    assert "1 of them said to be held and covered" in page.inner_text("h1")
    name, promised, least, _, broken, flight = page.locator(
        "#margins tr:last-child td"
    ).all_inner_texts()
    assert (name, broken, flight) == ("wall", "1 of 4", "unseen, seed 0")
    assert float(promised.split()[0]) == pytest.approx(mixed["promised_margins"]["wall"], abs=0.005)
    assert least.startswith("−0.") and page.locator("#margins svg").bounding_box()["height"] > 200
    for width in (1100, 380):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    report = show(
        folder / "out" / page.locator("#flights a", has_text=MARKUP).get_attribute("href")
    )
    assert report.inner_text("h1").startswith("Simulated flight. The guarantee held")
    assert report.locator("#path svg text", has_text="true path").count() == 1


def test_the_worst_scenarios_take_each_promise_to_its_edge(plan_file, uaro_command, tmp_path):
    """They would not, one step out of time. PX4 obeys setpoints before the first step too."""
    campaign = tmp_path / "worst.toml"
    settings = "autopilot = 'px4'\ntake_off = 2\ndeadline = 0\ndisturbance = 'worst'\nseeds = 2"
    campaign.write_text(f"plan = '{plan_file('corridor-climb')}'\n[[flights]]\n{settings}")
    answer = json.loads(uaro_command("hil", campaign, "-o", tmp_path, "--json").stdout)
    assert answer["passed"]
    for flight, (name, promised) in zip(
        answer["flights"], answer["promised_margins"].items(), strict=False
    ):
        assert flight["margins"][name] == pytest.approx(promised, abs=0.005)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_a_campaign_that_is_interrupted_or_killed(number, folder, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    binary = stand_in.install(tmp_path, "px4", "hangs")
    campaign = tmp_path / "hung.toml"
    campaign.write_text(f"plan = '{folder}/wall.plan'\nautopilot = 'px4'\n[[flights]]\nseeds = 9")
    command = [sys.executable, "-m", "uaro", "hil", campaign, "--firmware", binary, "-o", tmp_path]
    options = {"env": os.environ | {"TMPDIR": str(scratch)}, "start_new_session": True}
    with subprocess.Popen([*command, "--workers=1"], stderr=subprocess.PIPE, **options) as process:
        while not list(scratch.glob("*/flights/*/flight.jsonl")):
            assert process.poll() is None
            time.sleep(0.05)
        assert len(processes_in(scratch)) == 3  # the rig, the firmware and `uaro fly`
        os.killpg(process.pid, number)
        errors = process.stderr.read()
    end_s = time.monotonic() + 30 * (number == signal.SIGKILL)
    while processes_in(scratch):
        assert time.monotonic() < end_s
    if number == signal.SIGINT:
        assert (process.returncode, list(scratch.iterdir())) == (130, [])
        assert errors.endswith(b"uaro: interrupted.\n")


def test_a_cluster_flies_the_same_flight_and_sends_its_folder_back(mixed, folder, uaro_command):
    """This campaign names no plan, so its mission is planned first."""
    first = MIXED.split('[[flights]]\nname = "expected')[0]
    (folder / "one.toml").write_text(first.replace('plan = "wall.plan"', ""))
    with dask_scheduler(folder) as client, worker(folder, client.scheduler.address):
        words = "-o", folder / "remote", "--scheduler", client.scheduler.address, "--json"
        (flight,) = json.loads(uaro_command("hil", folder / "one.toml", *words).stdout)["flights"]
    assert flight["margins"] == pytest.approx(mixed["by_name"][MARKUP]["margins"])
    assert Path(flight["report"]).is_file() and folder / "remote" in Path(flight["log"]).parents


def test_a_wrong_campaign_or_output_starts_nothing_and_destroys_nothing(folder, uaro_command):
    (folder / "wrong.toml").write_text("plan = 'wall.plan'\n[[flights]]\n[[flights]]\nloss = 2")
    (folder / "right.toml").write_text("plan = 'wall.plan'\n[[flights]]")
    for words, cause in (
        (["wrong.toml"], "flight 2: `loss`"),
        (["right.toml", "--junit", "wall.plan"], "is a plan, and writing there would destroy it"),
    ):
        done = uaro_command("hil", *words, "-o", "never", cwd=folder)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert not (folder / "never").exists()
