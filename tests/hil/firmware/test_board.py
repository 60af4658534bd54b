"""A PX4 board on a serial port. A pseudo-terminal stands in for it: no board has been tried."""

import contextlib
import os
import select
import threading
import time
import tty

import pytest
from pymavlink.dialects.v20 import common as mavlink

import uaro
from hil.simulator import running
from tests.hil.simulator.client import named, remote

HIL, ARMED, PX4, ARDUPILOT = 32, 128, 12, 3


class Board:
    """It arms itself once its sensors have run for `lift_after_s`, and then opens its throttle."""

    def __init__(self, mode, autopilot=PX4, lift_after_s=0.5):
        self.mode, self._autopilot, self._lift_after_s = mode, autopilot, lift_after_s
        self.heard = []
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.device = os.ttyname(self._theirs)
        self._mav, self._done = mavlink.MAVLink(self, 1, 1), threading.Event()
        self._mav.robust_parsing = True
        self._thread = threading.Thread(target=self._run)

    def write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self._ours, data)

    def named(self, name):
        return named(self.heard, name)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._done.set()
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _run(self):
        beat_s = 0.0
        while not self._done.is_set():
            if self.heard and time.monotonic() > beat_s:  # On USB it waits to be spoken to.
                beat_s = time.monotonic() + 0.2
                self._mav.heartbeat_send(2, self._autopilot, self.mode, 0, 3)
            if select.select([self._ours], [], [], 0.01)[0]:
                for message in self._mav.parse_buffer(os.read(self._ours, 65536)) or []:
                    self._answer(message)

    def _answer(self, message):
        self.heard.append(message)
        if message.get_type() == "HIL_SENSOR":
            armed = ARMED * (message.time_usec > self._lift_after_s * 1e6)
            self._mav.hil_actuator_controls_send(0, [0.8] * 4 + [0] * 12, HIL | armed, 0)
        elif message.get_type() == "TIMESYNC":
            self._mav.timesync_send(77, message.ts1)


def simulating(board):
    return running("corridor-climb", "--autopilot=px4", f"--board={board.device}", truth=False)


def wait_until(condition):
    end_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.02)


def test_a_board_in_hitl_mode_flies_the_physics_no_faster_than_the_wall_and_is_relayed():
    with Board(HIL) as board:
        began_s = time.monotonic()
        with simulating(board) as simulator, remote(simulator.url) as client:
            client.until(
                lambda: named(client.heard, "TIMESYNC"), lambda: client.mav.timesync_send(0, 5)
            )
            wait_until(lambda: any(fix.alt > 490_000 for fix in board.named("HIL_GPS")))
        elapsed_s = time.monotonic() - began_s
    assert client.last("TIMESYNC").tc1 == 77
    sensors = board.named("HIL_SENSOR")
    assert sensors[-1].time_usec / 1e6 < elapsed_s
    # Its motors' signals count only once it is armed.
    assert all(abs(item.zacc + 9.81) < 0.5 for item in sensors if item.time_usec < 500_000)
    assert min(item.zacc for item in sensors) < -14


@pytest.mark.parametrize(
    ("mode", "autopilot", "cause"),
    [
        (0, PX4, "does not report HITL mode, so its motors would turn"),
        (HIL | ARMED, PX4, "is armed"),
        (HIL, ARDUPILOT, "does not run PX4"),
    ],
)
def test_any_other_board_is_refused_and_gets_nothing_but_heartbeats(mode, autopilot, cause):
    with (
        Board(mode, autopilot) as board,
        pytest.raises(uaro.Unavailable, match=cause),
        simulating(board),
    ):
        pass
    assert {message.get_type() for message in board.heard} == {"HEARTBEAT"}


def test_a_board_that_leaves_hitl_mode_is_let_go():
    with (
        Board(HIL, lift_after_s=1e6) as board,
        pytest.raises(uaro.Unavailable, match="does not report HITL mode"),
        simulating(board) as simulator,
    ):
        wait_until(lambda: board.named("HIL_GPS"))
        board.mode = 0
        exited = os.WEXITED | os.WNOHANG | os.WNOWAIT
        wait_until(lambda: os.waitid(os.P_PID, simulator.pid, exited))
