"""The faults that end a flight. `Guard.check` runs before every setpoint."""

from collections.abc import Callable

from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import SETPOINT_PERIOD_S, Connection
from onboard.flight.geofence import Geofence
from onboard.flight.outcome import Aborted, Rebooted, TakenOver

IDLE_SILENCE_S = 20.0  # A reboot on the ground may take this long.
SILENT_SHARE = 0.75  # of the time that makes a state stale
UNANSWERED_S = 1.0  # beyond that time: seven TIMESYNCs in a row, by default
REBOOTED = "the autopilot rebooted."


class Guard:
    """It watches more as the flight goes on: `engage`, then `require_armed`, then `enclose`."""

    def __init__(
        self,
        connection: Connection,
        autopilot: Autopilot,
        stale_s: float,
        interrupted: Callable[[], str | None],
    ) -> None:
        self.modes: frozenset[int] = frozenset()  # those that are ours; none until engaged
        self._connection = connection
        self._telemetry = connection.telemetry
        self._autopilot = autopilot
        self._stale_s = max(stale_s, SETPOINT_PERIOD_S)
        self._interrupted = interrupted
        self._reboots = self._telemetry.reboots
        self._must_be_armed = False
        self._estimate_fault: Callable[[], str | None] = lambda: None

    @property
    def engaged(self) -> bool:
        """Whether the vehicle is in our care, so that a fault calls for a hand-back."""
        return bool(self.modes)

    def engage(self, *modes: int) -> None:
        """From now on, any mode but these is a takeover."""
        self.modes = frozenset(modes)

    def require_armed(self, required: bool = True) -> None:
        self._must_be_armed = required

    def enclose(self, fence: Geofence) -> None:
        """From now on, the position must not jump, or leave `fence` around where it is."""
        telemetry = self._telemetry
        centre, resets = telemetry.positions[-1], telemetry.resets

        def fault() -> str | None:
            if telemetry.resets != resets:
                return f"position reset: {telemetry.last_reset}."
            if telemetry.fence_breached:
                return "the vehicle left the autopilot's own geofence."
            breach = fence.breach(centre, telemetry.positions[-1])
            return breach and f"the vehicle left the geofence: it is {breach}."

        self._estimate_fault = fault

    def release_fence(self) -> None:
        self._estimate_fault = lambda: None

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
        silence_s = self._connection.silence_s
        stale = self.engaged and self._connection.state_age_s > self._stale_s
        if silence_s > (SILENT_SHARE * self._stale_s if stale else IDLE_SILENCE_S):
            raise Aborted(f"lost link: nothing came from the vehicle for {silence_s:.2f} s.")
        if stale:
            raise Aborted(
                f"stale state: the newest is {self._connection.state_age_s:.2f} s old, "
                f"and the limit is {self._stale_s:g} s."
            )
        # Telemetry can flow while our setpoints do not, and they would be obeyed on their return.
        unanswered_s = self._connection.unanswered_s
        if self.engaged and unanswered_s > UNANSWERED_S + self._stale_s:
            raise Aborted(f"lost link: the vehicle has not heard us for {unanswered_s:.1f} s.")
        if fault := self._estimate_fault():
            raise Aborted(fault)

    def _check_ownership(self) -> None:
        if self._telemetry.mode not in self.modes:
            name = self._autopilot.mode_name(self._telemetry.mode)
            raise TakenOver(
                f"mode change to {name}: the pilot, a ground station or a failsafe took over."
            )
        if self._must_be_armed and not self._telemetry.armed:
            raise TakenOver("the vehicle was disarmed.")
