"""An aarch64 bundle's solver, under emulation, against the answers of the native one."""

import ctypes
import io
import json
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

import uaro
from onboard.bundle import answers, layout, targets
from onboard.c_export.syntax import structs
from onboard.solver import binding, build
from uaro.native import toolchain
from uaro.worst_case import build as search

COMPILER = targets.cross_compiler("aarch64")
QEMU = shutil.which("qemu-aarch64-static") or shutil.which("qemu-aarch64")
EM_AARCH64 = 183

pytestmark = pytest.mark.skipif(
    not (COMPILER and QEMU) or toolchain.machine() == "aarch64",
    reason="needs gcc-aarch64-linux-gnu and qemu-user-static",
)


class Emulated:
    """Stands in for the loaded library during one solve, and runs that solve under qemu."""

    def __init__(self, command, request):
        self.command, self.request = command, request

    def uaro_solve(self, workspace, question, history, nodes, scenarios, answer):
        request = self.request
        room = 8 * binding.CARRIED_SCENARIOS * request.scenarios.shape[1]
        changed = [(nodes, request.nodes.nbytes), (scenarios, room)]
        parts = [bytes(question._obj), request.history.tobytes()]
        parts += [ctypes.string_at(*place) for place in changed]
        given = b"".join(struct.pack("<q", len(part)) + part for part in parts)
        got = io.BytesIO(
            subprocess.run(self.command, input=given, capture_output=True, check=True).stdout
        )
        (status,) = struct.unpack("<i", got.read(4))
        for address, size in [*changed, (answer, ctypes.sizeof(answer._obj))]:
            ctypes.memmove(address, got.read(size), size)
        assert not got.read()
        return status


def emulated_command(folder, program, solver):
    tables = structs("PROBLEM", solver.description), structs("PLAN", solver.fixed)
    program.with_name("described.h").write_text("\n".join(tables))
    includes = [f"-I{path}" for path in (build.SOURCES, search.SOURCES, program.parent)]
    source = Path(__file__).with_name("solve_once.c")
    linking = [f"-L{folder}", "-luaro_solver", f"-Wl,-rpath,{folder}"]
    subprocess.run([COMPILER, *includes, source, "-o", program, *linking], check=True)
    loader = subprocess.check_output(
        [COMPILER, "-print-file-name=ld-linux-aarch64.so.1"], text=True
    )
    return [QEMU, "-cpu", "cortex-a53", "-L", Path(loader.strip()).resolve().parents[1], program]


@pytest.mark.parametrize(
    "mission", ["planar-quadrotor", pytest.param("corridor-climb", marks=pytest.mark.long)]
)
def test_the_cross_compiled_solver_gives_the_native_answers(
    mission, plan_file, uaro_command, tmp_path, monkeypatch
):
    file, bundle = plan_file(mission), tmp_path / "bundle"
    done = uaro_command("export", file, "--target", "aarch64", "-o", tmp_path / "made")
    assert done.returncode == 0, done.stderr
    (tmp_path / "made").rename(bundle)
    assert json.loads((bundle / layout.MANIFEST).read_text())["target"] == "aarch64"
    machines = [struct.unpack_from("<H", so.read_bytes(), 18) for so in bundle.rglob("*.so")]
    assert machines == [(EM_AARCH64,)] * (4 + uaro.Plan.load(file).proved)  # with the prover

    plan = uaro.Plan.load(bundle / layout.PLAN)
    command = emulated_command(
        bundle / layout.LIBRARIES, tmp_path / "solve_once", binding.Solver(plan)
    )
    solve, solutions = binding.Solver.solve, []

    def solve_on_arm(self, request, deadline_s):
        with monkeypatch.context() as patch:
            patch.setattr(self, "_library", Emulated(command, request))
            solutions.append(solve(self, request, deadline_s))
        return solutions[-1]

    monkeypatch.setattr(binding.Solver, "solve", solve_on_arm)
    found = answers.compare(plan, bundle / layout.ANSWERS)
    assert found.agrees, found
    # The comparison must have been of new solutions, and not only of the plan's own policy.
    assert found.decisions >= 10 and None not in solutions
    assert sum(solution.status == binding.Status.ADOPTED for solution in solutions) >= 10
