"""A Dask cluster of real processes, on the loopback."""

import contextlib
import subprocess
import sys

import pytest


@contextlib.contextmanager
def dask(folder, *words):
    command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def dask_scheduler(folder):
    """A client of the test's own, on a scheduler in another process."""
    distributed = pytest.importorskip("distributed")
    file = str(folder / "scheduler.json")
    words = "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file
    with (
        dask(folder, "scheduler", *words),
        distributed.Client(scheduler_file=file, set_as_default=False) as client,
    ):
        yield client


def worker(folder, address):
    words = "--no-nanny", "--nthreads", "2", "--dashboard-address", "127.0.0.1:0"
    return dask(folder, "worker", address, *words, "--local-directory", str(folder))
