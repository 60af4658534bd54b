"""A user's own `offline.py`, `onboard.py` or `hil.py`."""

import importlib
import os
import sys

import pytest

import uaro
from tests.uaro.models.test_missions import INTEGRATOR
from uaro.models import missions

NAMES = ["offline", "onboard", "hil", "firmware_bridge"]


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        (tmp_path / f"{name}.py").write_text("STEPS = 2\n")
    return tmp_path


def test_a_mission_plans_among_them_and_imports_them(folder, uaro_command):
    text = "import hil, offline, onboard\n" + INTEGRATOR.replace("(3)", "(offline.STEPS)")
    (folder / "mission.py").write_text(text)
    done = uaro_command("plan", "mission.py", "-o", "m.plan", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert uaro.Plan.load(folder / "m.plan").model.horizon == 2


@pytest.mark.parametrize("command", ["fly", "report"])
def test_commands_run_with_them_on_the_python_path(folder, uaro_command, command):
    done = uaro_command(command, "--help", cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", NAMES)
def test_our_package_is_back_after_the_mission_has_loaded(folder, name):
    ours = importlib.import_module(name)
    text = f"from {name} import STEPS\n" + INTEGRATOR.replace("(3)", "(STEPS)")
    (folder / "mission.py").write_text(text)
    assert missions.load(str(folder / "mission.py")).problem.model.horizon == 2
    assert sys.modules[name] is ours


@pytest.mark.parametrize(
    "line", ["from offline import solve", "import offline.planner", "import offline; offline.solve"]
)
def test_a_mission_that_meant_our_package_is_told_of_the_clash(folder, line):
    (folder / "mission.py").write_text(line)
    with pytest.raises(uaro.BadInput, match=r"offline\.py hides uaro's own package offline"):
        missions.load(str(folder / "mission.py"))


def test_a_plain_folder_of_that_name_is_no_clash(tmp_path):
    (tmp_path / "offline").mkdir()
    (tmp_path / "mission.py").write_text("from offline import solve\n" + INTEGRATOR)
    assert missions.load(str(tmp_path / "mission.py")).problem.model.horizon == 3
