import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from onboard.flight_log import read_tlog

PATIENCE_S = 600


def processes_in(folder):
    """Everything that the demo starts inherits its working folder."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "cwd").readlink() == folder:
                found[int(process.name)] = (process / "cmdline").read_bytes().split(b"\0")
        except OSError:
            continue
    return found


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def test_the_demo_plans_flies_keeps_its_guarantee_and_reports(uaro_command, tmp_path):
    done = uaro_command("demo", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    flight = json.loads(done.stdout)
    assert (flight["outcome"], flight["guarantee_held"]) == ("completed", True)
    # Full thrust straight up reaches 52.68 m.
    assert -52.68 <= flight["cost"] <= flight["bound"] <= -49.2
    assert flight["worst_violation"] <= 0
    assert "Proved: it is at least 49." in done.stderr
    assert flight["fallbacks"] < flight["steps"] == 5
    log = tmp_path / flight["log"]
    assert log.parent == tmp_path / "flights"
    assert "<html" in (tmp_path / flight["report"]).read_text()
    assert list(tmp_path.iterdir()) == [tmp_path / "flights"]
    assert not processes_in(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("phase", ["planning", "flying"])
def test_ctrl_c_leaves_no_process_behind(phase, tmp_path):
    command = [sys.executable, "-m", "uaro", "demo", "--real-time", "-o", "out"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts its background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        try:
            if phase == "planning":
                assert demo.stderr.readline().startswith("Planning")
            else:
                wait_for(lambda: list(tmp_path.glob("out/*/*.tlog")) or demo.poll() is not None)
                assert any(b"sim" in words for words in processes_in(tmp_path).values())
            os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
            output, errors = demo.communicate(timeout=PATIENCE_S)
        finally:
            demo.kill()
    assert "Traceback" not in errors
    wait_for(lambda: not processes_in(tmp_path))
    if phase == "planning":
        assert (demo.returncode, errors.splitlines()[-1]) == (130, "uaro: interrupted.")
    else:
        assert demo.returncode == 1
        assert "Aborted" in output and "SIGINT" in output
        (tlog,) = tmp_path.glob("out/*/*.tlog")
        assert read_tlog(tlog).damaged_bytes == 0


def test_a_missing_compiler_is_reported_before_anything_is_done(uaro_command, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "CC"}
    done = uaro_command("demo", cwd=tmp_path, env=environment | {"PATH": str(tmp_path)})
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (3, "", [])
    assert "compiler" in done.stderr and done.stderr.count("\n") == 1


def test_an_output_that_is_a_file_is_refused_and_kept(uaro_command, tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = uaro_command("demo", "-o", tmp_path / "notes")
    assert (done.returncode, done.stdout) == (2, "")
    assert (tmp_path / "notes").read_text() == "mine"
