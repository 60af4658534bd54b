"""`uaro export --target c`: what it writes, and what it refuses."""

import dataclasses
import json
import shutil
import subprocess
from pathlib import Path

import pytest

import offline
import uaro
from onboard.c_export import source
from tests.onboard.c_export.compiled import STRICT, exported, run
from tests.onboard.kinds import problem

VERSION_1 = Path(__file__).parents[1] / "version_1"
TREE = VERSION_1 / "time_varying.plan"
SOURCES = "uaro_policy.c", "uaro_policy_example.c"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return exported(uaro.Plan.load(TREE), tmp_path_factory.mktemp("c"))


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "firmware")


def compile_errors(folder, *options):
    done = subprocess.run(["cc", *options, "-c", SOURCES[0]], cwd=folder, capture_output=True)
    assert done.returncode
    return done.stderr.decode()


def test_it_replaces_its_own_files_and_leaves_the_firmwares(folder, uaro_command):
    (folder / "main.c").write_text("mine")
    done = uaro_command("export", VERSION_1 / "long.plan", "--target", "c", "-o", folder, "--json")
    assert done.returncode == 0, done.stderr
    written = json.loads(done.stdout)["files"]
    assert {*map(Path, written), folder / "main.c"} == set(folder.iterdir())
    assert (folder / "main.c").read_text() == "mine"
    run("cc", *STRICT, *SOURCES, "-lm", cwd=folder)
    assert run(folder / "a.out") == "56 of 56 steps gave the recorded input\n"


def test_a_users_file_of_the_same_name_is_kept(tmp_path):
    (tmp_path / "uaro_policy.h").write_text("mine")
    with pytest.raises(uaro.BadInput, match=r"uaro_policy\.h is not from"):
        exported(uaro.Plan.load(TREE), tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_example_fails_on_other_answers(folder):
    file = folder / "uaro_policy.c"
    file.write_text(file.read_text().replace("double u = 0;", "double u = 2e-6;"))
    run("cc", *SOURCES, "-lm", cwd=folder)
    assert subprocess.run([folder / "a.out"], capture_output=True).returncode == 1


def test_another_plans_header_does_not_compile(folder):
    (folder / "uaro_policy.h").write_text(source.header(uaro.Plan.load(VERSION_1 / "long.plan")))
    assert "from another plan" in compile_errors(folder)


def test_fast_math_does_not_compile(folder):
    assert "without -ffast-math" in compile_errors(folder, "-ffast-math")


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_constants_of_single_precision_do_not_compile(folder):
    words = "arm-none-eabi-gcc", "-fsingle-precision-constant", "-c", SOURCES[0]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode and "without_single_precision_constants" in done.stderr


def test_a_users_names_stay_inside_their_comments(tmp_path):
    plan = uaro.Plan.load(TREE)
    names = {"state_names": ("Höhe */\n#error ??/",), "input_names": ("/* u\\",)}
    exported(dataclasses.replace(plan, model=dataclasses.replace(plan.model, **names)), tmp_path)
    run("cc", *STRICT, "-c", *SOURCES, cwd=tmp_path)
    assert "Höhe" in (tmp_path / "uaro_policy.h").read_text()


@pytest.mark.parametrize("effect", [lambda w: w**2, lambda w: 0 * w], ids=["sign", "all of it"])
def test_a_policy_that_needs_w_measured_is_refused(effect, tmp_path):
    hidden = problem(
        horizon=2,
        dynamics=lambda x, u, w: x + u + effect(w),
        cost=lambda x, u, w: (x[-1] + w[0]) ** 2 + u[0] ** 2,
    )
    with pytest.raises(uaro.BadInput, match="disturbance of step 0, which the states do not"):
        exported(offline.solve(hidden), tmp_path / "out")
    assert not any(tmp_path.iterdir())


def test_c_that_gives_other_inputs_is_never_written(tmp_path, monkeypatch):
    part = source.part
    monkeypatch.setattr(
        source, "part", lambda name: part(name).replace("infer(flight, state, w);", "")
    )
    with pytest.raises(uaro.BadInput, match="only 64 of 192 steps"):
        exported(uaro.Plan.load(TREE), tmp_path / "out")
    assert not any(tmp_path.iterdir())
