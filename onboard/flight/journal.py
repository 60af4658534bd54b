"""What a flight tells its log and its user as it goes."""

import math
from collections.abc import Callable

from firmware_bridge.connection import Connection
from firmware_bridge.streams import LinkQuality
from onboard.flight.preflight import lost_share
from onboard.recorder import Recorder


class Journal:
    def __init__(
        self, connection: Connection, recorder: Recorder, progress: Callable[[str], None]
    ) -> None:
        self.recorder = recorder
        self.progress = progress
        self.quality: LinkQuality | None = None  # as measured before the flight
        self._connection = connection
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

    def note_link(self) -> None:
        connection = self._connection
        health = {
            "mavlink_version": connection.link.version,
            "signed": connection.link.signs,
            "frames": connection.telemetry.frames,
            "lost_frames": connection.telemetry.lost_frames,
            "lost_share": lost_share(connection),
            "damaged_bytes": connection.link.damaged_bytes,
            "rejected_signatures": connection.link.rejected_frames,
            "round_trip_s": connection.clock.round_trip_s,
            "state_rate_hz": self.quality.state_rate_hz if self.quality else None,
        }
        self.recorder.note("link", health)
