"""Our TIMESYNC requests. An answer proves when the link last worked in both directions."""

import math
from collections import deque
from typing import NamedTuple

AWAITED = 64
# ArduPilot backdates an answer by the line's time for the bytes that wait behind the request.
MOST_BACKDATED_S = 0.5


class _Request(NamedTuple):
    token: int
    sent_s: float
    known_s: float  # what the vehicle's clock was known to have reached by then


class Probes:
    """Times are on our clock, unless they are said to be the vehicle's."""

    def __init__(self, host_s: float) -> None:
        self.proved_s = -math.inf  # when the newest request that has been answered left
        self.answered_s = host_s  # when its answer came
        # Only this shows a reboot: any other time that falls back may be an old frame's.
        self.clock_fell_back = False
        self._vehicle_s = -math.inf
        self._awaited: deque[_Request] = deque(maxlen=AWAITED)

    def token(self, host_s: float) -> int:
        """What a request that leaves now carries."""
        self._awaited.append(_Request(round(host_s * 1e9) + 1, host_s, self._vehicle_s))
        return self._awaited[-1].token

    def take_answer(self, token: int, vehicle_s: float, host_s: float) -> bool:
        """False if it answers another client, or comes again, or after a later request's answer."""
        request = next((item for item in self._awaited if item.token == token), None)
        if request is None:
            return False
        self.clock_fell_back = vehicle_s < request.known_s - MOST_BACKDATED_S
        while self._awaited and (self._awaited[0].sent_s <= request.sent_s or self.clock_fell_back):
            self._awaited.popleft()
        self.proved_s, self.answered_s, self._vehicle_s = request.sent_s, host_s, vehicle_s
        return True

    def waiting_s(self, host_s: float) -> float:
        """How long the oldest request has gone unanswered."""
        return host_s - self._awaited[0].sent_s if self._awaited else 0.0

    def give_up(self) -> None:
        self._awaited.clear()
