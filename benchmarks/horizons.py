"""Bound, planning time, memory and step time as corridor-climb's 5 s are cut into more steps."""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hil.campaigns.monte_carlo import simulate
from hil.campaigns.verification import verify
from hil.campaigns.workers import LocalWorkers
from uaro import Plan
from uaro.command import progress

DURATION_S = 5.0
STEPS_TIMED = 1000
POLL_S = 0.1


def main(words=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("horizons", type=int, nargs="*", default=[5, 10, 20, 50])
    horizons = parser.parse_args(words).horizons
    print(
        "| N × step | guaranteed height, m | branching steps | planning, s | memory, MB "
        "| step median, ms | step p99, ms | verify |\n" + "| --- " * 8 + "|"
    )
    costs = []
    for steps in horizons:
        with progress(f"N = {steps}") as show:
            plan, seconds, megabytes = _plan(steps)
            workers = LocalWorkers(plan, count=1)
            step_ms = simulate(plan, workers, STEPS_TIMED // steps, progress=show).step_ms
            verdict = verify(plan, progress=show)
        costs.append((seconds, megabytes))
        print(
            f"| {steps} × {DURATION_S / steps:g} s | {-plan.bound:.3f} | {plan.branching_steps} "
            f"| {seconds:.1f} | {megabytes:.0f} | {step_ms['median']:.1f} | {step_ms['p99']:.1f} "
            f"| {verdict.breach or 'holds'} |",
            flush=True,
        )
    if len(set(horizons)) == len(horizons) > 1:
        # The steepest stretch, since a fit would let start-up costs at small N hide the growth.
        powers = np.diff(np.log(costs), axis=0) / np.diff(np.log(horizons))[:, None]
        of_time, of_memory = powers.max(axis=0)
        print(
            f"\nBetween neighbouring rows, planning time grows at most as N^{of_time:.1f} "
            f"(target: N^3) and memory as N^{of_memory:.1f} (target: N^2)."
        )


def _plan(steps):
    """The plan from a process of its own, its seconds, and its peak memory with its workers'."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "climb.plan"
        command = [sys.executable, "-m", "uaro", "plan", "corridor-climb", "-o", path]
        command += ["--set", f"horizon={steps}", "--set", f"step={DURATION_S / steps}"]
        started, peak_kb = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak_kb = max(peak_kb, _peak_kb(process.pid))
                time.sleep(POLL_S)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return Plan.load(path), time.perf_counter() - started, peak_kb / 1024


def _peak_kb(pid):
    """The sum of the high-water marks of a process and its living descendants."""
    total = 0
    with contextlib.suppress(OSError, IndexError):
        total = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                total += _peak_kb(int(stat.parent.name))
    return total


if __name__ == "__main__":
    main(sys.argv[1:])
