"""A `History` as MCAP messages, in the order of time."""

import heapq
from collections.abc import Iterator

from hil.autopilot_logs.history import History
from hil.series import Series
from onboard.flight_log.mcap_export import Message, nanoseconds

_TURN = ("qw", "qx", "qy", "qz")
FIELDS = {
    "motion": ("north", "east", "down", "north_speed", "east_speed", "down_speed"),
    "attitude": _TURN,
    "targets": (*_TURN, "thrust"),
    "setpoints": (*_TURN, "thrust"),
    "thrust": ("share",),
    "battery_v": ("volts",),
}


def messages(log: History) -> Iterator[Message]:
    """On the Unix clock if the log has a GPS time, and otherwise from zero."""
    start_s = log.start_unix_s or 0.0

    def sampled(name: str, rows: Series) -> Iterator[Message]:
        for time_s, row in zip(rows.time_s, rows.values, strict=True):
            content = dict(zip(FIELDS[name], row.tolist(), strict=True))
            yield nanoseconds(start_s + float(time_s)), f"/vehicle/{name}", content

    events: Iterator[Message] = (
        (nanoseconds(start_s + e.elapsed_s), "/vehicle/event", {"kind": e.kind, "text": e.text})
        for e in log.entries
    )
    topics = [sampled(name, rows) for name, rows in vars(log.signals).items()]
    return heapq.merge(*topics, events, key=lambda message: message[0])
