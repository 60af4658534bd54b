"""Building a model's solver, once: the result is cached by content and can be moved anywhere."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from onboard import libraries, toolchain
from onboard.toolchain import Target
from uaro.errors import Unavailable
from uaro.model import Model

# No processor-specific flag, so one set serves every target. Hidden symbols keep two models in
# one process apart, and unfused arithmetic gives the same rounding on x86 and ARM.
FLAGS = ["-std=gnu11", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=off"]
OPTIMISED_BYTES = 2_000_000  # past this, optimising a model takes minutes
NOTICE = "NOTICE.txt"
LIBRARIES = ("blasfeo", "hpipm")
# CasADi ships another HPIPM under the same name, and a process can hold only one of a name.
HPIPM_NAMES = (b"libhpipm.so\0", b"libhpipu.so\0")


def build(model: Model, target: Target | None = None) -> Path:
    """The folder of every library that the model's controller needs; by default, for here."""
    machine = toolchain.machine() if target is None else target.machine
    identity = {"machine": machine, "model": libraries.model_digest(model)}

    def make(folder: Path) -> None:
        from onboard.codegen import model_source

        tools = target or toolchain.native()
        shared = _cached("runtime", {"machine": machine}, lambda into: _make_runtime(into, tools))
        _make_solver(folder, model_source(model), shared, tools)

    return _cached("solver", identity, make)


def _cached(kind: str, identity: dict[str, str], make: Callable[[Path], None]) -> Path:
    key = json.dumps([identity, libraries.source_digest(), sys.platform])
    cache = toolchain.cache_folder()
    folder = cache / f"{kind}-{libraries.digest(key.encode())[:24]}"
    if libraries.is_whole(folder, identity):
        return folder
    from filelock import FileLock

    try:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            if not libraries.is_whole(folder, identity):
                with tempfile.TemporaryDirectory(prefix=".building-", dir=cache) as scratch:
                    made = Path(scratch, "made")
                    made.mkdir()
                    make(made)
                    libraries.seal(made, identity)
                    if folder.exists():
                        folder.rename(Path(scratch, "damaged"))
                    made.rename(folder)
    except OSError as error:
        raise Unavailable(
            f"cannot build the solver in {cache}: {error.strerror or error}. "
            "Free some space, or set UARO_CACHE_DIR to a folder that you can write."
        ) from None
    return folder


def _make_runtime(folder: Path, target: Target) -> None:
    """The solver's own code as objects, and the acados libraries that it calls."""
    includes = [f"-I{target.acados / 'include' / name / 'include'}" for name in LIBRARIES]
    _compile(
        target,
        folder,
        "-O2",
        *includes,
        "-c",
        *map(str, sorted(libraries.SOURCES.glob("*.c"))),
    )
    for name in LIBRARIES:
        source = target.acados / "lib" / f"lib{name}{libraries.SUFFIX}"
        data = source.read_bytes()
        if name == "hpipm" and sys.platform == "linux":
            data, source = data.replace(*HPIPM_NAMES), Path(HPIPM_NAMES[1][:-1].decode())
        (folder / source.name).write_bytes(data)
    # Their licence must travel with the binaries, and each header begins with it.
    headers = [target.acados / "include" / n / "include" / f"{n}_common.h" for n in LIBRARIES]
    licences = [header.read_text(errors="replace").partition("*/")[0] + "*/" for header in headers]
    (folder / NOTICE).write_text("\n\n".join(licences) + "\n")


def _make_solver(folder: Path, source: str, runtime: Path, target: Target) -> None:
    acados = [file.name for file in sorted(runtime.glob(f"*{libraries.SUFFIX}"))]
    for name in [*acados, NOTICE]:
        shutil.copy(runtime / name, folder)
    (folder / "model.c").write_text(source)
    if sys.platform == "darwin":
        linking = ["-Wl,-rpath,@loader_path"]
    else:
        linking = ["-Wl,-rpath,$ORIGIN", "-Wl,--no-as-needed"]
    _compile(
        target,
        folder,
        "-O2" if len(source) < OPTIMISED_BYTES else "-O0",
        f"-I{libraries.SOURCES}",
        *("-shared", "-o", libraries.SOLVER, "model.c"),
        *map(str, sorted(runtime.glob("*.o"))),
        *linking,
        *acados,
        "-lm",
    )
    (folder / "model.c").unlink()


def _compile(target: Target, folder: Path, *arguments: str) -> None:
    compiler, *options = toolchain.words(target.compiler)
    command = [
        str(Path(shutil.which(compiler) or compiler).absolute()),
        *options,
        *FLAGS,
        *arguments,
    ]
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={"PATH": os.defpath, **os.environ},  # with no PATH at all, gcc loses its linker
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise Unavailable(f"cannot run the C compiler {compiler}: {error.strerror}.") from None
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[-1])
        raise Unavailable(
            f"the C compiler {compiler} failed: {cause:.200}. Check that it can build a shared "
            "library (apt install gcc libc6-dev), or point CC at another."
        )
