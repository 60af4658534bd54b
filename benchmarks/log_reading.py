"""Time and memory of `uaro report` and `uaro identify` on logs of 20 and 200 MB in each format.

Each log is a synthetic flight at 50 Hz with texts, and with damage every 100 kB. Each figure comes
from a fresh process. Times are CPU time, since the cores may be shared.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import long_logs
from uaro.shell.command import progress

MEMORY_LIMIT_MB = 1000
ATTITUDES = {".tlog": "ATTITUDE", ".ulg": "vehicle_attitude", ".bin": "ATT"}

# How many attitudes the format's usual reader recovers.
PYMAVLINK = """
import os, sys
os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil
log, count = mavutil.mavlink_connection(sys.argv[1], robust_parsing=True), 0
while log.recv_match(type=sys.argv[2]) is not None:
    count += 1
print(count)
"""
PYULOG = """
import sys, pyulog
print(len(pyulog.ULog(sys.argv[1], sys.argv[2:]).get_dataset(sys.argv[2]).data["timestamp"]))
"""


@dataclass(frozen=True)
class Run:
    answer: Any  # the JSON that it printed last
    cpu_s: float
    memory_mb: float


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", type=float, nargs="*", default=[20, 200])
    sizes = parser.parse_args(words).megabytes
    print(
        "| log | MB | report, s | memory, MB | identify, s | memory, MB | `tilt_lag`, s | page, MB "
        "| attitudes recovered | by pymavlink or pyulog alone |\n" + "| --- " * 10 + "|"
    )
    growths, memory_mb = [], 0.0
    for suffix in ATTITUDES:
        runs = [_measure(suffix, size, with_peer=size == sizes[0]) for size in sizes]
        growths += [last.cpu_s / first.cpu_s for first, last in zip(runs[0], runs[-1], strict=True)]
        memory_mb = max(memory_mb, *(run.memory_mb for row in runs for run in row))
    print(
        f"\n{sizes[-1] / sizes[0]:g} times the log took {min(growths):.1f} to {max(growths):.1f} "
        f"times as long. Memory reached {memory_mb:.0f} MB (limit {MEMORY_LIMIT_MB}). "
        f"The true `tilt_lag` is {long_logs.TILT_LAG_S} s."
    )


def _measure(suffix: str, size_mb: float, with_peer: bool) -> list[Run]:
    """Prints one row. The `.tlog` has no setpoints to identify from."""
    with tempfile.TemporaryDirectory() as folder, progress(f"{size_mb:g} MB of {suffix}"):
        log, page = Path(folder, f"flight{suffix}"), Path(folder, "report.html")
        written = long_logs.write_log(log, round(size_mb * 1e6))
        runs = [_run("-m", "uaro", "report", log, "-o", page, "--json")]
        if suffix != ".tlog":
            runs.append(_run("-m", "uaro", "identify", log, "--json"))
        cells = [f"`{suffix}`", f"{size_mb:g}"]
        cells += [text for run in runs for text in (f"{run.cpu_s:.1f}", f"{run.memory_mb:.0f}")]
        cells += [f"{runs[1].answer['parameters']['tilt_lag']:.3f}"] if runs[1:] else [""] * 3
        recovered = runs[0].answer["messages"][ATTITUDES[suffix]]
        cells += [f"{page.stat().st_size / 1e6:.2f}", f"{recovered / written:.2%}", ""]
        if with_peer:
            peer = _run("-c", PYULOG if suffix == ".ulg" else PYMAVLINK, log, ATTITUDES[suffix])
            cells[-1] = f"{peer.answer / written:.2%}"
    print(f"| {' | '.join(cells)} |", flush=True)
    return runs


def _run(*words: str | Path) -> Run:
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed: {output[-500:]!r}")
    answer = json.loads(output.splitlines()[-1])
    return Run(answer, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)


if __name__ == "__main__":
    main(sys.argv[1:])
