"""Giving the vehicle back to its autopilot or its pilot, and landing it where that was allowed."""

import contextlib
import math
from collections.abc import Callable, Collection

from firmware_bridge import commands, modes
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.commands import Rejected
from firmware_bridge.connection import Connection
from firmware_bridge.hand_back import HandBack, hand_back
from firmware_bridge.telemetry import Status
from firmware_bridge.transports import LinkLost
from onboard.flight.doubts import ANNOUNCED_WITHIN_S
from onboard.flight.guard import DISARMED, Guard, takeover
from onboard.flight.hover import STEADY_SPEED_M_S, airborne
from onboard.flight.journal import Journal
from onboard.flight.outcome import Aborted, Refused, TakenOver
from onboard.flight.steering import Steering
from onboard.flight.stop import LONGEST_STOP_S, Stop

RESTING_S = 2.0
LOOK_EVERY_S = 0.1
BRAKE_S = 5.0
LANDING_S = 300.0
DIAGNOSE_S = 0.5


def come_to_rest(connection: Connection, autopilot: Autopilot, steering: Steering) -> None:
    """After the last sample, stop and level the vehicle with our own hold.

    An autopilot's hold takes the lean that it finds for a wind, and so goes on for metres. A fault
    only cuts this short: the hand-back is next anyway, and meets the same fault.
    """
    try:
        connection.wait_until(steering.is_at_rest, RESTING_S if autopilot.stock else 0.0)
    except TakenOver:
        raise
    except (Aborted, LinkLost):
        pass


def watch_stop(
    connection: Connection, guard: Guard, hold: int, end_s: float, stop: Callable[[], Stop | None]
) -> str | None:
    """Until the vehicle in `hold` stands still, and any reset of the last second has been told.

    Gives the fault or the takeover that ended this sooner, if one did.
    """
    telemetry = connection.telemetry

    def is_over() -> bool:
        return telemetry.state_time_s >= end_s + ANNOUNCED_WITHIN_S and stop() is not None

    guard.release_fence()
    guard.require_armed(False)
    guard.engage(hold)
    connection.watch = guard.check
    try:
        while not is_over() and connection.now_s() < end_s + LONGEST_STOP_S:
            connection.pause(LOOK_EVERY_S)
    except (Aborted, LinkLost) as error:
        return str(error)
    finally:
        connection.watch, connection.polls_mode = lambda: None, False
    return None


def release(
    connection: Connection, autopilot: Autopilot, guard: Guard, steering: Steering | None
) -> HandBack:
    """Stop our setpoints for good, and ask for the hold."""
    with contextlib.suppress(LinkLost):
        if steering and autopilot.stock and connection.streaming:
            # Should the command below be lost, the autopilot keeps flying our last setpoint.
            connection.stream(steering.level)
    connection.stream(None)
    result = hand_back(connection, autopilot, guard.modes, guard.holds)
    if result.hold is None:
        _recall_commands(connection)
    return result


def unconfirmed(connection: Connection, autopilot: Autopilot, result: HandBack) -> str:
    """Why `result` is no hand-back, as a sentence."""
    if result.taken is None:
        return "the autopilot did not confirm the hand-back."
    if not result.taken.armed:
        return DISARMED
    taken, telemetry = result.taken, connection.telemetry

    def is_replaced() -> bool:
        return telemetry.mode != taken.mode and telemetry.mode in result.asked

    with contextlib.suppress(LinkLost):
        if result.asked:
            commands.confirm(connection, is_replaced, commands.reply_time_s(connection))
    warning = " Our hand-back crossed that mode and replaced it: select it again."
    return takeover(autopilot, taken) + warning * is_replaced()


