import dataclasses
import json
import socket

import numpy as np
import pytest

import uaro
from hil.campaigns import cluster, workers
from hil.campaigns.monte_carlo import simulate
from hil.campaigns.workers import LocalWorkers
from tests.hil.cluster import dask_scheduler, worker

RUNS = 120


@pytest.fixture(scope="module")
def path(plan_file):
    return plan_file("planar-quadrotor")


@pytest.fixture(scope="module")
def plan(path):
    return uaro.Plan.load(path)


@pytest.fixture(scope="module")
def alone(plan):
    return untimed(simulate(plan, LocalWorkers(plan, count=1), RUNS, seed=7))


def untimed(statistics):
    data = statistics if isinstance(statistics, dict) else dataclasses.asdict(statistics)
    timings = {"step_ms", "mean_run_ms", "seed"}
    return {key: np.asarray(value).tolist() for key, value in data.items() if key not in timings}


@pytest.fixture
def scheduler(tmp_path):
    with dask_scheduler(tmp_path) as client:
        yield client


def test_500_runs_of_scenario_1_keep_the_corridor_and_average_52_2_m(path, uaro_command):
    result = uaro_command("simulate", path, "--json")
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["runs"], answer["violations"]) == (0, 500, 0)
    assert answer["mean_cost"] <= -52.2
    assert answer["mean_cost"] < answer["worst_cost"] <= answer["bound"] + 1e-3
    assert len(answer["mean_bound_by_step"]) == 5
    assert (np.diff(answer["mean_bound_by_step"]) <= 1e-3).all()
    assert answer["fallbacks"] <= 0.01 * 500 * 5
    assert answer["step_ms"].keys() == {"median", "p99", "max"}


def test_results_depend_on_the_seed_and_not_on_the_cores(plan, alone, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_PROCESSES_S", 0.0)
    shared = LocalWorkers(plan, count=2)
    assert untimed(simulate(plan, shared, RUNS, seed=7)) == alone
    assert simulate(plan, shared, RUNS, seed=8).mean_cost != alone["mean_cost"]


def test_a_false_bound_ends_with_exit_1(plan, tmp_path, uaro_command):
    dataclasses.replace(plan, bound=-53.0).save(tmp_path / "false.plan")  # full thrust: 52.68 m
    result = uaro_command("simulate", tmp_path / "false.plan", "--runs", 5)
    assert result.returncode == 1
    assert "5 a bound" in result.stdout


def test_a_cluster_gives_the_same_results_also_when_a_worker_is_lost(
    path, plan, alone, scheduler, tmp_path, uaro_command
):
    address = scheduler.scheduler.address
    with worker(tmp_path, address) as doomed, worker(tmp_path, address):
        scheduler.wait_for_workers(2, timeout=120)
        words = "--runs", RUNS, "--seed", 7, "--scheduler", address, "--json"
        assert untimed(json.loads(uaro_command("simulate", path, *words).stdout)) == alone

        with cluster.connect(address, plan) as pool:
            found = simulate(plan, pool, RUNS, seed=7, progress=lambda text: doomed.kill())
        assert untimed(found) == alone


def test_a_cluster_with_no_worker_is_not_waited_on_for_ever(plan, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_S", 0.5)
    with (
        pytest.raises(uaro.Unavailable, match="no worker"),
        cluster.connect(scheduler.scheduler.address, plan) as pool,
    ):
        simulate(plan, pool, 10)


def test_an_address_with_no_scheduler_is_one_message(path, uaro_command):
    pytest.importorskip("distributed")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = uaro_command("simulate", path, "--scheduler", address)
    assert result.returncode == 3
    assert f"no Dask scheduler answers at {address}" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("runs", ["0", "1.5", "10000000000"])
def test_a_bad_number_of_runs_is_refused(uaro_command, runs):
    result = uaro_command("simulate", "any.plan", "--runs", runs)
    assert (result.returncode, "--runs" in result.stderr) == (2, True)
