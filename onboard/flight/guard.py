"""The faults that end a flight. `Guard.check` runs before every setpoint."""

import bisect
from collections.abc import Callable

from firmware_bridge import modes
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import SETPOINT_PERIOD_S, Connection
from firmware_bridge.telemetry import Status
from onboard.flight.geofence import Fence
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Aborted, Rebooted, Refused, TakenOver
from uaro.rounding import told_apart

IDLE_SILENCE_S = 20.0  # A reboot on the ground may take this long.
SILENT_SHARE = 0.75  # of the time that makes a state stale
UNANSWERED_S = 1.0  # beyond that time
UNVOUCHED_S = 1.5  # beyond that time, without a word from the estimator
LEAST_STATE_RATE_HZ = 10.0
SHORTEST_RATE_WINDOW_S = 1.5
RATE_WINDOW_FACTOR = 3  # times that time, so that one gap that is allowed is no low rate
REBOOTED = "the autopilot rebooted."
DISARMED = "the vehicle was disarmed."


class Guard:
    """It watches more as the flight goes on: `engage`, then `require_armed`, then `enclose`."""

    def __init__(
        self,
        connection: Connection,
        autopilot: Autopilot,
        options: FlightOptions,
        interrupted: Callable[[], str | None],
    ) -> None:
        self.modes: tuple[int, ...] = ()  # those that are ours from here on; none until engaged
        self._connection = connection
        self._telemetry = connection.telemetry
        self._autopilot = autopilot
        self._may_arm = options.arm
        self._stale_s = max(options.stale_s, SETPOINT_PERIOD_S)
        self._interrupted = interrupted
        self._reboots = self._telemetry.reboots
        self._checked_statuses = 0
        self._must_be_armed = False
        self._fence_fault: Callable[[], str | None] = lambda: None

    @property
    def engaged(self) -> bool:
        """Whether the vehicle is in our care, so that a fault calls for a hand-back."""
        return bool(self.modes)

    @property
    def piloted(self) -> bool:
        """Whether someone is on the sticks, as there must be where we may not arm."""
        return self._telemetry.has_sticks or not self._may_arm

    @property
    def holds(self) -> tuple[int, ...]:
        return self._autopilot.holds(self._telemetry, piloted=self.piloted)

    def engage(self, *modes: int) -> None:
        """From now on the vehicle may only pass through these modes, and never back."""
        self.modes = modes
        self._checked_statuses = len(self._telemetry.statuses)
        self._connection.polls_mode = self.engaged

    def require_armed(self, required: bool = True) -> None:
        self._must_be_armed = required

    def enclose(self, fence: Fence) -> None:
        """From now on, the position must not jump, or leave `fence` around where it is."""
        telemetry = self._telemetry
        centre, resets = telemetry.positions[-1], telemetry.resets

        def fault() -> str | None:
            if telemetry.resets != resets:
                return f"position reset: {telemetry.last_reset}."
            breach = fence.breach(centre, telemetry.positions[-1])
            return breach and f"the vehicle left the geofence: it is {breach}."

        self._fence_fault = fault

    def release_fence(self) -> None:
        self._fence_fault = lambda: None

    def saw_reboot(self) -> bool:
        """Whether the autopilot has rebooted since this was last asked."""
        before, self._reboots = self._reboots, self._telemetry.reboots
        return before != self._reboots

    def check(self) -> None:
        if self.saw_reboot():
            raise Rebooted(REBOOTED)
        if self.engaged:
            self._check_ownership()
        if name := self._interrupted():
            raise Aborted(f"interrupted by {name}.")
        if contention := self._connection.link.contention:
            if not self.engaged:
                raise Refused(contention)
            self._connection.link.warn(contention)
        fault = self._link_fault() or (self.engaged and self._state_fault()) or self._fence_fault()
        if fault:
            raise Aborted(fault)

    def _link_fault(self) -> str | None:
        silence_s, age_s = self._connection.silence_s, self._connection.state_age_s
        stale = self.engaged and age_s > self._stale_s
        if silence_s > (SILENT_SHARE * self._stale_s if stale else IDLE_SILENCE_S):
            return f"lost link: nothing came from the vehicle for {silence_s:.2f} s."
        if stale:
            age, _ = told_apart(age_s, self._stale_s, 2)
            return f"stale state: the newest is {age} s old, and the limit is {self._stale_s:g} s."
        # Telemetry can flow while our setpoints do not, and they would be obeyed on their return.
        unanswered_s = self._connection.unanswered_s
        if self.engaged and unanswered_s > UNANSWERED_S + self._stale_s:
            return f"lost link: the vehicle has not heard us for {unanswered_s:.1f} s."
        return None

    def _state_fault(self) -> str | None:
        telemetry = self._telemetry
        if fault := self._autopilot.estimate_fault(telemetry):
            return f"invalid state: {fault}."
        if telemetry.estimate:
            unvouched_s = telemetry.state_time_s - telemetry.estimate.time_s
            if unvouched_s > UNVOUCHED_S + self._stale_s:
                return f"invalid state: its estimator has not reported for {unvouched_s:.1f} s."
        if telemetry.fence_breached:
            return "the vehicle left the autopilot's own geofence."
        window_s = max(SHORTEST_RATE_WINDOW_S, RATE_WINDOW_FACTOR * self._stale_s)
        for history in (telemetry.positions, telemetry.attitudes):
            older = bisect.bisect(history, history[-1].time_s - window_s, key=lambda x: x.time_s)
            if older and (rate_hz := (len(history) - older) / window_s) < LEAST_STATE_RATE_HZ:
                return (
                    f"slow state: only {rate_hz:.0f} a second come, though more were asked for. "
                    "Stop the ground station from setting stream rates."
                )
        return None

    def _check_ownership(self) -> None:
        statuses = self._telemetry.statuses
        unchecked = statuses[self._checked_statuses :] or statuses[-1:]
        self._checked_statuses = len(statuses)
        starved = False
        for status in unchecked:
            if modes.awaits_setpoints(self._connection, self._autopilot, status, self._fallbacks()):
                starved = True
            elif status.mode not in self.modes or self._autopilot.failsafe_flies(status):
                raise TakenOver(takeover(self._autopilot, status), status)
            elif self._must_be_armed and not status.armed:
                raise TakenOver(DISARMED)
            else:
                self.modes = self.modes[self.modes.index(status.mode) :]
        if starved:
            raise Aborted("lost link: our setpoints stopped reaching the vehicle.")

    def _fallbacks(self) -> tuple[int, ...]:
        """Where the autopilot may go for want of setpoints, if it was following ours."""
        return self.holds if self.modes[0] == self._autopilot.control_mode else ()


def takeover(autopilot: Autopilot, status: Status) -> str:
    failsafe = autopilot.failsafe_flies(status)
    who = "a failsafe" if failsafe else "the pilot, a ground station or a failsafe"
    return f"mode change to {autopilot.mode_name(status.mode)}: {who} took over."
