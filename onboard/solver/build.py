"""Building a plan's solver, once: the result is cached by content and can be moved anywhere."""

import functools
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from onboard.solver import acados, generation, leg_ocp, shapes, tree_ocp, tube_ocp
from onboard.solver.acados import Target
from onboard.solver.stages import Stages
from uaro.errors import Unavailable
from uaro.modelling.model import Model
from uaro.native import shortage, toolchain
from uaro.native.cache import cached, digest, digest_of_files
from uaro.native.header import Header
from uaro.plan import Plan
from uaro.worst_case import build as search

log = logging.getLogger(__name__)

SOURCES = Path(__file__).parent / "csrc"
MONITORING = Path(__file__).parents[1] / "monitoring" / "csrc"
LEG_SOURCES = Path(__file__).parents[1] / "route" / "csrc"
LIBRARY = f"libuaro_solver{toolchain.SUFFIX}"
INTERFACE = "7"  # of its headers; a prebuilt solver with another is refused


def _sources(pattern: str) -> list[Path]:
    return [*SOURCES.glob(pattern), *MONITORING.glob(pattern)]


@functools.cache
def _source_digest() -> str:
    own = digest_of_files(
        [*_sources("*.[ch]"), *LEG_SOURCES.glob("*.[ch]"), *SOURCES.parent.glob("*.py")]
    )
    return digest((own + search.source_digest()).encode())


def identity(plan: Plan, machine: str) -> dict[str, str]:
    if plan.route is not None:
        return {"machine": machine, "model": leg_ocp.NAME, "interface": INTERFACE}
    plan = plan.lifted
    largest = str(shapes.needed(plan)[-1])
    return {
        "machine": machine,
        "model": search.model_digest(plan.model),
        "variables": largest,
        "staged": str((stages := Stages.of(plan)) and stages.cases),
        "interface": INTERFACE,
    }


def build(
    plan: Plan, target: Target | None = None, progress: Callable[[str], None] = log.info
) -> Path:
    """The folder of every library that the plan's controller needs; by default, for here."""

    def link(folder: Path) -> None:
        tools, sizes = target or acados.native(), shapes.needed(plan.lifted)
        stages = Stages.of(plan.lifted)
        progress("compiling the model and the search")
        objects = [
            o
            for o in search.objects(plan.model.lifted, tools.compiler)
            if o.name != search.PLANNING_OBJECT
        ]
        objects += _reduction(tools).glob("*.o")
        for number, size in enumerate(sizes, start=1):
            progress(f"generating acados solver {number} of {len(sizes) + bool(stages)}")
            objects += _tree_solver(size, tools).glob("*.o")
        if stages:
            progress(f"generating acados solver {len(sizes) + 1} of {len(sizes) + 1}")
            objects += _tube_solver(plan.model.lifted, stages, tools).glob("*.o")
        table = folder / "solvers.c"
        table.write_text(_table(sizes, staged=stages is not None))
        _link(folder, tools, table.name, *sorted(objects))
        table.unlink()

    def link_route(folder: Path) -> None:
        tools = target or acados.native()
        progress("generating acados' solver")
        objects = sorted(_leg_solver(tools).glob("*.o"))
        sources = LEG_SOURCES / "leg.c", SOURCES / "silence.c"
        _link(folder, tools, "-O2", f"-I{search.SOURCES}", *tools.includes, *sources, *objects)

    machine = toolchain.machine() if target is None else target.machine
    make = link if plan.route is None else link_route
    return cached("solver", identity(plan, machine), _source_digest(), make)


def _link(folder: Path, target: Target, *inputs: str | Path) -> None:
    origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN,--no-as-needed"
    libraries = acados.copy_libraries(target, folder)
    target.compiler.run(
        folder,
        *("-shared", "-o", LIBRARY, f"-I{SOURCES}", *inputs),
        *(f"-Wl,-rpath,{origin}", *libraries, "-lm"),
    )


def _leg_solver(target: Target) -> Path:
    walls = Header(LEG_SOURCES / "leg.h").constants["LEG_WALLS"]

    def make(folder: Path) -> None:
        scratch = folder / "scratch"
        scratch.mkdir()
        _generate(scratch, leg_ocp.__file__, walls)
        _compile(scratch, _entry(leg_ocp.NAME, 0, 0), target)

    wanted = {"machine": target.machine, "shape": f"{leg_ocp.NAME} {walls}"}
    return cached("acados", wanted, _generator_digest(leg_ocp.__file__), make)


