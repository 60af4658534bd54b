"""Building a plan's solver, once: the result is cached by content and can be moved anywhere."""

import functools
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from onboard.solver import acados, ocp, shapes
from onboard.solver.acados import Target
from uaro.errors import Unavailable
from uaro.native import shortage, toolchain
from uaro.native.cache import cached, digest, digest_of_files
from uaro.plan import Plan
from uaro.worst_case import build as search

log = logging.getLogger(__name__)

SOURCES = Path(__file__).parent / "csrc"
MONITORING = Path(__file__).parents[1] / "monitoring" / "csrc"
LIBRARY = f"libuaro_solver{toolchain.SUFFIX}"
INTERFACE = "7"  # of its headers; a prebuilt solver with another is refused


def _sources(pattern: str) -> list[Path]:
    return [*SOURCES.glob(pattern), *MONITORING.glob(pattern)]


@functools.cache
def _source_digest() -> str:
    own = digest_of_files([*_sources("*.[ch]"), *SOURCES.parent.glob("*.py")])
    return digest((own + search.source_digest()).encode())


def identity(plan: Plan, machine: str) -> dict[str, str]:
    plan = plan.lifted
    largest = str(shapes.needed(plan)[-1])
    return {
        "machine": machine,
        "model": search.model_digest(plan.model),
        "variables": largest,
        "interface": INTERFACE,
    }


def build(
    plan: Plan, target: Target | None = None, progress: Callable[[str], None] = log.info
) -> Path:
    """The folder of every library that the plan's controller needs; by default, for here."""

    def link(folder: Path) -> None:
        tools, sizes = target or acados.native(), shapes.needed(plan)
        progress("compiling the model and the search")
        objects = [
            o
            for o in search.objects(plan.model.lifted, tools.compiler)
            if o.name != search.PLANNING_OBJECT
        ]
        objects += _reduction(tools).glob("*.o")
        for number, size in enumerate(sizes, start=1):
            progress(f"generating acados solver {number} of {len(sizes)}")
            objects += _generated_solver(size, tools).glob("*.o")
        table = folder / "solvers.c"
        table.write_text(_table(sizes))
        origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN,--no-as-needed"
        libraries = acados.copy_libraries(tools, folder)
        tools.compiler.run(
            folder,
            *("-shared", "-o", LIBRARY, f"-I{SOURCES}", table.name),
            *sorted(objects),
            *(f"-Wl,-rpath,{origin}", *libraries, "-lm"),
        )
        table.unlink()

    machine = toolchain.machine() if target is None else target.machine
    return cached("solver", identity(plan, machine), _source_digest(), link)


def _reduction(target: Target) -> Path:
    def make(folder: Path) -> None:
        options = "-O2", f"-I{search.SOURCES}", *target.includes
        target.compiler.objects(folder, _sources("*.c"), *options)

    return cached("reduction", {"machine": target.machine}, _source_digest(), make)


def _generated_solver(variables: int, target: Target) -> Path:
    cases = shapes.cases(variables)

    def make(folder: Path) -> None:
        scratch = folder / "scratch"
        scratch.mkdir()
        _generate(variables, cases, scratch)
        code = scratch / "c_generated_code"
        name = ocp.solver_name(variables)
        (code / "entry.c").write_text(_entry(name, variables, cases))
        includes = f"-I{code}", f"-I{SOURCES}", *target.includes
        for source in sorted(code.rglob("*.c")):
            # Only the constraint's functions have loops that are worth optimising.
            level = "-O2" if source.parent.name.endswith("_constraints") else "-O0"
            # From their own folder, or an assertion would hold the cache's path.
            written = folder / f"{source.stem}.o"
            target.compiler.run(source.parent, level, *includes, "-c", source.name, "-o", written)
        shutil.rmtree(scratch)

    sources = digest_of_files([Path(ocp.__file__), Path(__file__), SOURCES / "generated_solver.h"])
    wanted = {"machine": target.machine, "shape": f"{variables}x{cases}"}
    return cached("acados", wanted, sources, make)


def _generate(variables: int, cases: int, folder: Path) -> None:
    declared = folder / f"declared{toolchain.SUFFIX}"
    (folder / "declared.c").write_text(ocp.declarations(variables, cases))
    acados.native().compiler.run(folder, "-shared", "-o", declared.name, "declared.c")
    arguments = variables, cases, declared, acados.TEMPLATE_PACKAGE, acados.INSTALL
    done = subprocess.run(
        [sys.executable, "-B", "-P", ocp.__file__, *map(str, arguments)],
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


def _table(sizes: tuple[int, ...]) -> str:
    names = [ocp.solver_name(size) for size in sizes]
    return f"""#include "generated_solver.h"

extern const generated_solver {", ".join(names)};
const generated_solver *const uaro_solvers[] = {{{", ".join(f"&{name}" for name in names)}, 0}};
"""
