"""Compiling the search, and a model for it."""

import functools
import json
from pathlib import Path

from uaro.modelling.model import Model
from uaro.native import toolchain
from uaro.native.cache import cached, digest, digest_of_files
from uaro.native.toolchain import Compiler

SOURCES = Path(__file__).parent / "csrc"
LIBRARY = f"libuaro_search{toolchain.SUFFIX}"
PLANNING_OBJECT = "planning.o"
# Optimising a function takes time that grows faster than its size.
OPTIMISATION_BY_BYTES = ((400_000, "-O2"), (3_000_000, "-O1"))


@functools.cache
def source_digest() -> str:
    """Of everything that turns a model into a search."""
    here = Path(__file__)
    modules = "symbolic.py", "kinks.py", "step_kinks.py", "expression.py"
    python = [here, here.with_name("codegen.py"), Path(toolchain.__file__)]
    python += [here.parents[1] / "modelling" / name for name in modules]
    return digest_of_files([*SOURCES.glob("*.[ch]"), *python])


def model_digest(model: Model) -> str:
    """Of what the generated code depends on. Sets and the start are data, given at run time."""
    functions = [(item.function.to_json(), item.states is None) for item in model.transitions]
    sizes = [model.horizon, model.nx, model.nu, model.nw, model.layout.states]
    parts = [sizes, functions, model.outputs.to_json(), model.ode and model.ode.to_json()]
    return digest(json.dumps(parts).encode())


def optimisation(source_bytes: int) -> str:
    return next((flag for size, flag in OPTIMISATION_BY_BYTES if source_bytes < size), "-O0")


def objects(model: Model, compiler: Compiler) -> list[Path]:
    """The model and the search, compiled and ready to link."""

    def compile_search(folder: Path) -> None:
        compiler.objects(folder, SOURCES.glob("*.c"), "-O3", "-fno-trapping-math")

    def compile_model(folder: Path) -> None:
        from uaro.worst_case.codegen import model_source  # needs CasADi; a cached model does not

        source = model_source(model)
        (folder / "model.c").write_text(source)
        compiler.run(folder, optimisation(len(source)), f"-I{SOURCES}", "-c", "model.c")
        (folder / "model.c").unlink()

    machine = {"machine": compiler.machine}
    folders = [
        cached("search", machine, source_digest(), compile_search),
        cached("model", machine | {"model": model_digest(model)}, source_digest(), compile_model),
    ]
    return [file for folder in folders for file in sorted(folder.glob("*.o"))]


def planning_library(model: Model) -> Path:
    def link(folder: Path) -> None:
        compiler = toolchain.native()
        compiler.run(folder, "-shared", "-o", LIBRARY, *objects(model, compiler), "-lm")

    identity = {"machine": toolchain.machine(), "model": model_digest(model)}
    return cached("planning", identity, source_digest(), link) / LIBRARY
