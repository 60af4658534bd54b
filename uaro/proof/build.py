"""Compiling the prover. It reads models as data, so one library serves them all."""

import functools
from pathlib import Path

from uaro.native import toolchain
from uaro.native.cache import cached, digest_of_files

SOURCES = Path(__file__).parent / "csrc"
LIBRARY = f"libuaro_proof{toolchain.SUFFIX}"
OPTIONS = ("-O3", "-fno-trapping-math", "-pthread", "-shared")


@functools.cache
def source_digest() -> str:
    return digest_of_files([*SOURCES.glob("*.[ch]"), Path(__file__), Path(toolchain.__file__)])


def library_path() -> Path:
    def make(folder: Path) -> None:
        sources = sorted(SOURCES.glob("*.c"))
        toolchain.native().run(folder, *OPTIONS, "-o", LIBRARY, *sources, "-lm")

    return cached("proof", {"machine": toolchain.machine()}, source_digest(), make) / LIBRARY
