"""Fixtures for every package's tests."""

import dataclasses
import gc
import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

import offline
from tests.route.examples import PILLAR_ROUTE
from uaro.models import MODELS, missions

ROOT = Path(__file__).parent.parent


def pytest_configure():
    """A worker holds every library, and would spend a twentieth of its time looking for garbage."""
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """One folder for the whole run, whichever worker asks."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def solver_cache(run_folder):
    """Tests leave the user's cache alone, unless UARO_CACHE_DIR names one to reuse."""
    os.environ.setdefault("UARO_CACHE_DIR", str(run_folder / "cache"))


@pytest.fixture(scope="session")
def shared_logs():
    """Public telemetry logs, which are not part of the project."""
    folder = Path(os.environ.get("UARO_TEST_LOGS", ROOT.parent / "shared" / "logs"))
    if not folder.is_dir():
        pytest.skip("set UARO_TEST_LOGS to a folder with the public telemetry logs")
    return folder


@pytest.fixture(scope="session")
def plan_file(run_folder):
    """The plan of a built-in mission, made once in a run."""

    def make(name, **parameters):
        built_in = MODELS[name](**parameters)
        path = run_folder / f"{hashlib.sha256(repr(built_in).encode()).hexdigest()[:16]}.plan"
        with FileLock(f"{path}.lock"):
            if not path.exists():
                values = {k: v for k, v in dataclasses.asdict(built_in).items() if v is not None}
                plan = offline.solve(built_in.problem())
                dataclasses.replace(plan, mission=name, parameters=values).save(path)
        return path

    return make


@pytest.fixture(scope="session")
def uaro_command():
    def run(*words, timeout=600, **options):
        command = [sys.executable, "-m", "uaro", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)

    return run


@pytest.fixture(scope="session")
def route_files(run_folder):
    """A short route past a pillar, as a mission and as its plan, made once in a run."""
    mission, plan = run_folder / "pillar.toml", run_folder / "pillar.uaro"
    with FileLock(f"{plan}.lock"):
        if not plan.exists():
            mission.write_text(missions.to_toml("route", PILLAR_ROUTE))
            offline.solve(missions.load(str(mission)).stated).save(plan)
    return mission, plan