def give_way(
    connection: Connection, autopilot: Autopilot, guard: Guard, taken: TakenOver, journal: Journal
) -> None:
    """After a takeover, see that nothing of ours stands between the vehicle and its pilot."""
    connection.watch, connection.polls_mode = lambda: None, False
    connection.stream(None)
    _recall_commands(connection)
    if taken.status and autopilot.control_mode in guard.modes[1:]:
        with contextlib.suppress(TakenOver, Rejected, LinkLost):
            _undo_our_request(connection, autopilot, taken.status, journal)
        connection.watch = lambda: None


def _undo_our_request(
    connection: Connection, autopilot: Autopilot, chosen: Status, journal: Journal
) -> None:
    """Our request for control may have crossed the pilot's choice, and left nobody flying."""
    telemetry, control_mode = connection.telemetry, autopilot.control_mode

    def watch() -> None:
        if telemetry.mode != control_mode:
            raise TakenOver("it has left our mode.")

    reply_s = commands.reply_time_s(connection)
    if commands.confirm(connection, lambda: telemetry.mode == control_mode, reply_s):
        name = autopilot.mode_name(chosen.mode)
        journal.event("takeover", f"our request crossed it, so {name} is selected again")
        connection.watch = watch
        modes.enter(connection, autopilot, chosen.mode)


def _recall_commands(connection: Connection) -> None:
    with contextlib.suppress(LinkLost):
        reply_s = commands.reply_time_s(connection)
        if connection.link.queues and not commands.refresh(connection, reply_s):
            connection.reset_link()


def has_rebooted(connection: Connection, guard: Guard) -> bool:
    """A reboot first looks like a lost link, and shows only once the clock answers again."""
    with contextlib.suppress(LinkLost):
        connection.pause(DIAGNOSE_S)
    return guard.saw_reboot()


def disarm_on_ground(connection: Connection, autopilot: Autopilot, guard: Guard) -> bool:
    """After a take-off that was refused. Tells whether the vehicle is now disarmed."""
    telemetry = connection.telemetry
    guard.require_armed(False)
    if autopilot.stock and telemetry.armed and telemetry.on_ground:
        with contextlib.suppress(Aborted, Rejected, LinkLost):
            commands.set_armed(connection, False)
    return not telemetry.armed


def _watch_landing(connection: Connection, modes: Collection[int]) -> bool:
    """Whether the vehicle disarms. A late copy of a heartbeat may briefly show an old mode."""
    telemetry, end_s = connection.telemetry, connection.pace.now_s() + LANDING_S
    while telemetry.armed and (left_s := end_s - connection.pace.now_s()) > 0:
        left = connection.wait_until(
            lambda: not telemetry.armed or telemetry.mode not in modes, left_s
        )
        if not left or not connection.wait_until(
            lambda: not telemetry.armed or telemetry.mode in modes, commands.HEARTBEAT_WAIT_S
        ):
            break
    return not telemetry.armed


def land(
    connection: Connection, autopilot: Autopilot, guard: Guard, hold: int, journal: Journal
) -> bool:
    """From `hold`. A fault or a takeover now only ends our watch: the autopilot is flying."""
    telemetry = connection.telemetry

    def is_slow() -> bool:
        return math.hypot(*telemetry.positions[-1].velocity_m_s) < STEADY_SPEED_M_S

    guard.release_fence()
    guard.require_armed(False)
    guard.engage(hold)
    connection.watch = guard.check
    try:
        guard.check()
        if autopilot.stock and airborne(telemetry) and hold != autopilot.land_mode:
            connection.wait_until(is_slow, BRAKE_S)
        journal.phase("landing" if autopilot.stock else "disarming")
        guard.engage(hold, autopilot.land_mode)
        if hold != autopilot.land_mode:
            autopilot.land(connection)
        # Nothing more is sent. PX4 leaves its landing mode just before it reports the disarming.
        landing = guard.modes
        guard.engage()
        return _watch_landing(connection, landing)
    except (Aborted, Refused, Rejected, LinkLost) as error:
        journal.event("landing", f"not seen to its end: {error}")
        connection.watch, connection.polls_mode = lambda: None, False
        _recall_commands(connection)
        return False
