"""No output replaces a file of another kind."""

import shutil
from pathlib import Path

import pytest

import uaro
from tests.route.examples import at, waypoint_list
from uaro import contents
from uaro.files import write_atomically

ROOT = Path(__file__).parents[2]
FLIGHT = ROOT / "tests/onboard/flight_log/version_1"
KEPT = {
    "route": (ROOT / "examples/survey.plan").read_bytes(),
    "route in UTF-16": (ROOT / "examples/survey.plan").read_text().encode("utf-16"),
    "waypoints": waypoint_list([at(0, 0, 5)]).encode("utf-8-sig"),
    "mission": (ROOT / "examples/inspection.toml").read_bytes(),
    "campaign": (ROOT / "examples/campaign.toml").read_bytes(),
    "telemetry": (FLIGHT / "flight.tlog").read_bytes(),
    "journal": (FLIGHT / "flight.jsonl").read_bytes(),
    "ULog": b"ULog\x01\x12\x35" + bytes(99),
    "DataFlash": b"\xa3\x95\x80" + bytes(99),
    "MCAP": b"\x89MCAP0\r\n" + bytes(99),
}


@pytest.mark.parametrize("name", KEPT)
@pytest.mark.parametrize("kind", [contents.PLAN, None])
def test_it_is_known_by_its_content_under_any_name(tmp_path, name, kind):
    (path := tmp_path / "any.plan").write_bytes(KEPT[name])
    with pytest.raises(uaro.BadInput, match="would destroy it"):
        write_atomically(path, b"new", kind)
    assert path.read_bytes() == KEPT[name]


@pytest.mark.parametrize(
    "words",
    [
        ("plan", "corridor-climb", "-o"),
        ("report", FLIGHT, "-o"),
        ("identify", FLIGHT, "-o"),
        ("sim", "corridor-climb", "--listen", "pty", "--truth"),
    ],
    ids=lambda words: words[0],
)
def test_no_command_replaces_a_route(tmp_path, uaro_command, words):
    (path := tmp_path / "survey.plan").write_bytes(KEPT["route"])
    done = uaro_command(*words, path)
    assert done.returncode == 2 and "is a ground station's route" in done.stderr
    assert path.read_bytes() == KEPT["route"]


def test_a_plan_replaces_a_plan_but_not_the_one_in_a_flights_folder(tmp_path):
    folder = Path(shutil.copytree(FLIGHT, tmp_path / "flight"))
    plan = uaro.Plan.load(folder / "flight.plan")
    plan.save(shutil.copy(folder / "flight.plan", tmp_path / "a.plan"))
    with pytest.raises(uaro.BadInput, match="is a flight log"):
        plan.save(folder / "flight.plan")
