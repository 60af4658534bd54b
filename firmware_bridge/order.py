"""Telling a vehicle's new frames from those that a link repeats or delivers late.

A heartbeat carries no time, only a sequence number, and a busy link laps that twice a second. So
the stamped frames around it say which lap it is on, or that it came by a slower path.
"""

import enum
import math
from collections import OrderedDict

from firmware_bridge.framing import Frame

LAP = 256
REMEMBERED_S = 2.0
LONGEST_OVERTAKING_S = 0.2  # After this much silence, whatever comes was sent later.
STATE_GAP_S = 0.05  # Without a new state for longer, only the slower path is delivering.
NEIGHBOURS = 8  # Frames this near in sequence were sent together.

# Each of these says something of its own, and does not replace the one before it.
_REPLIES = frozenset({"COMMAND_ACK", "PARAM_VALUE", "STATUSTEXT", "TIMESYNC"})
_SAME_SUBJECT = {"CURRENT_MODE": "HEARTBEAT"}


class Arrival(enum.Enum):
    NEW = enum.auto()
    LATE = enum.auto()  # a newer frame on the same subject came first
    REPEATED = enum.auto()


class Order:
    """A frame's *place* is its sequence number, counted on through the laps."""

    def __init__(self) -> None:
        self.frames = 0  # without the repeated ones
        self._first = self._front = 0
        self._previous: Frame | None = None
        self._heard_s = self._anchored_s = -math.inf
        self._payloads: dict[int, bytes] = {}  # the last of each message
        self._seen_s: OrderedDict[bytes, float] = OrderedDict()
        self.restart()

    def restart(self) -> None:
        """Forget the vehicle's stamps, as its clock has started again."""
        self._stamps_s: dict[str, float] = {}
        self._newest_s = self._newest_place = -math.inf
        self._subjects: dict[str, tuple[float, int]] = {}  # the latest stamp and place of each
        self._straggler = (0, -math.inf, -math.inf)  # its sequence, its stamp, when we heard it

    @property
    def lost_frames(self) -> int:
        return max(self._front - self._first + 1 - self.frames, 0) if self.frames else 0

    def judge(self, frame: Frame, stamp_s: float | None, host_s: float) -> Arrival:
        """`stamp_s` is the frame's time on the vehicle's clock, if it has one."""
        is_old = stamp_s is not None and stamp_s < self._stamps_s.get(frame.name, -math.inf)
        if stamp_s is not None and is_old:
            self._straggler = (frame.sequence, stamp_s, host_s)
        if self._is_repeat(frame, host_s):
            return Arrival.REPEATED
        if not self.frames:
            self._first = self._front = frame.sequence
        self.frames += 1
        if is_old:
            return Arrival.LATE
        place = self._place(frame, host_s)
        if stamp_s is not None:
            self._anchor(frame.name, stamp_s, place)
            self._anchored_s = host_s
            return Arrival.NEW
        return self._judge_unstamped(frame, place, host_s)

    def _is_repeat(self, frame: Frame, host_s: float) -> bool:
        while self._seen_s and next(iter(self._seen_s.values())) < host_s - REMEMBERED_S:
            self._seen_s.popitem(last=False)
        previous, self._previous = self._previous, frame
        # The same bytes are sent anew a lap later, or at any time by a sender that does not count.
        is_next = (frame.sequence - self._front) % LAP == 1
        is_next &= self._payloads.get(frame.message_id) == frame.payload
        is_uncounted = previous and previous.sequence == frame.sequence and previous != frame
        if frame.data in self._seen_s and not (is_next or is_uncounted):
            return True
        self._payloads[frame.message_id] = frame.payload
        self._seen_s[frame.data] = host_s
        self._seen_s.move_to_end(frame.data)
        return False

    def _place(self, frame: Frame, host_s: float) -> int:
        ahead = (frame.sequence - self._front) % LAP
        may_be_behind = host_s - self._heard_s < LONGEST_OVERTAKING_S
        self._heard_s = host_s
        return self._front + ahead - LAP * (may_be_behind and ahead >= LAP // 2)

    def _anchor(self, name: str, stamp_s: float, place: int) -> None:
        self._stamps_s[name] = stamp_s
        if stamp_s <= self._newest_s:
            self._front = max(self._front, place)
            return
        if place < self._newest_place - NEIGHBOURS:
            place += LAP
        self._newest_s = stamp_s
        self._newest_place = self._front = place

    def _judge_unstamped(self, frame: Frame, place: int, host_s: float) -> Arrival:
        sequence, straggler_s, heard_s = self._straggler
        behind_straggler = (frame.sequence - sequence) % LAP
        fits_front = 0 < (frame.sequence - self._front) % LAP <= behind_straggler
        straggles = (
            host_s - heard_s < LONGEST_OVERTAKING_S
            and 0 < behind_straggler <= NEIGHBOURS
            and not (fits_front and host_s - self._anchored_s < STATE_GAP_S)
        )
        if straggles:
            self._straggler = (frame.sequence, straggler_s, heard_s)
        else:
            self._front = max(self._front, place)
        if frame.name in _REPLIES or frame.message is None:
            return Arrival.NEW
        subject = _SAME_SUBJECT.get(frame.name, frame.name)
        latest = self._subjects.get(subject, (-math.inf, place))
        if (straggler_s, place) < latest if straggles else place < latest[1]:
            return Arrival.LATE
        stamp_s = straggler_s if straggles else self._newest_s
        self._subjects[subject] = (stamp_s, min(place, self._front))
        return Arrival.NEW
