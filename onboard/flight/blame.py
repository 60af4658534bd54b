"""Faults of the link or of the clock, which a monitor would take for noise or a disturbance."""

from firmware_bridge.connection import MODE_PERIOD_S, Connection

OUTAGE_S = 0.15  # beyond what the link takes anyway
CLOCK_TOLERANCE = 0.15  # of its rate


def clock_fault(connection: Connection) -> str | None:
    rate = connection.clock.rate
    if rate is None or rate < 1 + CLOCK_TOLERANCE:
        return None
    return (
        f"the autopilot's clock runs {rate:.1f} times as fast as ours, so inputs leave late. "
        "Run a simulator in real time, or through `uaro hil`"
    )


class Outages:
    """The longest that the link has been down, either way, since the manoeuvre began."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._longest_s = self._when_s = 0.0

    def look(self, flown_s: float) -> None:
        connection = self._connection
        # One answer that is lost says little of the way out, and two of them are an outage.
        unheard_s = connection.unanswered_s - 2 * MODE_PERIOD_S
        down_s = max(connection.state_age_s - connection.clock.latency_s, unheard_s)
        if down_s > self._longest_s:
            self._longest_s, self._when_s = down_s, max(flown_s - down_s, 0.0)

    def blamed(self, cause: str) -> str:
        """`cause`, unless the link or the clock is the likelier one."""
        if fault := clock_fault(self._connection):
            return fault
        if self._longest_s < OUTAGE_S:
            return cause
        return (
            f"the link was down for {self._longest_s:.2f} s, {self._when_s:.2f} s into the "
            "manoeuvre, so the vehicle kept an old input. Check the link before the plan"
        )
