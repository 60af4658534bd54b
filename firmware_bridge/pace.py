"""How time passes at our end of a link: by itself, or in lockstep with the simulator."""

import math
import time

from firmware_bridge.framing import Frame
from firmware_bridge.link import Link
from firmware_bridge.transports import LinkLost

LOCKSTEP_SEQUENCE = 0x4C4F434B
TICK_SENDER = (250, 250)
REPEAT_GRANT_S = 0.2
TICK_TIMEOUT_S = 10.0


class Pace:
    """Real time, until a tick from the simulator is heard while `may_lock` is true."""

    def __init__(self, link: Link) -> None:
        self.lockstep = False
        self.may_lock = True
        self._link = link
        self._tick_us = 0
        self._unix_offset_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        return self._tick_us / 1e6 if self.lockstep else time.monotonic()

    def unix_s(self) -> float:
        """The time for a log. It never steps, as the system's clock does when a network appears."""
        return self.now_s() + self._unix_offset_s

    def wait(self, duration_s: float) -> list[Frame]:
        """The trusted frames of at most `duration_s`. In real time it returns once any arrive."""
        if not self.lockstep:
            return self._sort(self._link.receive(duration_s))
        until_us = self._tick_us + 1000 * max(1, math.ceil(duration_s * 1e3 - 1e-3))
        frames: list[Frame] = []
        started_s = time.monotonic()
        granted_s = -math.inf
        while self._tick_us < until_us:
            now_s = time.monotonic()
            if now_s - started_s > TICK_TIMEOUT_S:
                raise LinkLost(f"the link {self._link.url} was lost: the simulator has stopped.")
            if now_s - granted_s >= REPEAT_GRANT_S:
                granted_s = now_s
                self._grant(until_us)
            frames += self._sort(self._link.receive(REPEAT_GRANT_S))
        return frames

    def _grant(self, until_us: int) -> None:
        self._link.send_aside(
            "PING",
            0,
            time_usec=until_us,
            seq=LOCKSTEP_SEQUENCE,
            target_system=TICK_SENDER[0],
            target_component=TICK_SENDER[1],
        )

    def _sort(self, frames: list[Frame]) -> list[Frame]:
        trusted = []
        for frame in frames:
            if not is_handshake(frame):
                if self._link.trusts(frame):
                    trusted.append(frame)
            elif frame.sender == TICK_SENDER and (self.lockstep or self.may_lock):
                if not self.lockstep:
                    self._unix_offset_s = self.unix_s() - frame.message.time_usec / 1e6
                self.lockstep = True
                self._tick_us = max(self._tick_us, frame.message.time_usec)
        return trusted


def is_handshake(frame: Frame) -> bool:
    """Whether `frame` is a tick or a grant, which belong to the clock and not to the flight."""
    return frame.name == "PING" and frame.message.seq == LOCKSTEP_SEQUENCE
