"""Commands that are repeated until the vehicle acknowledges them, to us."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from firmware_bridge.connection import MODE_PERIOD_S, ROUNDING_S, Connection
from firmware_bridge.framing import Frame
from firmware_bridge.link import ONBOARD_COMPUTER
from uaro.errors import Error

ATTEMPTS = 8
REPLY_S = 0.2  # beyond the round trip
LONGEST_ROUND_TRIP_S = 0.5  # The answers that a stall has held up would make it seconds.
IN_PROGRESS_S = 5.0
BUSY_PAUSE_S = 0.5
EXPLANATION_S = 0.3
HEARTBEAT_WAIT_S = 3.5  # two heartbeats may be lost

ACCEPTED, BUSY, UNSUPPORTED, IN_PROGRESS = 0, 1, 3, 5
_RESULTS = {1: "temporarily rejected", 2: "denied", 3: "unsupported", 4: "failed", 6: "cancelled"}

ARM_DISARM = 400


class Rejected(Error):
    """The autopilot refused a command, did not answer it, or did not act on it."""

    exit_code = 1


@dataclass(frozen=True)
class Command:
    """`purpose` completes the sentence "the autopilot refused to …"."""

    purpose: str
    number: int
    parameters: Sequence[float] = ()


def send(connection: Connection, command: Command, attempt: int = 0) -> None:
    connection.command(command.number, command.parameters, attempt)


def reply_time_s(connection: Connection) -> float:
    return REPLY_S + min(connection.clock.round_trip_s, LONGEST_ROUND_TRIP_S)


def ask_once(connection: Connection, command: Command, attempt: int = 0) -> int | None:
    """The MAV_RESULT of one attempt, or None without an answer."""
    send(connection, command, attempt)
    result = _result(connection, command, reply_time_s(connection))
    for _ in range(ATTEMPTS):
        if result != IN_PROGRESS:
            break
        result = _result(connection, command, IN_PROGRESS_S)
    return result


def ask(connection: Connection, command: Command, attempts: int = ATTEMPTS) -> int | None:
    """The first MAV_RESULT, or None if no attempt was answered."""
    results = (ask_once(connection, command, attempt) for attempt in range(attempts))
    return next((result for result in results if result is not None), None)


def knows_mode(connection: Connection, since_s: float) -> bool:
    """Whether the last heartbeat left the vehicle after `since_s`, and only a moment ago."""
    recent_s = connection.pace.now_s() - REPLY_S - 2 * connection.clock.latency_s
    return connection.mode_proved_s >= max(since_s, recent_s)


def refresh(connection: Connection, timeout_s: float = HEARTBEAT_WAIT_S) -> bool:
    """Hear the mode anew, so as not to overrule a takeover that has not been reported yet."""
    since_s = connection.pace.now_s()
    return confirm(connection, lambda: knows_mode(connection, since_s), timeout_s)


def order_once(connection: Connection, command: Command, attempt: int) -> int | None:
    """`ask_once`, behind a request for the mode that shows what the command is replacing."""
    connection.ask_mode()
    return ask_once(connection, command, attempt)


def demand(connection: Connection, command: Command, *, repeatable: bool = True) -> None:
    """Have `command` accepted, or raise `Rejected` with the autopilot's own words.

    Every attempt waits for a fresh report of the mode, on which the connection's watch may raise.
    One that is not `repeatable` may be refused because an attempt whose answer was lost has
    worked. That counts as accepted, and the caller must watch for the effect.
    """
    started_s = connection.pace.now_s()
    unanswered = False
    for attempt in range(ATTEMPTS):
        if not refresh(connection):
            raise Rejected(
                f"the autopilot did not answer, so it was not told to {command.purpose}."
            )
        result = order_once(connection, command, attempt)
        if result is None:
            unanswered = True
        elif result == ACCEPTED or (unanswered and not repeatable):
            return
        elif result == BUSY:
            connection.pause(BUSY_PAUSE_S)
        else:
            break
    if result is None:
        raise Rejected(f"the autopilot did not answer the command to {command.purpose}.")
    connection.pause(EXPLANATION_S)
    verdict = _RESULTS.get(result, f"result {result}")
    raise Rejected(
        f"the autopilot refused to {command.purpose} ({verdict}). {said(connection, started_s)}"
    )


def said(connection: Connection, since_s: float) -> str:
    """A sentence with the autopilot's texts since a time on our clock."""
    texts = dict.fromkeys(text for at_s, text in connection.recent_texts if at_s >= since_s)
    return f"It said: {'; '.join(texts)}." if texts else "A ground station will show why."


def confirm(
    connection: Connection, done: Callable[[], bool], timeout_s: float = HEARTBEAT_WAIT_S
) -> bool:
    """Wait for a heartbeat that makes `done` true, asking for one so as not to wait a second."""
    end_s = connection.pace.now_s() + timeout_s
    while not done() and (left_s := end_s - connection.pace.now_s()) > ROUNDING_S:
        connection.ask_mode()
        connection.wait_until(done, min(MODE_PERIOD_S, left_s))
    return done()


def set_armed(connection: Connection, armed: bool) -> None:
    command = Command("arm" if armed else "disarm", ARM_DISARM, [float(armed)])
    demand(connection, command, repeatable=False)
    if not confirm(connection, lambda: connection.telemetry.armed == armed):
        raise Rejected(f"the autopilot did not {command.purpose}. {said(connection, 0.0)}")


def _result(connection: Connection, command: Command, timeout_s: float) -> int | None:
    end_s = connection.pace.now_s() + timeout_s
    while (left_s := end_s - connection.pace.now_s()) > 0:
        # The last of a batch, since "in progress" and the result can arrive together.
        for frame in reversed(connection.pump(left_s)):
            if _acknowledges(frame, command, connection.link.system):
                return int(frame.message.result)
    return None


def _acknowledges(frame: Frame, command: Command, system: int) -> bool:
    ack = frame.message
    return (
        frame.name == "COMMAND_ACK"
        and ack.command == command.number
        and ack.target_system in (0, system)  # MAVLink 1 has no target.
        and ack.target_component in (0, ONBOARD_COMPUTER)
    )
