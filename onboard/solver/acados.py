"""The acados that the package carries: where it is, and its libraries as a solver loads them."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from uaro.errors import Unavailable
from uaro.native import toolchain
from uaro.native.toolchain import Compiler

INSTALL = Path(__file__).parents[1] / "_acados"
TEMPLATE_PACKAGE = INSTALL / "python" / "acados_template"
NOTICE = "NOTICE.txt"
QPOASES = "libqpOASES_e.3.1.dylib" if sys.platform == "darwin" else "libqpOASES_e.so.3.1"
# A process can hold only one library of a name, and CasADi or the user's own acados may have loaded
# other versions. So on Linux ours go by names of the same length.
OWN_NAMES = {"libacados": "libacadou", "libhpipm": "libhpipu", "libblasfeo": "libblasfeu"}
LIBRARIES = tuple(name + toolchain.SUFFIX for name in OWN_NAMES)
# acados does not load without a library of that name. uaro calls none of its functions, so an empty
# stand-in takes its place.
STAND_IN = QPOASES.replace("libqpOASES_e", "libuaro_none") if sys.platform == "linux" else QPOASES
_QPOASES_FUNCTION = re.compile(rb"(?<=\0)_?((?:QProblem|Options(?=[_C]))\w*)(?=\0)")
# Their licences must travel with the binaries, and each of these headers begins with one.
_LICENCE_HEADERS = (
    "acados/utils/types.h",
    "hpipm/include/hpipm_common.h",
    "blasfeo/include/blasfeo_common.h",
)


@dataclass(frozen=True)
class Target:
    compiler: Compiler
    acados: Path  # holds lib/ and include/ for the compiler's machine

    @property
    def machine(self) -> str:
        return self.compiler.machine

    @property
    def includes(self) -> list[str]:
        folders = ".", "acados", "blasfeo/include", "hpipm/include"
        return [f"-I{self.acados / 'include' / folder}" for folder in folders]


def native() -> Target:
    if not ((INSTALL / "lib" / LIBRARIES[0]).is_file() and TEMPLATE_PACKAGE.is_dir()):
        raise Unavailable("acados is missing from this install. Reinstall uaro.")
    return Target(toolchain.native(), INSTALL)


def copy_libraries(target: Target, folder: Path) -> list[str]:
    """Put the libraries and their licences in `folder`, and return the libraries' names."""
    names = [write_stand_in(target, folder, STAND_IN)]
    for name in LIBRARIES:
        data = (
            (target.acados / "lib" / name).read_bytes().replace(QPOASES.encode(), STAND_IN.encode())
        )
        for old, new in OWN_NAMES.items() if sys.platform == "linux" else ():
            data, name = (
                data.replace(f"{old}.so\0".encode(), f"{new}.so\0".encode()),
                name.replace(old, new),
            )
        (folder / name).write_bytes(data)
        names.append(name)
    headers = [
        (target.acados / "include" / name).read_text(errors="replace") for name in _LICENCE_HEADERS
    ]
    (folder / NOTICE).write_text(
        "\n\n".join(re.split(r"(?<=\*/)", text)[0] for text in headers) + "\n"
    )
    return names


def write_stand_in(target: Target, folder: Path, name: str) -> str:
    wanted = _QPOASES_FUNCTION.findall((target.acados / "lib" / LIBRARIES[0]).read_bytes())
    lines = (
        f"void {item.decode()}(void) {{ __builtin_trap(); }}\n" for item in sorted(set(wanted))
    )
    (source := folder / "stand_in.c").write_text("".join(lines))
    own_name = f"-soname,{name}" if sys.platform == "linux" else f"-install_name,@rpath/{name}"
    options = "-shared", "-fvisibility=default", f"-Wl,{own_name}"
    target.compiler.run(folder, *options, "-o", name, source.name)
    source.unlink()
    return name


def check_processor(cpuinfo: Path = Path("/proc/cpuinfo")) -> None:
    """acados' x86 kernels would die of an illegal instruction without AVX2 and FMA."""
    if toolchain.machine() != "x86_64" or not cpuinfo.exists():
        return
    with cpuinfo.open() as lines:
        flags = next((line.split() for line in lines if line.startswith("flags")), None)
    if flags is not None and not {"avx2", "fma"} <= set(flags):
        raise Unavailable(
            "this processor lacks AVX2 or FMA, which the onboard solver needs. Use another "
            "machine, or let the virtual machine pass them through."
        )
