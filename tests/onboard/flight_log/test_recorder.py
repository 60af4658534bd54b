import os
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymavlink import mavutil

from onboard.flight_log import load_flight
from onboard.flight_log import recorder as recorder_module
from onboard.flight_log.recorder import Recorder
from tests.conftest import ROOT
from tests.onboard.flight_log.flights import recorded, recording, step, summary
from tests.onboard.flight_log.tlogs import START_US

CHILD = """
import sys, uaro
from pathlib import Path
from tests.onboard.flight_log.flights import recording, summary
plan = uaro.Plan.load(sys.argv[1])
recorder = recording(Path(sys.argv[2]), plan, steps=3)
"""


def child(plan_file, folder, code, **options):
    command = [sys.executable, "-c", CHILD + code, plan_file("corridor-climb"), folder]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, cwd=ROOT, text=True, **pipes, **options)


def test_pymavlink_reads_the_telemetry_with_its_times(tmp_path, plan):
    reader = mavutil.mavlink_connection(str(recorded(tmp_path, plan) / "flight.tlog"))
    messages = list(iter(reader.recv_msg, None))
    reader.close()
    assert [m.get_type() for m in messages] == ["HEARTBEAT"] + ["ATTITUDE"] * 200
    assert messages[-1]._timestamp == pytest.approx(START_US / 1e6 + 3.98, abs=1e-6, rel=0)


def test_no_flight_overwrites_another(tmp_path, plan):
    with ThreadPoolExecutor(6) as pool:
        folders = list(pool.map(lambda k: recorded(tmp_path, plan, reason=str(k)), range(6)))
    assert [load_flight(folder).summary["reason"] for folder in folders] == list("012345")


def test_an_array_that_the_flight_reuses_is_logged_as_it_was(tmp_path, plan):
    recorder, state = Recorder(tmp_path, plan), np.ones(6)
    recorder.step(step(plan, 0, measured=state))
    state[:] = 2
    recorder.close({})
    assert load_flight(recorder.folder).states[0].tolist() == [1] * 6


def test_a_killed_process_has_written_what_it_recorded(tmp_path, plan_file):
    assert recorder_module.WRITE_EVERY_S < 1
    with child(plan_file, tmp_path, "print(recorder.folder, flush=True); input()") as process:
        folder = process.stdout.readline().strip()
        for _ in range(600):
            if len(load_flight(folder).telemetry.records) == 201 and load_flight(folder).steps == 3:
                break
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    flight = load_flight(folder)
    assert (flight.steps, len(flight.telemetry.records), flight.summary) == (3, 201, {})


@pytest.mark.parametrize("room", ["none", "for the plan"])
def test_a_full_disk_costs_the_log_with_one_warning(tmp_path, plan, plan_file, room):
    limit = 0 if room == "none" else len(plan.to_bytes()) + 10
    code = f"""
for k in range({limit // 100 + 1}):
    recorder.event(k, "phase", "x" * 100)
recorder.close(summary(plan))
print("flown", recorder.failure)
"""

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    with child(plan_file, tmp_path, code, preexec_fn=limit_files, env=environment) as process:
        output, errors = process.communicate()
    assert (process.returncode, output.split()[:3]) == (0, ["flown", "cannot", "write"])
    assert errors.count("\n") == 1
    assert "The flight goes on" in errors
    if room != "none":
        assert load_flight(tmp_path).steps == 3


def test_a_folder_that_cannot_be_made_costs_only_the_log(tmp_path, plan, caplog):
    (tmp_path / "file").touch()
    recorder = recording(tmp_path / "file", plan)
    recorder.close(summary(plan))
    assert recorder.folder is None
    assert "The flight goes on" in caplog.text


def test_a_disk_that_hangs_holds_up_nothing_and_fills_no_memory(tmp_path, plan, monkeypatch):
    hanging, released = threading.Event(), threading.Event()

    def hang(file, data):
        hanging.set()
        released.wait()

    monkeypatch.setattr(recorder_module, "_append", hang)
    monkeypatch.setattr(recorder_module, "BACKLOG_LIMIT", 1000)
    monkeypatch.setattr(recorder_module, "CLOSE_WAIT_S", 0.1)
    recorder = Recorder(tmp_path, plan)
    assert hanging.wait(60)
    for k in range(2000):
        recorder.frame(b"\xfd", k)
    recorder.close(summary(plan))
    released.set()
    assert recorder.failure == "the disk does not keep up"
