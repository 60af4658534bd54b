import hashlib
import importlib.util
import json
import platform
import shutil
import subprocess
import venv
import zipfile
from pathlib import Path

import pytest

from hil.simulator import running
from onboard.bundle import targets
from uaro.errors import BadInput, Unavailable

OTHER_MACHINE = "x86_64" if platform.machine() == "aarch64" else "aarch64"


def make_environment(folder, modules):
    """A Python that has the standard library and these modules, and nothing else."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    for name in modules:
        (packages / name).symlink_to(Path(importlib.util.find_spec(name).origin).parent)
    return folder


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """Runs a command as a board would: the three packages, no compiler, nothing of ours."""
    folder = make_environment(tmp_path_factory.mktemp("board"), ["numpy", "pymavlink", "serial"])

    def run(*words, path=folder / "bin"):
        return subprocess.run(
            list(map(str, words)),
            env={"PATH": str(path), "HOME": str(folder / "no home")},
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=600,
        )

    return run


@pytest.fixture(scope="module")
def plan(plan_file):
    return plan_file("planar-quadrotor", scheme="rk4")


@pytest.fixture(scope="module")
def exported(plan, uaro_command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "new" / "bundle"
    done = uaro_command("export", plan, "-o", folder, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["target"] == platform.machine()
    assert list(folder.parent.iterdir()) == [folder]
    return folder.rename(folder.with_name("moved"))


@pytest.fixture
def bundle(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "a bundle's $new place")


def edit_manifest(bundle, **changes):
    manifest = json.loads((bundle / "manifest.json").read_text())
    answers = hashlib.sha256((bundle / "answers.json").read_bytes()).hexdigest()
    manifest["sha256"]["answers.json"] = answers
    (bundle / "manifest.json").write_text(json.dumps(manifest | changes))


def test_a_moved_bundle_flies_with_only_the_three_packages(bundle, board, tmp_path):
    assert board("python3", "-c", "import casadi").returncode == 1
    with running("planar-quadrotor", "--lockstep", truth=False) as simulator:
        checked = board(bundle / "self-test", "--connect", simulator.url, "--json")
        words = ["--connect", simulator.url, "--arm", "--log", tmp_path, "--json"]
        flown = board(bundle / "fly", *words)
    assert (checked.returncode, json.loads(checked.stdout)["ok"]) == (0, True), checked
    assert flown.returncode == 0, flown
    flight = json.loads(flown.stdout)
    assert flight["guarantee_held"] and flight["cost"] <= flight["bound"] <= -49.5
    assert flight["fallbacks"] < flight["steps"]
    assert list(Path(flight["log"]).glob("*.tlog"))


def test_it_proves_policies_in_flight_with_no_compiler(bundle, board, tmp_path):
    with running("planar-quadrotor", "--lockstep", truth=False) as simulator:
        words = ["--connect", simulator.url, "--arm", "--proved", "--log", tmp_path, "--json"]
        flight = json.loads(board(bundle / "fly", *words).stdout)
    assert flight["guarantee_held"] and flight["plan_proved"] and flight["proved_steps"] > 1


def test_it_holds_no_path_of_the_machine_that_made_it(exported, run_folder):
    paths = [str(run_folder).encode(), str(Path(targets.__file__).parents[2] / "onboard").encode()]
    for file in exported.rglob("*"):
        assert not file.is_symlink()
        assert file.is_dir() or not any(path in file.read_bytes() for path in paths), file


def test_the_self_test_fails_on_a_different_answer(bundle, board):
    answers = json.loads((bundle / "answers.json").read_text())
    answers["flights"][-1]["answers"][-1]["input"][0] += 0.01
    (bundle / "answers.json").write_text(json.dumps(answers))
    edit_manifest(bundle)
    done = board(bundle / "self-test", "--json")
    assert (done.returncode, json.loads(done.stdout)["ok"]) == (1, False)


@pytest.mark.parametrize("part", ["mission.plan", "manifest.json", "lib/**/libblasfe*"])
def test_a_file_cut_short_is_named_before_anything_runs(bundle, board, part):
    file = next(bundle.glob(part))
    file.write_bytes(file.read_bytes()[:-100])
    done = board(bundle / "fly", "--connect", "/dev/no-such-port")
    assert done.returncode == 2
    assert file.name in done.stderr and done.stderr.count("\n") == 1


def test_a_bundle_for_another_processor_says_so(bundle, board):
    edit_manifest(bundle, target=OTHER_MACHINE)
    done = board(bundle / "self-test", "--json")
    assert done.returncode == 3
    assert f"is for {OTHER_MACHINE}" in json.loads(done.stdout)["error"]


def test_a_32_bit_system_on_a_64_bit_kernel_is_told_so(bundle, board):
    narrow = (
        "import runpy, sys; sys.maxsize = 2**31 - 1; runpy.run_path(sys.argv[1], {}, '__main__')"
    )
    done = board("python3", "-c", narrow, bundle / "self-test")
    assert done.returncode == 3 and "Install a 64-bit system" in done.stderr


def test_it_names_missing_packages_and_then_finds_its_own_environment(bundle, board, tmp_path):
    poor = make_environment(tmp_path / "poor", ["numpy"]) / "bin"
    done = board(bundle / "fly", "--help", path=poor)
    assert done.returncode == 3 and "lacks pymavlink, pyserial" in done.stderr
    make_environment(bundle / ".venv", ["numpy", "pymavlink", "serial"])
    done = board(bundle / "fly", "--help", path=poor)
    assert done.returncode == 0 and "--connect" in done.stdout


def test_exporting_again_keeps_flights_and_an_edited_unit(bundle, board, plan, uaro_command):
    (bundle / "flights").mkdir()
    (bundle / "flights" / "first.tlog").write_text("kept")
    (bundle / "uaro-fly.service").write_text("edited")
    (bundle / "lib" / "uaro" / "plan.py").write_text("old")
    assert uaro_command("export", plan, "-o", bundle).returncode == 0
    assert (bundle / "flights" / "first.tlog").read_text() == "kept"
    assert (bundle / "uaro-fly.service").read_text() == "edited"
    assert not (bundle / "uaro-fly.service.new").exists()
    assert board(bundle / "self-test").returncode == 0


@pytest.mark.parametrize("unit", ["an older sample", "an older sample, edited"])
def test_a_newer_sample_unit_is_never_withheld(bundle, plan, uaro_command, unit):
    sample = (bundle / "uaro-fly.service").read_text()
    (bundle / "uaro-fly.service").write_text(unit)
    edit_manifest(bundle, sample_unit=hashlib.sha256(b"an older sample").hexdigest())
    done = uaro_command("export", plan, "-o", bundle)
    units = [file.read_text() for file in sorted(bundle.glob("uaro-fly.service*"))]
    assert units == ([unit, sample] if "edited" in unit else [sample])
    assert ("uaro-fly.service.new" in done.stdout) == ("edited" in unit)


def test_the_sample_unit_neither_arms_nor_restarts(exported):
    lines = (exported / "uaro-fly.service").read_text().splitlines()
    (start,) = [line for line in lines if line.startswith("ExecStart=")]
    assert "Restart=no" in lines and "--arm" not in start and "--configure" not in start


@pytest.mark.parametrize("output", [".", "notes", "notes/bundle"])
def test_other_peoples_files_are_left_alone(output, plan, uaro_command, tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = uaro_command("export", plan, "-o", output, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_missing_cross_compiler_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Unavailable, match=r"apt install gcc-.*-linux-gnu"):
        targets.find_target(OTHER_MACHINE)


@pytest.mark.skipif(not targets.cross_compiler(OTHER_MACHINE), reason="needs a cross compiler")
def test_a_wheel_that_is_damaged_or_for_this_machine_is_refused(tmp_path):
    wheel = tmp_path / "acados.whl"
    wheel.write_text("no archive")
    with pytest.raises(BadInput, match="cannot read the wheel"):
        targets.find_target(OTHER_MACHINE, wheel)
    with zipfile.ZipFile(wheel, "w") as archive:
        for library in (targets.find_target(None).acados / "lib").iterdir():
            archive.write(library, f"acados/install/lib/{library.name}")
    with pytest.raises(BadInput, match=f"libblasfeo.so for {OTHER_MACHINE}"):
        targets.find_target(OTHER_MACHINE, wheel)
