"""The vehicle's clock as seen from ours, from TIMESYNC and from the stamps on telemetry.

A stamp that has arrived shows that the vehicle's clock has reached it. A TIMESYNC reply shows that
the clock had not passed it when the request left. The estimate stays between the two, so a backlog
makes a state old instead of making the clock slow.
"""

import math
from collections import deque

# A simulated autopilot's clock runs some per cent slow; a crystal is far better.
MAX_DRIFT = 0.05
ROUND_TRIPS_KEPT = 10
REPLIES_KEPT, LEAST_RATE_SPAN_S = 40, 1.0


class VehicleClock:
    """`host_s` is a time on our own clock, everywhere."""

    def __init__(self) -> None:
        self._round_trips_s: deque[float] = deque(maxlen=ROUND_TRIPS_KEPT)
        self._offset_s = -math.inf  # from our clock to the stamp that arrives at that moment
        self._updated_s = 0.0
        self._replies: deque[tuple[float, float, float]] = deque(maxlen=REPLIES_KEPT)

    @property
    def rate(self) -> float | None:
        """The least that its recent rate can be, as a multiple of ours."""
        if not self._replies:
            return None
        (sent_s, first_s, _), (_, last_s, heard_s) = self._replies[0], self._replies[-1]
        span_s = heard_s - sent_s
        return (last_s - first_s) / span_s if span_s >= LEAST_RATE_SPAN_S else None

    @property
    def synchronised(self) -> bool:
        return bool(self._round_trips_s)

    @property
    def latency_s(self) -> float:
        """One way, taken as half of the quickest recent round trip."""
        return min(self._round_trips_s, default=0.0) / 2

    @property
    def round_trip_s(self) -> float:
        """The median of the recent round trips."""
        ordered = sorted(self._round_trips_s) or [0.0]
        return ordered[len(ordered) // 2]

    def now_s(self, host_s: float) -> float:
        return host_s + self._offset_s + self.latency_s

    def stamp(self, vehicle_s: float, host_s: float) -> None:
        drifted_s = self._offset_s - MAX_DRIFT * (host_s - self._updated_s)
        self._offset_s, self._updated_s = max(drifted_s, vehicle_s - host_s), host_s

    def reply(self, sent_s: float, vehicle_s: float, host_s: float) -> None:
        self._round_trips_s.append(host_s - sent_s)
        self._replies.append((sent_s, vehicle_s, host_s))
        self.stamp(vehicle_s, host_s)
        self._offset_s = min(self._offset_s, vehicle_s - sent_s - 2 * self.latency_s)


class LockstepClock(VehicleClock):
    """The simulator's clock is ours but for the time at which it booted, and it cannot drift.

    Frames arrive in batches at the ticks, so only the way out can be timed.
    """

    def __init__(self) -> None:
        super().__init__()
        self._offset_s = 0.0

    def now_s(self, host_s: float) -> float:
        return host_s + self._offset_s

    def stamp(self, vehicle_s: float, host_s: float) -> None:
        self._offset_s = max(self._offset_s, round(vehicle_s - host_s, 6))

    def reply(self, sent_s: float, vehicle_s: float, host_s: float) -> None:
        self.stamp(vehicle_s, host_s)
        self._offset_s = min(self._offset_s, round(vehicle_s - sent_s, 6))
        self._round_trips_s.append(2 * round(vehicle_s - self._offset_s - sent_s, 6))
