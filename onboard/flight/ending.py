"""Giving the vehicle back to its autopilot, and landing it where that was allowed."""

import contextlib
import math

from firmware_bridge import commands, modes
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.commands import Rejected
from firmware_bridge.connection import Connection
from firmware_bridge.transports import LinkLost
from onboard.flight.guard import Guard
from onboard.flight.hover import STEADY_SPEED_M_S, airborne
from onboard.flight.journal import Journal
from onboard.flight.outcome import Aborted
from onboard.flight.steering import Steering

BRAKE_S = 5.0
LANDING_S = 300.0
DIAGNOSE_S = 0.5


def hand_back(
    connection: Connection, autopilot: Autopilot, guard: Guard, steering: Steering | None
) -> bool:
    """Stop our setpoints for good and ask for the hold. Tells whether the vehicle confirmed it."""
    connection.watch = lambda: None
    try:
        if steering and autopilot.stock and connection.streaming:
            # Should the command below be lost, the autopilot keeps flying our last setpoint.
            connection.stream(steering.level)
        connection.stream(None)
        return modes.hand_back(connection, autopilot, guard.modes)
    except LinkLost:
        return False


def has_rebooted(connection: Connection, guard: Guard) -> bool:
    """A reboot first looks like a lost link, and shows only once the clock answers again."""
    with contextlib.suppress(LinkLost):
        connection.pause(DIAGNOSE_S)
    return guard.saw_reboot()


def disarm_on_ground(connection: Connection, autopilot: Autopilot) -> bool:
    """After a take-off that was refused. Tells whether the vehicle is now disarmed."""
    telemetry = connection.telemetry
    connection.watch = lambda: None
    if autopilot.stock and telemetry.armed and telemetry.on_ground:
        with contextlib.suppress(Rejected, LinkLost):
            commands.set_armed(connection, False)
    return not telemetry.armed


def land(connection: Connection, autopilot: Autopilot, guard: Guard, journal: Journal) -> bool:
    """From the hold. A fault or a takeover now only ends our watch: the autopilot is flying."""
    telemetry = connection.telemetry

    def is_slow() -> bool:
        return math.hypot(*telemetry.positions[-1].velocity_m_s) < STEADY_SPEED_M_S

    guard.release_fence()
    guard.require_armed(False)
    guard.engage(autopilot.hold_mode)
    connection.watch = guard.check
    try:
        guard.check()
        if autopilot.stock and airborne(telemetry):
            connection.wait_until(is_slow, BRAKE_S)
            modes.refresh(connection)
        journal.phase("landing" if autopilot.stock else "disarming")
        guard.engage(autopilot.hold_mode, autopilot.land_mode)
        autopilot.land(connection)
        # Nothing more is sent. PX4 leaves its landing mode just before it reports the disarming.
        landing = guard.modes
        guard.engage()
        connection.wait_until(
            lambda: not telemetry.armed or telemetry.mode not in landing, LANDING_S
        )
        return connection.wait_until(lambda: not telemetry.armed, commands.HEARTBEAT_WAIT_S)
    except (Aborted, Rejected, LinkLost) as error:
        journal.event("landing", f"not seen to its end: {error}")
        return False
