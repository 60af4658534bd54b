"""Asking the autopilot to hold the vehicle, without overruling whoever else has taken it."""

import contextlib
import itertools
import math
from dataclasses import dataclass

from firmware_bridge import commands, modes
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.telemetry import Status
from firmware_bridge.transports import LinkLost

HAND_BACK_S = 6.0
BLIND_ATTEMPTS = 4
HEARTBEAT_S = 1.2
FENCE_ACTION_S = 0.3  # ArduCopter reports a breach up to 40 ms before it acts on it.


@dataclass(frozen=True)
class HandBack:
    asked: tuple[int, ...]  # the modes for which a command went out
    hold: int | None  # the mode that we asked for, if the vehicle confirmed it
    taken: Status | None  # what it reported instead, if that was not our doing


class _Ended(Exception):
    """The vehicle is no longer ours to hand back."""


def hand_back(
    connection: Connection, autopilot: Autopilot, ours: tuple[int, ...], holds: tuple[int, ...]
) -> HandBack:
    """Ask for the first of `holds` that the vehicle accepts, while it is in a mode of `ours`."""
    return _Handing(connection, autopilot, ours, holds).run()


class _Handing:
    def __init__(
        self,
        connection: Connection,
        autopilot: Autopilot,
        ours: tuple[int, ...],
        holds: tuple[int, ...],
    ) -> None:
        self._connection = connection
        self._telemetry = telemetry = connection.telemetry
        self._autopilot = autopilot
        self._ours = ours
        self._holds = holds
        self._first_status = len(telemetry.statuses) - 1
        self._was_armed = telemetry.armed
        self._reboots = telemetry.reboots
        self._asked: dict[int, int] = {}  # by mode, the count of mode reports at the first request
        self._taken: Status | None = None

    def run(self) -> HandBack:
        connection, hold = self._connection, None
        connection.watch, connection.polls_mode = self._watch, True
        with contextlib.suppress(_Ended, LinkLost):
            self._watch()
            self._ask_until_held()
            hold = self._telemetry.mode if self._is_held() else None
        connection.watch, connection.polls_mode = lambda: None, False
        return HandBack(tuple(self._asked), hold, self._taken)

    def _ask_until_held(self) -> None:
        """Unless the mode is freshly known, the pilot may have taken over unseen.

        Where a command arrives at once or never, a few are worth that risk. Where it could wait in
        a queue and arrive at any later time, none is.
        """
        connection = self._connection
        end_s = connection.pace.now_s() + HAND_BACK_S
        blind_attempts = 0 if connection.link.queues else BLIND_ATTEMPTS
        choices = itertools.cycle(self._holds)
        choice, attempt = next(choices), 0
        breach_s = math.inf
        since_s = connection.pace.now_s()
        commands.refresh(connection, commands.reply_time_s(connection))
        while not self._is_held() and (now_s := connection.pace.now_s()) < end_s:
            is_fresh = commands.knows_mode(connection, since_s)
            if self._telemetry.fence_breached:
                breach_s = min(breach_s, now_s)
            if breach_s <= now_s < breach_s + FENCE_ACTION_S or not (is_fresh or blind_attempts):
                connection.pump()
                continue
            blind_attempts -= not is_fresh
            since_s = now_s
            if not self._ask(choice, attempt % 256):
                choice = next(choices)
            attempt += 1

    def _ask(self, mode: int, attempt: int) -> bool:
        """False if the vehicle refuses `mode`."""
        connection, status = self._connection, self._telemetry.statuses[-1]
        if self._autopilot.failsafe_flies(status):
            mode = status.mode  # It stays as it is, and only stops waiting for our setpoints.
        self._asked.setdefault(mode, self._telemetry.mode_reports)
        result = commands.order_once(connection, self._autopilot.mode_command(mode), attempt)
        if result is None:
            return True
        if result != commands.ACCEPTED:
            if len(self._asked) >= len(self._holds):
                connection.wait_until(self._is_held, commands.BUSY_PAUSE_S)
            return False
        connection.ask_mode()
        connection.wait_until(self._is_held, HEARTBEAT_S)
        return True

    def _is_held(self) -> bool:
        status = self._telemetry.statuses[-1]
        is_answer = self._telemetry.mode_reports > self._asked.get(status.mode, math.inf)
        return is_answer and not self._autopilot.failsafe_flies(status)

    def _watch(self) -> None:
        if self._telemetry.reboots != self._reboots:
            raise _Ended
        for status in self._telemetry.statuses[self._first_status :]:
            if not self._is_ours(status):
                self._taken = status
                raise _Ended

    def _is_ours(self, status: Status) -> bool:
        if self._was_armed and not status.armed:
            return False
        if self._autopilot.failsafe_flies(status):
            return modes.awaits_setpoints(self._connection, self._autopilot, status, self._holds)
        return status.mode in self._ours or status.mode in self._asked
