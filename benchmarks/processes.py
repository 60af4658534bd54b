"""The time and the memory of a whole uaro command."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

POLL_S = 0.1


class Spent(NamedTuple):
    seconds: float
    megabytes: float  # with its workers'


def run(*words: str | Path) -> Spent:
    """Exit 1, as for a plan that was not found, is no failure."""
    command = [sys.executable, "-m", "uaro", *words]
    started, peak_kb = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_kb = max(peak_kb, _peak_kb(process.pid))
            time.sleep(POLL_S)
    seconds = time.perf_counter() - started
    if process.returncode not in (0, 1):
        raise subprocess.CalledProcessError(process.returncode, command)
    return Spent(seconds, peak_kb / 1024)


def plan(mission: str, settings: Sequence[str], path: Path) -> Spent:
    options = [word for setting in settings for word in ("--set", setting)]
    return run("plan", mission, *options, "-o", path)


def _peak_kb(pid: int) -> int:
    """The sum of the high-water marks of a process and its living descendants."""
    total = 0
    with contextlib.suppress(OSError, IndexError):
        total = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                total += _peak_kb(int(stat.parent.name))
    return total
