"""Time, memory and page size of `uaro report` on logs of 10 and 100 MB, beside pymavlink.

Each log is a synthetic flight at 50 Hz with status texts, and with damage every 100 kB. Each
figure comes from a fresh process.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from uaro.command import progress

LAP_S = 64  # holds a multiple of 256 frames, so the sequence numbers run on from lap to lap
RATE_HZ = 50
DAMAGE_EVERY_BYTES = 100_000
MEMORY_LIMIT_MB, PAGE_LIMIT_MB = 500, 10

READ = """
import sys, time
from onboard.flight_log import read_tlog
started = time.perf_counter()
count = len(read_tlog(sys.argv[1]).messages("ATTITUDE"))
print([time.perf_counter() - started, count])
"""
PEER = """
import os, sys, time
os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil
started = time.perf_counter()
log, count = mavutil.mavlink_connection(sys.argv[1], robust_parsing=True), 0
while log.recv_match(type="ATTITUDE") is not None:
    count += 1
print([time.perf_counter() - started, count])
"""


def main(words: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", type=float, nargs="*", default=[10, 100])
    sizes = parser.parse_args(words).megabytes
    print(
        "| log, MB | report, s | report's memory, MB | page, MB | reading ATTITUDE, s "
        "| pymavlink, s | recovered | by pymavlink |\n" + "| --- " * 8 + "|"
    )
    results = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder, progress(f"{size:g} MB"):
            log, page = Path(folder, "flight.tlog"), Path(folder, "report.html")
            written = _write_log(log, round(size * 1e6))
            _, report_s, memory_mb = _run("-m", "uaro", "report", log, "-o", page, "--json")
            (read_s, ours), (peer_s, theirs) = (_run("-c", code, log)[0] for code in (READ, PEER))
            page_mb = page.stat().st_size / 1e6
        results.append((report_s, read_s, memory_mb, page_mb))
        print(
            f"| {size:g} | {report_s:.1f} | {memory_mb:.0f} | {page_mb:.2f} | {read_s:.2f} "
            f"| {peer_s:.1f} | {ours / written:.2%} | {theirs / written:.2%} |",
            flush=True,
        )
    report, read = np.divide(results[-1][:2], results[0][:2])
    memory_mb, page_mb = np.max(results, axis=0)[2:]
    print(
        f"\n{sizes[-1] / sizes[0]:g} times the log took {report:.1f} times as long to report and "
        f"{read:.1f} times as long to read. Memory reached {memory_mb:.0f} MB (limit "
        f"{MEMORY_LIMIT_MB}) and the page {page_mb:.2f} MB (limit {PAGE_LIMIT_MB})."
    )


def _run(*words: str | Path) -> tuple[Any, float, float]:
    """The JSON that a Python process prints, its seconds, and its peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed: {output!r}")
    return json.loads(output.splitlines()[-1]), time.perf_counter() - started, usage.ru_maxrss / 1e3


def _write_log(path: Path, size_bytes: int) -> int:
    """Repeats one lap with later times. Returns how many ATTITUDE messages were written."""
    records = _lap()
    lap = np.frombuffer(b"".join(bytes(8) + frame for _, frame in records), np.uint8)
    starts = np.cumsum([0, *(8 + len(frame) for _, frame in records[:-1])])
    times_s = np.array([time_s for time_s, _ in records])
    rng, laps = np.random.default_rng(0), max(1, round(size_bytes / len(lap)))
    with path.open("wb") as file:
        for index in range(laps):
            data = lap.copy()
            times_us = np.round((1.7e9 + index * LAP_S + times_s) * 1e6).astype(">u8")
            data[starts[:, None] + np.arange(8)] = times_us.view(np.uint8).reshape(-1, 8)
            for at in rng.integers(100, len(data) - 20, len(data) // DAMAGE_EVERY_BYTES):
                data[at : at + 20] = rng.integers(0, 256, 20)
            file.write(data.tobytes())
    return laps * LAP_S * RATE_HZ


def _lap() -> list[tuple[float, bytes]]:
    mav, rng, records = mavlink.MAVLink(None, 1, 1), np.random.default_rng(0), []
    for tick in range(LAP_S * RATE_HZ):
        time_s, boot_ms = tick / RATE_HZ, 1000 * tick // RATE_HZ
        turn = 2 * math.pi * time_s / LAP_S
        sin, cos, noise = math.sin(turn), math.cos(turn), rng.normal(0, 0.02, 6).tolist()
        messages = [
            mav.attitude_encode(boot_ms, *noise),
            mav.local_position_ned_encode(
                boot_ms, 10 * sin, 10 * cos, sin - 9, cos, -sin, noise[0]
            ),
        ]
        if tick % RATE_HZ == 0:
            messages += [
                mav.heartbeat_encode(2, 3, 129, 4, 4),
                mav.statustext_encode(6, f"second {time_s:.0f} of the lap".encode()),
                mav.sys_status_encode(0, 0, 0, 300, 12_000 - tick, 900, 80, 0, 0, 0, 0, 0, 0),
                mav.vfr_hud_encode(1, 1, 0, 40, 9, 0),
            ]
        for message in messages:
            records.append((time_s, message.pack(mav)))
            mav.seq = (mav.seq + 1) % 256
    return records


if __name__ == "__main__":
    main(sys.argv[1:])
