"""`uaro sim` as a process, over real ports."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from hil.simulator import running
from tests.hil.simulator.client import LOCK, mavlink, named, remote
from uaro.errors import BadInput
from uaro.shell import cli

PORTS = ["pty", "udpin:127.0.0.1:0", "tcpin:127.0.0.1:0"]


def test_lockstep_repeats_exactly_over_every_port_despite_a_bad_link():
    flights = []
    for listen in PORTS:
        words = ["--lockstep", "--seed", 5, "--loss", 0.1, "--corrupt", 0.1, "--jitter", 0.01]
        with (
            running("planar-quadrotor", *words, listen=listen) as simulator,
            remote(simulator.url) as client,
        ):

            def fly(client=client):
                client.mav.command_long_send(1, 1, 511, 0, 32, 20_000, *[0] * 5)
                client.mav.command_long_send(1, 1, 400, 0, 1, *[0] * 6)
                client.motors(1.5, 1.5)

            client.run(2, fly)
        flights.append([m.to_dict() for m in named(client.heard, "LOCAL_POSITION_NED")])
        assert len(simulator.truth()) > 200
    assert flights[0] == flights[1] == flights[2]
    assert flights[0][-1]["z"] < -10


def test_lockstep_time_waits_and_a_repeated_grant_only_repeats_the_tick():
    with running("corridor-climb", "--lockstep") as simulator, remote(simulator.url) as client:
        client.until(lambda: len(client.ticks) >= 3, lambda: None)
        assert (set(client.ticks), client.heard) == ({0}, [])
        client.run(1.5)
        count = len(client.ticks)
        client.until(
            lambda: len(client.ticks) > count + 2,
            lambda: client.mav.ping_send(1_000_000, LOCK, 0, 0),
        )
        assert set(client.ticks[count:]) == {1_500_000}
        assert len(client.heard) == 2


@pytest.mark.parametrize("calls", ["udpout", "tcp"])
def test_in_real_time_it_runs_unasked_and_can_call_the_client(calls):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    listen = f"{calls}:127.0.0.1:{port}"
    with (
        running("corridor-climb", "--autopilot", "px4", listen=listen) as simulator,
        remote(simulator.url) as client,
    ):
        client.until(lambda: len(named(client.heard, "ATTITUDE")) > 5, lambda: None)
        client.until(
            lambda: named(client.heard, "COMMAND_ACK"),
            lambda: client.mav.command_long_send(1, 1, 31_000, *[0] * 8),
        )
    assert client.ticks == []


def test_it_listens_on_a_serial_device():
    ours, theirs = os.openpty()
    with (
        os.fdopen(ours, "r+b", buffering=0) as line,
        os.fdopen(theirs, "rb"),
        running("corridor-climb", listen=f"{os.ttyname(theirs)},57600"),
    ):
        mav, heard = mavlink.MAVLink(line), []
        mav.robust_parsing = True
        mav.timesync_send(0, 7)
        while not named(heard, "TIMESYNC") and len(heard) < 30:
            heard += mav.parse_buffer(line.read(1000)) or []
    assert named(heard, "TIMESYNC")[0].ts1 == 7


def test_json_is_one_object_and_an_interrupt_ends_it_quietly():
    command = [sys.executable, "-m", "uaro", "sim", "corridor-climb", "--listen", "pty", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert json.loads(process.stdout.readline())["url"].startswith("/dev/")
            process.send_signal(signal.SIGTERM)
            rest, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, rest) == (0, b"")
    assert b"Traceback" not in errors


def test_it_is_stopped_when_the_block_fails():
    with pytest.raises(ZeroDivisionError), running("corridor-climb") as simulator:
        raise ZeroDivisionError
    with pytest.raises(ProcessLookupError):
        os.kill(simulator.pid, 0)


def test_a_refusal_reaches_the_caller():
    with pytest.raises(BadInput, match="Did you mean 'corridor-climb'"), running("corridor"):
        pass


@pytest.mark.parametrize(
    ("words", "exit_code", "said"),
    [
        (["--loss", "5"], 2, "from 0 to 1"),
        (["--delay", "nan"], 2, "from 0 to 60"),
        (["--seed", "-1"], 2, "whole number"),
        (["--event", "takover@1"], 2, "Did you mean 'takeover'"),
        (["--event", "cut"], 2, "no time"),
        (["--event", "reboot:2@1"], 2, "takes no value"),
        (["--event", "cut:-1@1"], 2, "must be a number"),
        (["--physics", "rotorpy"], 2, "needs --autopilot"),
        (["--autopilot", "px4", "--param", "GUID_OPTIONS=8"], 2, "COM_OBL_RC_ACT"),
        (["--autopilot", "px4", "--param", "COM_OBL_RC_ACT=0.5"], 2, "whole number"),
        (["--second-vehicle", "1"], 2, "both vehicles"),
        (["--listen", "upd:127.0.0.1:14550"], 2, "Did you mean"),
        (["--listen", "/dev/no-such-port"], 3, "cannot listen"),
    ],
)
def test_bad_options_get_one_line(words, exit_code, said, capsys):
    assert cli.main(["sim", "corridor-climb", "--listen", "pty", *words]) == exit_code
    output = capsys.readouterr()
    assert output.out == ""
    assert said in output.err and output.err.count("\n") == 1


def test_a_port_in_use_is_reported(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"tcpin:127.0.0.1:{taken.getsockname()[1]}"
        assert cli.main(["sim", "corridor-climb", "--listen", url]) == 3
    assert "already in use" in capsys.readouterr().err
