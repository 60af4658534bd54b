import json
import os

import pytest

from hil.simulator import running
from uaro.shell import cli


def doctor(capsys, *words):
    exit_code = cli.main(["doctor", "--json", *words])
    answer = json.loads(capsys.readouterr().out)
    failed = {check["name"]: check["detail"] for check in answer["checks"] if not check["ok"]}
    assert (exit_code, answer["ok"]) == ((1, False) if failed else (0, True))
    return [check["name"] for check in answer["checks"]], failed


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")


def test_a_healthy_machine_passes_and_its_cache_is_left_as_it_was(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("UARO_CACHE_DIR", str(tmp_path))
    names, failed = doctor(capsys)
    assert ("solver" in names, failed) == (True, {})
    assert (os.environ["UARO_CACHE_DIR"], list(tmp_path.iterdir())) == (str(tmp_path), [])


def test_every_fault_is_listed_with_its_remedy(capsys, monkeypatch, tmp_path, no_compiler):
    (tmp_path / "file").touch()
    monkeypatch.setenv("UARO_CACHE_DIR", str(tmp_path / "file" / "cache"))
    _, failed = doctor(capsys, "--connect", "/dev/no-such-port")
    assert list(failed) == ["compiler", "cache", "link"]
    assert "gcc" in failed["compiler"] and "UARO_CACHE_DIR" in failed["cache"]


def test_a_compiler_that_exists_but_fails_is_caught(capsys, monkeypatch):
    monkeypatch.setenv("CC", "false")
    assert list(doctor(capsys)[1]) == ["solver"]


@pytest.mark.parametrize(
    ("autopilot", "parameter"), [("px4", "COM_OBL_RC_ACT"), ("ardupilot", "GUID_OPTIONS")]
)
def test_it_names_a_dangerous_parameter_and_only_asks(autopilot, parameter, capsys, no_compiler):
    with running("corridor-climb", "--autopilot", autopilot, "--lockstep") as simulator:
        _, failed = doctor(capsys, "--connect", simulator.url)
    assert parameter in failed["link"]
    received = [record for record in simulator.truth() if record["kind"] == "received"]
    asking = {"HEARTBEAT", "TIMESYNC", "COMMAND_LONG", "PARAM_REQUEST_READ"}
    assert {record["message"] for record in received} <= asking
    assert {record["fields"].get("command") for record in received} <= {None, 511, 512}


def test_a_malformed_url_is_bad_input(capsys):
    assert cli.main(["doctor", "--connect", "upd:127.0.0.1:14550"]) == 2
    assert "Did you mean" in capsys.readouterr().err
