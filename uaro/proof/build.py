"""Compiling the prover. It reads models as data, so one library serves them all."""

import contextlib
import functools
from pathlib import Path

from uaro.native import toolchain
from uaro.native.cache import cached, digest_of_files
from uaro.native.header import Header
from uaro.native.toolchain import Compiler

SOURCES = Path(__file__).parent / "csrc"
C = Header(SOURCES / "prover.h")
PREBUILT = Path(__file__).parent / "_prebuilt"  # in a bundle whose plan needs it
LIBRARY = f"libuaro_proof{toolchain.SUFFIX}"
OPTIONS = ("-O3", "-fno-trapping-math", "-pthread")


@functools.cache
def source_digest() -> str:
    return digest_of_files([*SOURCES.glob("*.[ch]"), Path(__file__), Path(toolchain.__file__)])


def _vector_options() -> list[str]:
    """Wider vectors where this processor has them. They change no result."""
    with contextlib.suppress(OSError):
        features = set(Path("/proc/cpuinfo").read_text().split())
        if toolchain.machine() == "x86_64" and {"avx2", "fma"} <= features:
            return ["-mavx2", "-mfma"]
    return []


def folder_for(compiler: Compiler | None = None) -> Path:
    """The library's folder: for this very processor, or for any that `compiler` builds for."""
    options = [*OPTIONS, *([] if compiler else _vector_options())]

    def make(folder: Path) -> None:
        tool = compiler or toolchain.native()
        objects = tool.objects(folder, SOURCES.glob("*.c"), *options)
        tool.run(folder, *options, "-shared", "-o", LIBRARY, *objects, "-lm")
        for name in objects:
            (folder / name).unlink()

    machine = compiler.machine if compiler else toolchain.machine()
    return cached(
        "proof", {"machine": machine, "options": " ".join(options)}, source_digest(), make
    )


def library_path() -> Path:
    return (PREBUILT if PREBUILT.is_dir() else folder_for()) / LIBRARY
