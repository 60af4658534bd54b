"""Asking for telemetry, keeping it coming, and measuring what the link really delivers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from firmware_bridge.commands import ATTEMPTS, UNSUPPORTED, Command, ask, reply_time_s, send
from firmware_bridge.connection import REQUEST_MESSAGE, Connection
from firmware_bridge.telemetry import Telemetry

SET_MESSAGE_INTERVAL = 511
REQUEST_ATTEMPTS = 3
MEASURE_S = 1.0
CROWDING_HZ = 1.5
THINNED_HZ = 0.5
OVERDUE_PERIODS = 2.5  # One lost frame is no reason to ask.
FIRST_PATIENCE_S = 0.1
LONGEST_PATIENCE_S = 2.0
UNSEEN_ATTEMPTS = 5  # for a stream that has never come: the vehicle may not have it

HEARTBEAT = 0
SYS_STATUS = 1
GPS_RAW_INT = 24
ATTITUDE = 30
LOCAL_POSITION_NED = 32
GLOBAL_POSITION_INT = 33
ATTITUDE_TARGET = 83
AUTOPILOT_VERSION = 148
FENCE_STATUS = 162
EKF_STATUS_REPORT = 193
ESTIMATOR_STATUS = 230
HOME_POSITION = 242
EXTENDED_SYS_STATE = 245
ODOMETRY = 331
CURRENT_MODE = 436

STATE_RATES_HZ = {LOCAL_POSITION_NED: 50.0, ATTITUDE: 50.0}

# Replies, not streams: heartbeats, parameters, acknowledgements, TIMESYNC and texts.
_NEVER_THINNED = frozenset({HEARTBEAT, 22, 77, 111, 253})
# The REQUEST_DATA_STREAM group that holds a message, for firmware without message intervals.
_GROUPS = {SYS_STATUS: 2, LOCAL_POSITION_NED: 6, ATTITUDE: 10, EKF_STATUS_REPORT: 12}


@dataclass(frozen=True)
class LinkQuality:
    state_rate_hz: float  # the slower of position and attitude
    round_trip_s: float  # infinite if TIMESYNC is not answered
    backlog_s: float  # the age beyond the latency, which shows a queue that is still growing
    message_rates_hz: Mapping[int, float]


@dataclass
class _Upkeep:
    count: int = 0
    requests: int = 0
    heard_s: float = -math.inf
    asked_s: float = -math.inf
    patience_s: float = 0.0


class Keeper:
    """Asks again for a stream that is slow: a ground station set its rate, or our request was lost.

    An acknowledgement does not say which stream it is for, so a repeated one can hide a loss.
    """

    def __init__(self, connection: Connection, rates_hz: Mapping[int, float]) -> None:
        self._connection = connection
        self._rates_hz = rates_hz
        self._streams = {message_id: _Upkeep() for message_id in rates_hz}

    def tend(self) -> None:
        now_s, counts = self._connection.pace.now_s(), self._connection.telemetry.counts
        for message_id, stream in self._streams.items():
            rate_hz, count = self._rates_hz[message_id], counts[message_id]
            overdue = now_s - stream.heard_s > OVERDUE_PERIODS / rate_hz
            if count != stream.count:
                stream.count, stream.heard_s = count, now_s
                stream.patience_s = stream.patience_s if overdue else 0.0
            elif overdue and now_s - stream.asked_s >= stream.patience_s:
                stream.requests += 1
                if not count and stream.requests > UNSEEN_ATTEMPTS:
                    continue
                send(self._connection, _interval(message_id, rate_hz))
                # Some streams are slow by nature, and a full line is not helped by requests.
                longer_s = max(2 * stream.patience_s, FIRST_PATIENCE_S)
                stream.asked_s, stream.patience_s = now_s, min(longer_s, LONGEST_PATIENCE_S)


def request_firmware(connection: Connection) -> None:
    """Have the telemetry's `firmware` filled in, if the vehicle will say."""
    for _ in range(ATTEMPTS):
        connection.command(REQUEST_MESSAGE, [AUTOPILOT_VERSION])
        if connection.wait_until(lambda: connection.telemetry.firmware, reply_time_s(connection)):
            return


def request(connection: Connection, rates_hz: Mapping[int, float]) -> None:
    """Ask for these messages. `measure` tells whether they come; an acknowledgement does not."""
    answering = True
    for message_id, rate_hz in rates_hz.items():
        command = _interval(message_id, rate_hz)
        result = ask(connection, command, REQUEST_ATTEMPTS if answering else 1)
        answering = result is not None
        if result == UNSUPPORTED and message_id in _GROUPS:
            connection.send(
                "REQUEST_DATA_STREAM",
                req_stream_id=_GROUPS[message_id],
                req_message_rate=math.ceil(rate_hz),
                start_stop=1,
            )


def thin(connection: Connection, quality: LinkQuality, wanted: Mapping[int, float]) -> int:
    """Slow down the streams that crowd out the `wanted` ones, and tell how many they were."""
    crowding = [
        message_id
        for message_id, rate_hz in quality.message_rates_hz.items()
        if rate_hz > CROWDING_HZ and message_id not in _NEVER_THINNED and message_id not in wanted
    ]
    for message_id in crowding:
        # A full line drops the acknowledgement first, so none is awaited.
        send(connection, _interval(message_id, THINNED_HZ))
        connection.pause(0.02)
    return len(crowding)


def measure(connection: Connection) -> LinkQuality:
    """Listen for a second. The attitude stands in for a position that is not estimated yet."""
    telemetry, counts = connection.telemetry, connection.telemetry.counts.copy()
    before_s = [stamps[-1] if stamps else -math.inf for stamps in _stamps_s(telemetry)]
    connection.pause(MEASURE_S)
    fresh = [
        sum(time_s > start_s for time_s in stamps)
        for stamps, start_s in zip(_stamps_s(telemetry), before_s, strict=True)
    ]
    clock = connection.clock
    newest_s = telemetry.attitudes[-1].time_s if telemetry.attitudes else math.inf
    return LinkQuality(
        state_rate_hz=(min(fresh) if telemetry.positions else fresh[0]) / MEASURE_S,
        round_trip_s=clock.round_trip_s if clock.synchronised else math.inf,
        backlog_s=max(connection.now_s() - clock.latency_s - newest_s, 0.0),
        message_rates_hz={key: n / MEASURE_S for key, n in (telemetry.counts - counts).items()},
    )


def _stamps_s(telemetry: Telemetry) -> list[list[float]]:
    return [
        [attitude.time_s for attitude in telemetry.attitudes],
        [position.time_s for position in telemetry.positions],
    ]


def _interval(message_id: int, rate_hz: float) -> Command:
    return Command("stream telemetry", SET_MESSAGE_INTERVAL, [message_id, round(1e6 / rate_hz)])
