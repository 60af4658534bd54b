"""`fly`: one flight, which ends in a hand-back and a whole log whatever happens in it."""

import contextlib
import dataclasses
import gc
import logging
import traceback
from collections.abc import Callable, Iterator

from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.autopilots.recognition import recognise
from firmware_bridge.commands import Rejected
from firmware_bridge.connection import Connection, connect
from firmware_bridge.link import LinkOptions
from firmware_bridge.transports import LinkLost
from firmware_bridge.transports.opening import wait_for_port
from firmware_bridge.url import parse_url
from onboard.controller import Controller
from onboard.flight import ending
from onboard.flight.guard import REBOOTED, Guard
from onboard.flight.interrupts import deferred_signals
from onboard.flight.journal import Journal
from onboard.flight.manoeuvre_sortie import ManoeuvreSortie
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Aborted, Flight, Outcome, Refused, TakenOver
from onboard.flight.preflight import check_flyable
from onboard.flight.sortie import Sortie
from onboard.flight_log.recorder import Recorder
from onboard.route.sortie import RouteSortie
from uaro.errors import BadInput
from uaro.plan import Plan, check_unchanged

_log = logging.getLogger(__name__)


def fly(
    plan: Plan,
    link: LinkOptions,
    options: FlightOptions,
    controller: Controller | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Flight:
    """Fly `plan` once. `progress` is told each phase, and must not block.

    Until a vehicle is found, failures raise. From then on they are the flight's outcome.
    """
    check_flyable(plan.model)
    check_unchanged(plan)
    if controller is None:
        progress("preparing the controller")
        controller = Controller(plan, proved=options.proved, progress=progress)
    elif options.proved and not controller.only_proved:
        raise BadInput("options.proved needs a controller that was made with proved=True.")
    controller.reset()
    if options.at_boot:
        progress(f"waiting for {link.url}")
        wait_for_port(parse_url(link.url), link.timeout_s)
    progress(f"listening on {link.url}")
    # A link with no vehicle on it leaves no folder behind.
    early: list[tuple[bytes, float]] = []
    with (
        _short_collections(),
        connect(link, lambda *frame: early.append(frame)) as connection,
        deferred_signals() as interrupted,
    ):
        recorder = Recorder(options.log, plan)
        for frame in early:
            recorder.frame(*frame)
        connection.record(recorder.frame)
        journal = Journal(connection, recorder, progress)
        flight = Flight(
            "aborted",
            "an internal error.",
            plan.bound,
            log=recorder.folder,
            plan_proved=plan.proved,
        )
        audited: dict[str, object] = {}
        try:
            try:
                autopilot = recognise(connection.identity)
            except Rejected as error:
                flight = dataclasses.replace(flight, outcome="refused", reason=str(error))
                return flight
            guard = Guard(connection, autopilot, options, interrupted)
            kind = ManoeuvreSortie if plan.route is None else RouteSortie
            sortie = kind(plan, controller, connection, autopilot, guard, journal, options)
            flight = _conduct(flight, sortie, connection, autopilot, guard, journal, options)
            flight, audited = sortie.judged(flight)
            return flight
        finally:
            journal.note_link()
            recorder.close(flight.summary() | audited)


def _conduct(
    flight: Flight,
    sortie: Sortie,
    connection: Connection,
    autopilot: Autopilot,
    guard: Guard,
    journal: Journal,
    options: FlightOptions,
) -> Flight:
    failure: BaseException | None = None
    connection.watch = guard.check
    try:
        sortie.fly()
        assert sortie.steering is not None
        ending.come_to_rest(connection, autopilot, sortie.steering)
    except BaseException as error:
        failure = error
    outcome, reason = _outcome(failure, sortie.NAME)
    journal.event(outcome, reason)
    ours = guard.engaged and not isinstance(failure, TakenOver)
    if ours and outcome == "refused" and ending.disarm_on_ground(connection, autopilot, guard):
        ours = False
    handed_back, hold = None, None
    if isinstance(failure, TakenOver):
        ending.give_way(connection, autopilot, guard, failure, journal)
    elif ours:
        result = ending.release(connection, autopilot, guard, sortie.steering)
        hold = result.hold
        # A takeover that came before our command leaves none due.
        handed_back = None if result.taken and not result.asked else hold is not None
        journal.event("hand-back", "not confirmed" if hold is None else "confirmed")
        if hold is None and (result.taken or outcome == "completed"):
            then = ending.unconfirmed(connection, autopilot, result)
            outcome, reason = "aborted", f"{reason} Then: {then}"
            journal.event(outcome, then)
    connection.watch, connection.polls_mode = lambda: None, False
    connection.stream(None)
    if guard.engaged and outcome == "aborted" and ending.has_rebooted(connection, guard):
        reason = REBOOTED
        journal.event(outcome, reason)
    if failure and not isinstance(failure, Aborted | Refused | Rejected | LinkLost):
        journal.recorder.note("traceback", "".join(traceback.format_exception(failure)))
        _log.debug("The flight ended in an exception.", exc_info=failure)
    landed, fault = False, None
    if hold is not None and outcome == "completed":
        fault = ending.watch_stop(connection, guard, hold, sortie.manoeuvre.end_s, sortie.stop)
    if fault:
        journal.event("landing" if options.arm else "stop", f"not seen to its end: {fault}")
    elif hold is not None and options.arm and outcome != "aborted":
        landed = ending.land(connection, autopilot, guard, hold, journal)
    return dataclasses.replace(
        flight, outcome=outcome, reason=reason, handed_back=handed_back, landed=landed
    )


def _outcome(failure: BaseException | None, flown: str) -> tuple[Outcome, str]:
    if failure is None:
        return "completed", f"the {flown} was flown to its end."
    if isinstance(failure, Refused | Rejected):
        return "refused", str(failure)
    if isinstance(failure, LinkLost):
        return "aborted", f"lost link: {failure}"
    if isinstance(failure, Aborted):
        return "aborted", str(failure)
    return "aborted", f"exception: {type(failure).__name__}: {failure}"


@contextlib.contextmanager
def _short_collections() -> Iterator[None]:
    """Keep the garbage collector off what already exists: a full pass can outlast a setpoint."""
    gc.collect()  # Or the last flight's cycles would be frozen too, flight after flight.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
