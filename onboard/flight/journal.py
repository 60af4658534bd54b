"""What a flight tells its log and its user as it goes."""

import contextlib
import math
from collections.abc import Callable, Iterator

from firmware_bridge.connection import Connection
from firmware_bridge.streams import LinkQuality
from onboard.flight.preflight import lost_share
from onboard.flight_log.recorder import Recorder

SHORTEST_MEASUREMENT_S = 0.2


class Journal:
    def __init__(
        self, connection: Connection, recorder: Recorder, progress: Callable[[str], None]
    ) -> None:
        self.recorder = recorder
        self.progress = progress
        self.quality: LinkQuality | None = None  # as measured before the flight
        self._connection = connection
        self._flown_rate_hz: float | None = None
        connection.link.on_warning = lambda text: self.event("warning", text)
        connection.on_text = lambda text: self.event("autopilot", text)
        recorder.clock = connection.pace.unix_s
        recorder.note("vehicle", connection.identity)
        recorder.note("url", connection.link.url)
        recorder.note("lockstep", connection.pace.lockstep)

    def event(self, kind: str, text: str) -> None:
        time_s = self._connection.now_s()
        self.recorder.event(time_s if math.isfinite(time_s) else None, kind, text)

    def phase(self, text: str) -> None:
        self.event("phase", text)
        self.progress(text)

    @contextlib.contextmanager
    def measuring_rate(self) -> Iterator[None]:
        """The log's state rate is the one within this block, if it lasts long enough to tell."""
        telemetry, pace = self._connection.telemetry, self._connection.pace
        states, began_s = telemetry.states, pace.now_s()
        try:
            yield
        finally:
            if (span_s := pace.now_s() - began_s) >= SHORTEST_MEASUREMENT_S:
                self._flown_rate_hz = (telemetry.states - states) / span_s

    def note_link(self) -> None:
        connection = self._connection
        checked_hz = self.quality.state_rate_hz if self.quality else None
        health = {
            "mavlink_version": connection.link.version,
            "signed": connection.link.signs,
            "frames": connection.order.frames,
            "lost_frames": connection.order.lost_frames,
            "lost_share": lost_share(connection),
            "damaged_bytes": connection.link.damaged_bytes,
            "rejected_signatures": connection.link.rejected_frames,
            "round_trip_s": connection.clock.round_trip_s,
            "state_rate_hz": checked_hz if self._flown_rate_hz is None else self._flown_rate_hz,
        }
        self.recorder.note("link", health)
