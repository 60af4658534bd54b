"""What goes wrong with generated solvers: shared symbols, fixed paths, stale or damaged caches."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pytest

import offline
import onboard
import uaro
from onboard.solver import acados, build
from tests.reference_problems import integrator
from uaro.native import cache, toolchain
from uaro.worst_case.codegen import model_source

STEP = "import sys, onboard, uaro; c = onboard.Controller(uaro.Plan.load(sys.argv[1])); c.step([0])"
STEP += "; d = c.step([c._us[0, 0] + 0.5]); print(d.source, round(d.bound, 3))"
CACHE = "my $cache; it's [here]"


@pytest.fixture(scope="module")
def plan():
    return offline.solve(integrator(2))


@pytest.fixture
def start(plan, tmp_path):
    """Start a process that flies the plan from an empty folder, with a cache of its own."""
    plan.save(tmp_path / "a.plan")
    (tmp_path / "here").mkdir()

    def run(before="", **variables):
        return subprocess.Popen(
            [sys.executable, "-c", before + STEP, tmp_path / "a.plan"],
            env=os.environ | {"UARO_CACHE_DIR": str(tmp_path / CACHE), **variables},
            cwd=tmp_path / "here",
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return run


def second_input(controller):
    (u,) = controller.step([0]).input
    return controller.step([0.25], applied=[u]).input[0]


def test_two_processes_share_one_silent_build_whatever_the_environment(start, tmp_path):
    names = "ACADOS_SOURCE_DIR", "ACADOS_PYTHON_INTERFACE_PATH", "TERA_PATH", "LD_LIBRARY_PATH"
    theirs = tmp_path / "theirs" / "acados_template"
    theirs.mkdir(parents=True)
    (theirs / "__init__.py").write_text("raise SystemExit('another version')")
    (tmp_path / "temporary").mkdir()
    others = {"PYTHONPATH": str(theirs.parent), "TMPDIR": str(tmp_path / "temporary")}
    both = [start(**dict.fromkeys(names, "/nowhere"), **others) for _ in range(2)]
    assert [process.communicate() for process in both] == [("solver 1.0\n", "")] * 2
    assert not [*(tmp_path / "here").iterdir(), *(tmp_path / "temporary").iterdir()]
    assert len(list((tmp_path / CACHE).glob("solver-*/"))) == 1
    # Once built, it needs neither a compiler nor CasADi.
    cached = start("import sys; sys.modules['casadi'] = None; ", CC="/no/compiler")
    assert cached.communicate() == ("solver 1.0\n", "")


@pytest.mark.parametrize("name", [build.LIBRARY, cache.MANIFEST, "libblasfeu.so"])
def test_a_damaged_cache_is_rebuilt(plan, start, tmp_path, name):
    shutil.copytree(build.build(plan).parent, tmp_path / CACHE, ignore=others(plan))
    (file,) = (tmp_path / CACHE).glob(f"solver-*/{name}")
    file.write_bytes(file.read_bytes()[:100])
    assert start().communicate() == ("solver 1.0\n", "")


def others(plan):
    own = plan and build.build(plan).name
    return lambda _, names: [
        n
        for n in names
        if n.startswith(("solver-", "model-", "planning-", "watched-", ".")) and n != own
    ]


def test_casadi_keeps_its_own_hpipm_and_ipopt(plan, start, tmp_path):
    shutil.copytree(build.build(plan).parent, tmp_path / CACHE, ignore=others(plan))
    before = "import casadi; casadi.load_conic('hpipm'); casadi.load_nlpsol('fatrop'); "
    assert start(before).communicate()[0] == "solver 1.0\n"
    onboard.Controller(plan)
    assert offline.solve(integrator(1)).bound == pytest.approx(1, abs=1e-3)


def test_a_users_own_acados_is_left_alone(plan, start, tmp_path):
    """Theirs is loaded first, under the usual names, and still prints."""
    shutil.copytree(build.build(plan).parent, tmp_path / CACHE, ignore=others(plan))
    paths = [str(tmp_path / acados.write_stand_in(acados.native(), tmp_path, acados.QPOASES))]
    paths += [str(acados.INSTALL / "lib" / name) for name in reversed(acados.LIBRARIES)]
    before = f"import ctypes; [ctypes.CDLL(p, ctypes.RTLD_GLOBAL) for p in {paths}]; "
    after = "import atexit; atexit.register(ctypes.CDLL(None).puts, b'theirs'); "
    assert sorted(start(before + after).communicate()[0].splitlines()) == ["solver 1.0", "theirs"]


def test_a_first_compile_shows_its_progress(plan, tmp_path, monkeypatch):
    shutil.copytree(build.build(plan).parent, tmp_path / CACHE, ignore=others(None))
    monkeypatch.setenv("UARO_CACHE_DIR", str(tmp_path / CACHE))
    shown = []
    for _ in range(2):
        onboard.Controller(plan, progress=shown.append)
    assert shown == ["compiling the model and the search", "generating acados solver 1 of 1"]


def test_two_models_in_one_process_run_their_own_code(plan):
    doubled = offline.solve(integrator(2, dynamics=lambda x, u, w: 2 * x + u + w))
    controllers = [onboard.Controller(item) for item in (plan, doubled)]
    assert [second_input(item) for item in controllers] == pytest.approx([-0.25, -0.5], abs=1e-3)


def test_a_built_solver_can_be_moved(plan, tmp_path):
    moved = Path(shutil.copytree(build.build(plan), tmp_path / "else where"))
    assert str(cache.cache_folder()).encode() not in (moved / build.LIBRARY).read_bytes()
    assert second_input(onboard.Controller(plan, libraries=moved)) == pytest.approx(-0.25, abs=1e-3)
    notice = (moved / "NOTICE.txt").read_text()
    assert (notice.count("2-Clause BSD"), "GNU Lesser General Public" in notice) == (3, False)
    assert not list(moved.glob("*qpOASES*"))


def test_a_solver_for_another_plan_is_refused(plan):
    other = offline.solve(integrator(1))
    with pytest.raises(uaro.Unavailable, match="another plan"):
        onboard.Controller(other, libraries=build.build(plan))


def test_a_model_that_is_singular_at_zero_is_solved():
    problem = integrator(
        2,
        x0=[4.0],
        inputs=uaro.Box([1], [3]),
        dynamics=lambda x, u, w: x / u + ca.log(x) * 0.1 * w,
        cost=lambda x, u, w: 1 / x[2] + x[2],
    )
    controller = onboard.Controller(offline.solve(problem))
    decision = controller.step(4 / controller.step([4]).input)
    assert (decision.source, decision.bound) == ("solver", pytest.approx(2, abs=0.02))


@pytest.mark.parametrize(("command", "message"), [("/no/cc", "was not found"), ("false", "failed")])
def test_a_missing_or_broken_compiler_is_named(plan, tmp_path, monkeypatch, command, message):
    monkeypatch.setenv("UARO_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CC", command)
    with pytest.raises(uaro.Unavailable, match=f"C compiler.*{message}"):
        onboard.Controller(plan)
    assert not [file for file in tmp_path.iterdir() if file.is_dir()]


def test_a_build_needs_no_environment_variable(plan, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"UARO_CACHE_DIR": str(tmp_path)})
    assert (build.build(plan) / build.LIBRARY).is_relative_to(tmp_path)


def test_a_processor_without_avx2_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "machine", lambda: "x86_64")
    (tmp_path / "cpuinfo").write_text("model\t: 1\nflags\t\t: fpu sse2 avx\n")
    with pytest.raises(uaro.Unavailable, match="AVX2"):
        acados.check_processor(tmp_path / "cpuinfo")


def test_no_flag_is_for_one_processor():
    assert not [flag for flag in toolchain.FLAGS if flag.startswith("-m")]
    assert all(flag.startswith("-mno-") for flag in toolchain.FLAGS_BY_MACHINE["x86_64"])


def test_the_compiler_may_use_no_mmx_register(tmp_path):
    (tmp_path / "empty.c").touch()
    toolchain.native().run(tmp_path, "-E", "-dM", "empty.c", "-o", "macros")
    macros = (tmp_path / "macros").read_text().split()
    assert "__STDC__" in macros
    assert "__MMX__" not in macros


def test_names_never_reach_the_c_source():
    problem = integrator(state_names=["*/ #error evil"], input_names=['"; evil("'])
    assert "evil" not in model_source(problem.model)
