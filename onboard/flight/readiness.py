"""Checking a vehicle before anything moves, and waiting until it has what it lacks."""

from collections.abc import Callable

from firmware_bridge import commands, streams
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from onboard.flight import preflight
from onboard.flight.blame import clock_fault
from onboard.flight.guard import Guard
from onboard.flight.journal import Journal
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Refused
from onboard.flight.timing import Timing

READY_S = 120.0
LOOK_EVERY_S = 0.1
ASK_AGAIN_S = 3.0


class Readiness:
    def __init__(
        self,
        connection: Connection,
        autopilot: Autopilot,
        guard: Guard,
        journal: Journal,
        options: FlightOptions,
        timing: Timing,
    ) -> None:
        self._connection, self._telemetry = connection, connection.telemetry
        self._autopilot, self.rates_hz = autopilot, dict(autopilot.rates_hz)
        self._guard = guard
        self._journal = journal
        self._options = options
        self._timing = timing
        self._advised: dict[str, float] = {}

    def check(self, lean_rad: float) -> None:
        """`lean_rad` is the most that the plan may lean."""
        connection, autopilot = self._connection, self._autopilot
        self._check_link()
        connection.tend = streams.Keeper(connection, self.rates_hz).tend
        self._journal.recorder.note("firmware", preflight.check_firmware(connection, autopilot))
        if missing := preflight.missing_stream(connection, autopilot):
            raise Refused(missing)
        self._advised = preflight.read_advice(connection, autopilot, lean_rad)
        if autopilot.estimate_fault(self._telemetry):
            self._check_parameters(final=False)  # A position can take minutes.
            self.wait(lambda: autopilot.estimate_fault(self._telemetry), READY_S)
        if autopilot.stock:
            # The position may have come only now, and a line that is nearly full fills slowly.
            self._check_link()
        self._check_parameters(final=True)
        if fault := clock_fault(connection):
            connection.link.warn(f"{fault}.")

    def _check_parameters(self, *, final: bool) -> None:
        connection, autopilot = self._connection, self._autopilot
        values, dangers = preflight.read_parameters(
            connection, autopilot, piloted=self._guard.piloted
        )
        values |= self._advised
        self._journal.recorder.note("autopilot_parameters", values)
        certain = [unsafe for unsafe in dangers if final or not unsafe.requirement.provisional]
        if certain and not self._options.configure:
            listed = " ".join(str(unsafe) for unsafe in certain)
            raise Refused(f"{listed} Change that, or pass --configure.")
        for unsafe in dangers if final else ():
            preflight.make_safe(connection, autopilot, unsafe)
            old = unsafe.parameter
            self._journal.event("parameter", f"{old.name}: {old.value:g} → {unsafe.needed:g}")
            values[old.name] = unsafe.needed
            self._journal.recorder.note("autopilot_parameters", values)

    def _check_link(self) -> None:
        self._journal.phase("checking the link")
        needs = preflight.LinkNeeds.of(self._timing)
        quality = preflight.establish_telemetry(self._connection, self.rates_hz, needs)
        self._journal.quality = quality
        if problem := preflight.link_problem(self._connection, quality, needs):
            raise Refused(problem)

    def has_state(self) -> bool:
        return self._connection.state_age_s <= self._options.stale_s

    def wait(self, lacking: Callable[[], str | None], default_s: float) -> None:
        """Wait as long as --wait allows, asking again for telemetry that does not come."""
        asked_s = self._connection.pace.now_s()

        def look() -> str | None:
            nonlocal asked_s
            if not self.has_state() and self._connection.pace.now_s() > asked_s + ASK_AGAIN_S:
                streams.request(self._connection, self.rates_hz)
                asked_s = self._connection.pace.now_s()
            return lacking()

        self.wait_at_most(look, self._options.wait_s or default_s)

    def wait_at_most(self, lacking: Callable[[], str | None], timeout_s: float) -> None:
        connection = self._connection
        began_s = connection.pace.now_s()
        while what := lacking():
            self._journal.progress(f"waiting, as {what}")
            if connection.pace.now_s() - began_s >= timeout_s:
                raise Refused(
                    f"the vehicle is not ready after {timeout_s:.0f} s: {what}. "
                    f"{commands.said(connection, began_s)}"
                )
            connection.pause(LOOK_EVERY_S)
