"""The exported process's memory over many flights, beside a Python that only imports its needs.

One process, started from the bundle's own code, flies the simulator again and again in lockstep
over a pseudo-terminal, writing each flight's log.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import offline
from hil.simulator import running
from onboard.bundle import packing, targets
from uaro.models import missions
from uaro.shell.command import progress

LIMIT_MB = 150
WARM_UP_SHARE = 0.1

MEASURE = """
import ctypes, gc, json, os, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"

class Heap(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]

heap = ctypes.CDLL(None).mallinfo2
heap.restype = Heap

def report(**more):
    gc.collect()
    counts = heap().counts
    more |= dict(blocks=sys.getallocatedblocks(), used=(counts[4] + counts[7]) / 1e6)
    with open("/proc/self/status") as status:
        fields = dict(line.split(":", 1) for line in status)
    now, peak = (int(fields[name].split()[0]) * 1024 / 1e6 for name in ("VmRSS", "VmHWM"))
    files, threads = len(os.listdir("/proc/self/fd")), int(fields["Threads"])
    print(json.dumps(dict(now=now, peak=peak, files=files, threads=threads, **more)), flush=True)
"""
PEER = """
import numpy, serial
from pymavlink.dialects.v20 import ardupilotmega
report()
"""
PILOT = """
import pathlib, shutil
bundle, url, flights = pathlib.Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
sys.path.insert(0, str(bundle / "lib"))
import onboard, uaro
from firmware_bridge import LinkOptions
from onboard.flight import FlightOptions, fly

plan = uaro.Plan.load(bundle / "mission.plan")
controller = onboard.Controller(plan)
options = FlightOptions(arm=True, log=bundle / "flights")
for _ in range(flights):
    flight = fly(plan, LinkOptions(url, system=1), options, controller)
    if flight.outcome != "completed":
        sys.exit(f"a flight was {flight.outcome}: {flight.reason}")
    shutil.rmtree(flight.log)
    report(held=flight.guarantee_held)
assert "casadi" not in sys.modules and bundle in pathlib.Path(uaro.__file__).parents
"""


def measure(code: str, *words: object) -> Iterator[dict[str, Any]]:
    command = [sys.executable, "-I", "-c", MEASURE + code, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield from map(json.loads, process.stdout or ())
    if process.returncode:
        raise SystemExit(f"the measured process ended with exit code {process.returncode}")


def main(flights: int = 1000) -> None:
    with tempfile.TemporaryDirectory() as folder, progress("Exported memory") as update:
        bundle = Path(folder, "bundle")
        plan = offline.solve(missions.load("planar-quadrotor", ["scheme=rk4"]).problem)
        packing.write_bundle(plan, targets.find_target(None), bundle, update)
        readings = []
        with running("planar-quadrotor", "--lockstep", truth=False) as simulator:
            for reading in measure(PILOT, bundle, simulator.url, flights):
                readings.append(reading)
                update(f"flight {len(readings)} of {flights}")
    (peer,) = measure(PEER)

    warm = max(1, int(flights * WARM_UP_SHARE))
    rows = {"Python with numpy, pymavlink and pyserial imported": peer}
    for count in (1, warm, max(1, flights // 2), flights):
        rows[f"the bundle, after flight {count:,}"] = readings[count - 1]
    print("| process | resident MB | peak MB | C heap, MB | Python blocks | files | threads |")
    print("| --- " * 7 + "|")
    for name, row in rows.items():
        megabytes = f"{row['now']:.1f} | {row['peak']:.1f} | {row['used']:.2f}"
        print(f"| {name} | {megabytes} | {row['blocks']} | {row['files']} | {row['threads']} |")
    held = sum(reading["held"] for reading in readings)
    growth_mb = readings[-1]["now"] - readings[warm - 1]["now"]
    print(
        f"\nPeak {readings[-1]['peak']:.1f} MB, against a target of {LIMIT_MB}. "
        f"From flight {warm:,} to flight {flights:,} it changed by {growth_mb:+.2f} MB. "
        f"The guarantee held in {held:,} of {flights:,} flights."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=1000)
    main(max(1, parser.parse_args().flights))
