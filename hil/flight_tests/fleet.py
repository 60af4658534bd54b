"""Flying a campaign's flights side by side, each in a process of its own, here or on Dask."""

import concurrent.futures
import contextlib
import dataclasses
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Generator, Sequence
from pathlib import Path

from hil.campaigns.cluster import Cluster
from hil.flight_tests.trial import Result, Trial
from hil.flight_tests.workplace import Workplace
from hil.report import PAGE
from hil.tether import ending, tethered
from uaro.files import write_atomically
from uaro.plan import Plan

LONGEST_FLIGHT_S = 3600.0  # on the wall's clock
LOOK_EVERY_S = 0.1
CLEAN_UP_S = 5.0
LONGEST_SLUG = 40

Flown = tuple[Result, dict[str, bytes]]  # with the files of its folder


@dataclasses.dataclass(frozen=True)
class Job:
    trial: Trial
    folder_name: str
    step_s: float


def jobs_of(plan: Plan, trials: Sequence[Trial]) -> list[Job]:
    assert plan.model.step_s is not None
    jobs = []
    for number, trial in enumerate(trials, 1):
        slug = "-".join(re.findall(r"[a-z0-9]+", trial.name.lower()))[:LONGEST_SLUG]
        parts = f"{number:0{len(str(len(trials)))}}", slug, f"seed-{trial.seed}"
        jobs.append(Job(trial, "-".join(filter(None, parts)), plan.model.step_s))
    return jobs


def fly(plan: bytes, job: Job, stop: threading.Event | None = None) -> Flown:
    """Nothing of it is left on this machine afterwards."""
    with tempfile.TemporaryDirectory(prefix="uaro-hil-") as folder:
        place = Workplace(Path(folder), job.folder_name)
        place.plan.write_bytes(plan)
        place.job.write_bytes(pickle.dumps((job.trial, job.step_s)))
        command = [sys.executable, "-P", "-m", "hil.flight_tests.flying", folder, job.folder_name]
        # Its own scratch files go inside this folder, in case it is killed before it removes them.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "TMPDIR": folder}
        end_s = time.monotonic() + LONGEST_FLIGHT_S
        with (
            place.errors.open("ab") as errors,
            tethered(command, CLEAN_UP_S, stdout=errors, stderr=errors, env=environment) as process,
        ):
            while process.poll() is None and time.monotonic() < end_s:
                if stop is not None and stop.is_set():
                    raise concurrent.futures.CancelledError
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(LOOK_EVERY_S)
            exit_code = process.returncode
        if exit_code == 0 and place.result.exists():
            result = pickle.loads(place.result.read_bytes())
        elif exit_code is None:
            result = Result(job.trial, failure=f"it was stopped after {LONGEST_FLIGHT_S:g} s.")
        else:
            failure = f"the flight's process {ending(exit_code)}. {place.last_error()}"
            result = Result(job.trial, failure=failure)
        return result, {path.name: path.read_bytes() for path in place.log.glob("*")}


def fly_here(plan: Plan, jobs: Sequence[Job], workers: int) -> Generator[tuple[int, Flown]]:
    """Each with its index, as they end. Closing this ends those under way."""
    data, stop, waiting = plan.to_bytes(), threading.Event(), iter(enumerate(jobs))
    flying: dict[concurrent.futures.Future[Flown], int] = {}
    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        try:
            while True:
                while len(flying) < workers and (entry := next(waiting, None)):
                    flying[pool.submit(fly, data, entry[1], stop)] = entry[0]
                if not flying:
                    return
                done, _ = concurrent.futures.wait(flying, return_when="FIRST_COMPLETED")
                for future in done:
                    yield flying.pop(future), future.result()
        finally:
            stop.set()


def fly_on(cluster: Cluster, plan: Plan, jobs: Sequence[Job]) -> Generator[tuple[int, Flown]]:
    yield from enumerate(cluster.map(fly, plan.to_bytes(), jobs))


def kept(flown: Flown, job: Job, parent: Path) -> Result:
    """The result, once its files are in a folder inside `parent`."""
    result, files = flown
    log = parent / job.folder_name
    if files:
        log.mkdir()
    for name, data in files.items():
        write_atomically(log / Path(name).name, data)
    return dataclasses.replace(
        result,
        trial=job.trial,  # and not its copy, whose model would be kept once for each flight
        log=log if files else None,
        report=log / PAGE if PAGE in files else None,
    )
