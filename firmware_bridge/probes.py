"""Our TIMESYNC requests. An answer proves when the link last worked in both directions."""

import math
from collections import deque

AWAITED = 64


class Probes:
    """Every time is on our clock."""

    def __init__(self, host_s: float) -> None:
        self.proved_s = -math.inf  # when the newest request that has been answered left
        self.answered_s = host_s  # when its answer came
        self._awaited: deque[tuple[int, float]] = deque(maxlen=AWAITED)

    def token(self, host_s: float) -> int:
        """What a request that leaves now carries."""
        token = round(host_s * 1e9) + 1
        self._awaited.append((token, host_s))
        return token

    def take_answer(self, token: int, host_s: float) -> bool:
        """False if it answers another client, or comes again, or after a later request's answer."""
        sent_s = dict(self._awaited).get(token)
        if sent_s is None:
            return False
        while self._awaited and self._awaited[0][1] <= sent_s:
            self._awaited.popleft()
        self.proved_s, self.answered_s = sent_s, host_s
        return True

    def waiting_s(self, host_s: float) -> float:
        """How long the oldest request has gone unanswered."""
        return host_s - self._awaited[0][1] if self._awaited else 0.0

    def give_up(self) -> None:
        self._awaited.clear()
