"""`uaro fly` as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

import offline
import uaro
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import FlightOptions, fly
from tests.onboard.flight.flights import HAND_BACK, Flown, hanging, logged_summary

QUADROTOR = ("planar-quadrotor", "--set", "scheme=rk4")


def test_it_shows_the_steps_the_guarantee_and_the_height(plan_file, uaro_command, tmp_path):
    path = plan_file("planar-quadrotor", scheme="rk4")
    with running(*QUADROTOR, "--lockstep", truth=False) as simulator:
        words = ("fly", path, "--connect", f"serial://{simulator.url}:921600", "--arm")
        text, as_json = (uaro_command(*words, *more, cwd=tmp_path) for more in ([], ["--json"]))
    assert (text.returncode, as_json.returncode) == (0, 0)
    lines = text.stdout.splitlines()
    assert [line.split()[0] for line in lines[:6]] == ["step", "0", "1", "2", "3", "4"]
    assert "The guarantee held: the vehicle reached 5" in text.stdout
    assert "m above its start, and the plan promised at least 49.5" in text.stdout
    data = json.loads(as_json.stdout)
    assert (data["outcome"], data["guarantee_held"]) == ("completed", True)
    assert data["cost"] <= data["bound"] <= -49.5 and data["worst_violation"] <= 1e-3
    assert logged_summary(tmp_path / data["log"])["reason"] == data["reason"]


@pytest.mark.parametrize(
    ("words", "code", "phrase"),
    [
        (["--connect", "/dev/ttyNoSuchPort"], 3, "no such port"),
        (["--connect", "silent", "--timeout", "0.3"], 3, "no heartbeat"),
        (["--connect", "udp:127.0.0.1"], 2, "needs a port"),
        (["--connect", "silent", "--stale", "nan"], 2, "--stale"),
        (["--connect", "silent", "--system", "300"], 2, "--system"),
        (["--connect", "silent", "--signing-key", "none.key"], 2, "signing key"),
    ],
)
def test_bad_input_and_a_missing_link_end_with_one_message(
    plan_file, uaro_command, tmp_path, words, code, phrase
):
    far, near = os.openpty()
    words = [os.ttyname(near) if word == "silent" else word for word in words]
    result = uaro_command("fly", plan_file("corridor-climb"), *words, cwd=tmp_path)
    os.close(far)
    os.close(near)
    (message,) = (line for line in result.stderr.splitlines() if not line.startswith("Flying"))
    assert (result.returncode, result.stdout) == (code, "")
    assert phrase in message
    assert list(tmp_path.iterdir()) == []


def test_a_plan_that_maps_to_no_vehicle_is_bad_input(tmp_path):
    unit = uaro.Box([-1.0], [1.0])
    problem = uaro.Problem(
        [0.0], 1, unit, unit, lambda x, u, w: x + u + w, lambda x, u, w: x[1] ** 2
    )
    with pytest.raises(uaro.BadInput, match=r"uaro\.Vehicle"):
        fly(offline.solve(problem), LinkOptions("/dev/null"), FlightOptions(log=tmp_path))


def test_sigterm_in_a_real_time_flight_hands_back_and_reports(plan_file, tmp_path):
    with running("corridor-climb") as simulator:
        command = [sys.executable, "-m", "uaro", "fly", plan_file("corridor-climb"), "--json"]
        command += ["--connect", simulator.url, "--arm", "--log", tmp_path, "--stale", "5"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None and not Flown(None, simulator.truth()).records("sample"):
                time.sleep(0.05)
            process.send_signal(signal.SIGTERM)
            data = json.loads(process.communicate()[0])
    assert (process.returncode, data["outcome"]) == (1, "aborted")
    assert data["reason"] == "interrupted by SIGTERM."
    assert Flown(None, simulator.truth()).orders()[-1] == HAND_BACK["generic"]


def test_setpoints_keep_streaming_while_the_solver_hangs(climb, tmp_path):
    options = FlightOptions(
        arm=True, log=tmp_path, stale_s=5.0, fence_radius_m=50, fence_above_m=50
    )
    with running("corridor-climb") as simulator, hanging(climb, steps=range(5)) as controller:
        flight = fly(climb, LinkOptions(simulator.url, 1, timeout_s=30), options, controller)
    result = Flown(flight, simulator.truth())
    assert flight.outcome == "completed"
    assert [step.source for step in flight.steps] == ["fallback"] * 5
    stamps_ms = {r["fields"]["time_boot_ms"] for r in result.received("SET_ATTITUDE_TARGET")}
    assert stamps_ms >= {round(step.time_s * 1e3) for step in flight.steps}
    assert HAND_BACK["generic"] in result.orders()
