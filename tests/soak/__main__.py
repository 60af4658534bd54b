"""`make soak`: hundreds of random problems, each in its own process, so that a crash counts."""

import argparse
import collections
import dataclasses
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tests.soak.cases import draw_case
from tests.soak.trials import Trial, trial

MOST_CORNER_VOIDS = 0.01
HUNG_S = 900


def apart(seed):
    command, began = [sys.executable, "-m", "tests.soak", "--one", str(seed)], time.monotonic()
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=HUNG_S)
    except subprocess.TimeoutExpired:
        return Trial(seed, "hung", faults=[f"no end in {HUNG_S} s"]), HUNG_S
    if done.returncode:
        result = Trial(seed, "crashed", faults=[f"exit {done.returncode}: {done.stderr[-1500:]}"])
    else:
        result = Trial(**json.loads(done.stdout))
    return result, time.monotonic() - began


def soak(seeds):
    results = []
    with ThreadPoolExecutor(os.cpu_count()) as cores:
        for result, seconds in cores.map(apart, seeds):
            results.append(result)
            voids = f"; {result.corner_voids} void at corners" * (result.corner_voids > 0)
            case = draw_case(result.seed)
            print(f"{result.seed} {result.outcome} in {seconds:.0f} s: {case}{voids}")
            for fault in list(dict.fromkeys(result.faults))[:3]:
                print(f"    FAULT {fault}")
            sys.stdout.flush()
    outcomes = collections.Counter(result.outcome for result in results)
    flights, exported, corners, voids = (
        sum(getattr(result, name) for result in results)
        for name in ("flights", "exported", "corner_flights", "corner_voids")
    )
    faulty = [result.seed for result in results if result.faults]
    print(f"{len(results)} problems: {dict(outcomes)}; {exported} exported; {flights} flights")
    print(f"void at the corners: {voids} of {corners}; problems with a fault: {faulty or 'none'}")
    return not faulty and voids <= MOST_CORNER_VOIDS * corners


parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
parser.add_argument("seeds", type=int, nargs="*", help="by default, --count from --first on")
parser.add_argument("--first", type=int, default=0)
parser.add_argument("--count", type=int, default=300)
parser.add_argument("--one", type=int, metavar="SEED", help="in this process, with JSON for output")
arguments = parser.parse_args()
if arguments.one is not None:
    print(json.dumps(dataclasses.asdict(trial(arguments.one))))
else:
    chosen = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
    sys.exit(0 if soak(chosen) else 1)
