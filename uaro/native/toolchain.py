"""The C compiler, and the machine that it compiles for."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from uaro.errors import Unavailable
from uaro.native import shortage

# No flag asks for a newer processor. Hidden symbols keep two models in one process apart, and
# unfused arithmetic gives the same rounding on x86 and ARM.
FLAGS = ["-std=gnu11", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=off"]
# gcc 12 may leave an MMX register in use. The next x87 result, as of fmod, is then NaN.
FLAGS_BY_MACHINE = {"x86_64": ["-mno-mmx"]}
SUFFIX = ".dylib" if sys.platform == "darwin" else ".so"


@dataclass(frozen=True)
class Compiler:
    machine: str  # x86_64 or aarch64
    command: str  # as CC would hold it

    def run(self, folder: Path, *arguments: str | Path) -> None:
        name, *options = words(self.command)
        program = Path(shutil.which(name) or name).absolute()
        try:
            done = subprocess.run(
                [program, *options, *FLAGS, *FLAGS_BY_MACHINE.get(self.machine, ()), *arguments],
                cwd=folder,
                # With no PATH at all, gcc loses its linker.
                env={
                    "PATH": os.defpath,
                    **os.environ,
                    **shortage.ENVIRONMENT,
                    "TMPDIR": str(folder),
                },
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise Unavailable(f"cannot run the C compiler {name}: {error.strerror}.") from None
        if done.returncode:
            shortage.check(done, folder, "the C compiler")
            lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise Unavailable(
                f"the C compiler {name} failed: {cause:.200}. Check that it can build a shared "
                "library (apt install gcc libc6-dev), or point CC at another."
            )

    def objects(self, folder: Path, sources: Iterable[Path], *options: str) -> list[str]:
        """Compile each source into `folder`, on every core. Returns the objects' names."""

        def compile_one(source: Path) -> str:
            self.run(folder, *options, "-c", source)
            return f"{source.stem}.o"

        with ThreadPoolExecutor(os.cpu_count()) as cores:
            return list(cores.map(compile_one, sorted(sources)))


def machine() -> str:
    name = platform.machine().lower()
    return {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)


def native() -> Compiler:
    """For this machine: $CC, or else the first of cc, gcc and clang."""
    chosen = os.environ.get("CC", "").strip()
    for command in [chosen] if chosen else ["cc", "gcc", "clang"]:
        if words(command) and shutil.which(words(command)[0]):
            return Compiler(machine(), command)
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
