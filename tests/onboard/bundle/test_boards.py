"""A whole bundle in the Pythons that boards have: JetPack's 3.10, and an ARM one under qemu."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from hil.simulator import running
from onboard.bundle.packing import TEMPLATES


def run(*words, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=900, **options
    )
    assert done.returncode == 0, done
    return done.stdout


@pytest.fixture(scope="module")
def python_3_10(tmp_path_factory):
    """With the lowest version of each of the bundle's requirements."""
    python = shutil.which("python3.10")
    chosen = os.environ | {"PYENV_VERSION": "3.10"}
    if not python or subprocess.run([python, "-V"], env=chosen, capture_output=True).returncode:
        pytest.skip("needs python3.10 on the path")
    folder = tmp_path_factory.mktemp("python-3.10")
    run(python, "-m", "venv", "--without-pip", folder, env=chosen)
    (folder / "lowest").write_text((TEMPLATES / "requirements.txt").read_text().replace(">=", "=="))
    pip = sys.executable, "-m", "pip", "--python", folder / "bin" / "python"
    run(*pip, "install", "--no-compile", "-r", folder / "lowest")
    return folder / "bin" / "python"


@pytest.fixture
def python_aarch64():
    return os.environ.get("UARO_TEST_AARCH64_PYTHON") or pytest.skip("run `make aarch64`")


@pytest.mark.parametrize(
    ("python", "target"), [("python_3_10", []), ("python_aarch64", ["--target", "aarch64"])]
)
def test_a_bundle_passes_its_self_test_and_flies(
    python, target, plan_file, uaro_command, tmp_path, request
):
    python, bundle = request.getfixturevalue(python), tmp_path / "bundle"
    done = uaro_command("export", plan_file("corridor-climb"), "-o", bundle, *target)
    assert done.returncode == 0, done.stderr
    on_board = {"env": {"HOME": str(tmp_path)}, "cwd": tmp_path}
    assert json.loads(run(python, bundle / "self-test", "--json", **on_board))["ok"]
    with running("corridor-climb", "--autopilot", "px4", "--lockstep", truth=False) as simulator:
        words = "--connect", simulator.url, "--arm", "--configure", "--json"
        flight = json.loads(run(python, bundle / "fly", *words, **on_board))
    assert flight["guarantee_held"] and flight["cost"] <= flight["bound"]
    assert flight["fallbacks"] < flight["steps"]
    assert (tmp_path / flight["log"] / "flight.mcap").stat().st_size
