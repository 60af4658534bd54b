"""Every benchmark in turn, each in a process of its own, as one Markdown page."""

import os
import platform
import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "speed",
    "horizons",
    "growth",
    "routes",
    "proofs",
    "sweep",
    "realtime_flights",
    "exported_memory",
    "log_reading",
)


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main() -> int:
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = False
    for name in BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
