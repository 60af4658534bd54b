"""The C compiler, the acados libraries and the cache folder that building a solver needs."""

import os
import platform
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

from uaro.errors import Unavailable

BUNDLED_ACADOS = Path(__file__).parent / "_acados"


@dataclass(frozen=True)
class Target:
    machine: str  # x86_64 or aarch64
    compiler: str  # a command, as CC would hold it
    acados: Path  # holds lib/ and include/


def machine() -> str:
    name = platform.machine().lower()
    return {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)


def native() -> Target:
    """This machine. The compiler is $CC, or else the first of cc, gcc and clang."""
    if not (BUNDLED_ACADOS / "lib").is_dir():
        raise Unavailable("the acados libraries are missing from this install. Reinstall uaro.")
    chosen = os.environ.get("CC", "").strip()
    for command in [chosen] if chosen else ["cc", "gcc", "clang"]:
        if words(command) and shutil.which(words(command)[0]):
            return Target(machine(), command, BUNDLED_ACADOS)
    cause = (
        f"the C compiler {chosen!r} named by CC was not found" if chosen else "no C compiler found"
    )
    raise Unavailable(f"{cause}. Install gcc or clang (apt install gcc), or point CC at one.")


def words(command: str) -> list[str]:
    """A compiler command as arguments. A path with spaces in it is one word."""
    try:
        return [command] if Path(command).is_file() else shlex.split(command)
    except (ValueError, OSError):
        return []


def cache_folder() -> Path:
    if chosen := os.environ.get("UARO_CACHE_DIR"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("uaro")


def check_processor(cpuinfo: Path = Path("/proc/cpuinfo")) -> None:
    """acados' x86 kernels would die of an illegal instruction without AVX2 and FMA."""
    if machine() != "x86_64" or not cpuinfo.exists():
        return
    with cpuinfo.open() as lines:
        flags = next((line.split() for line in lines if line.startswith("flags")), None)
    if flags is not None and not {"avx2", "fma"} <= set(flags):
        raise Unavailable(
            "this processor lacks AVX2 or FMA, which the onboard solver needs. Use another "
            "machine, or let the virtual machine pass them through."
        )