def _reduction(target: Target) -> Path:
    def make(folder: Path) -> None:
        options = "-O2", f"-I{search.SOURCES}", *target.includes
        target.compiler.objects(folder, _sources("*.c"), *options)

    return cached("reduction", {"machine": target.machine}, _source_digest(), make)


def _tree_solver(variables: int, target: Target) -> Path:
    cases = shapes.cases(variables)

    def make(folder: Path) -> None:
        scratch = folder / "scratch"
        scratch.mkdir()
        declared = scratch / f"declared{toolchain.SUFFIX}"
        (scratch / "declared.c").write_text(tree_ocp.declarations(variables, cases))
        acados.native().compiler.run(scratch, "-shared", "-o", declared.name, "declared.c")
        _generate(scratch, tree_ocp.__file__, declared, variables, cases)
        _compile(scratch, _entry(tree_ocp.solver_name(variables), variables, cases), target)

    wanted = {"machine": target.machine, "shape": f"{variables}x{cases}"}
    return cached("acados", wanted, _generator_digest(tree_ocp.__file__), make)


def _tube_solver(model: Model, stages: Stages, target: Target) -> Path:
    from onboard.solver.stage_dynamics import stage_dynamics  # needs CasADi; a cached one does not

    dynamics = stage_dynamics(model)
    counts = stages.carried, stages.width, stages.end_width, stages.cases

    def make(folder: Path) -> None:
        scratch = folder / "scratch"
        scratch.mkdir()
        dynamics.save(str(scratch / "dynamics.casadi"))
        _generate(scratch, tube_ocp.__file__, "dynamics.casadi", *counts)
        _compile(scratch, _entry(tube_ocp.NAME, 0, 0), target)

    wanted = {"machine": target.machine, "dynamics": digest(dynamics.serialize().encode())}
    shape = {"shape": "x".join(map(str, counts))}
    return cached("acados", wanted | shape, _generator_digest(tube_ocp.__file__), make)


def _generator_digest(definition: str) -> str:
    python = map(Path, (definition, generation.__file__, __file__))
    return digest_of_files([*python, SOURCES / "generated_solver.h"])


def _compile(scratch: Path, entry: str, target: Target) -> None:
    """Leave only the objects of the generated code, in the folder above."""
    code = scratch / "c_generated_code"
    (code / "entry.c").write_text(entry)
    includes = f"-I{code}", f"-I{SOURCES}", *target.includes

    def compile_one(source: Path) -> None:
        level = search.optimisation(source.stat().st_size) if _is_called(source.stem) else "-O0"
        # From their own folder, or an assertion would hold the cache's path.
        written = scratch.parent / f"{source.stem}.o"
        target.compiler.run(source.parent, level, *includes, "-c", source.name, "-o", written)

    with ThreadPoolExecutor(os.cpu_count()) as cores:
        list(cores.map(compile_one, sorted(code.rglob("*.c"), key=lambda c: -c.stat().st_size)))
    shutil.rmtree(scratch)


def _is_called(function: str) -> bool:
    """An iteration calls only the functions that give a Hessian too, where there are any."""
    return "hess" in function or function.startswith(leg_ocp.NAME)


def _generate(folder: Path, *definition: object) -> None:
    arguments = acados.TEMPLATE_PACKAGE, acados.INSTALL, *definition
    done = subprocess.run(
        [sys.executable, "-B", "-P", generation.__file__, *map(str, arguments)],
        cwd=folder,
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        shortage.check(done, folder, "acados")
        cause = (done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1]
        raise Unavailable(
            f"acados could not generate its solver: {cause:.200}. Keep uaro and its cache on disks "
            "that allow execution, or reinstall it."
        )


def _entry(name: str, variables: int, cases: int) -> str:
    return f"""#include "acados_solver_{name}.h"
#include "generated_solver.h"

DEFINE_GENERATED_SOLVER({name}, {variables}, {cases})
"""


def _table(sizes: tuple[int, ...], staged: bool) -> str:
    names = [tree_ocp.solver_name(size) for size in sizes]
    return f"""#include "generated_solver.h"

extern const generated_solver {", ".join(names)}, {tube_ocp.NAME};
const generated_solver *const uaro_solvers[] = {{{", ".join(f"&{name}" for name in names)}, 0}};
const generated_solver *const uaro_staged_solver = {f"&{tube_ocp.NAME}" if staged else 0};
"""
