"""Cutting a byte stream into MAVLink 1 and 2 frames, and finding the next one after damage.

pymavlink's own parser trusts a damaged length byte, and loses up to seven good frames with it.
"""

import contextlib
import re
from dataclasses import dataclass, field
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect
from pymavlink.dialects.v20 import development

MARKER_V1 = 0xFE
MARKER_V2 = 0xFD
SIGNED_FLAG = 0x01
SIGNATURE_BYTES = 13

_MARKER = re.compile(b"[\xfd\xfe]")


@dataclass(frozen=True)
class Frame:
    """`message` is pymavlink's, or None for a message id that it does not know."""

    data: bytes
    message: Any = field(compare=False)
    peer: object = field(default=None, compare=False)  # where it came from, on a port that listens

    @property
    def version(self) -> int:
        return 2 if self.data[0] == MARKER_V2 else 1

    @property
    def signed(self) -> bool:
        return self.version == 2 and bool(self.data[2] & SIGNED_FLAG)

    @property
    def sequence(self) -> int:
        return self.data[4 if self.version == 2 else 2]

    @property
    def sender(self) -> tuple[int, int]:
        """System and component."""
        at = 5 if self.version == 2 else 3
        return self.data[at], self.data[at + 1]

    @property
    def message_id(self) -> int:
        return int.from_bytes(self.data[7:10] if self.version == 2 else self.data[5:6], "little")

    @property
    def payload(self) -> bytes:
        at = 10 if self.version == 2 else 6
        return self.data[at : at + self.data[1]]

    @property
    def name(self) -> str:
        return "" if self.message is None else str(self.message.get_type())


class Framer:
    def __init__(self) -> None:
        self.damaged_bytes = 0
        self._buffer = b""
        self._decoder = dialect.MAVLink(None)
        self._draft_decoder = development.MAVLink(None)

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        buffer = self._buffer + data
        frames = []
        at = 0
        while at < len(buffer):
            marker = _MARKER.search(buffer, at)
            start = marker.start() if marker else len(buffer)
            self.damaged_bytes += start - at
            at, end = start, _end(buffer, start)
            frame = self._decode(buffer, at, end)
            if frame is None or frame.message is None:
                # No checksum vouches for these bytes, so a whole frame among them overrules them.
                inner = self._first_checked(buffer, at + 1, end)
                if inner is None and end > len(buffer):
                    break
                if inner is not None or frame is None:
                    resume = at + 1 if inner is None else inner
                    self.damaged_bytes += resume - at
                    at = resume
                    continue
            frames.append(frame)
            at = end
        self._buffer = buffer[at:]
        return frames

    def _first_checked(self, buffer: bytes, start: int, stop: int) -> int | None:
        for marker in _MARKER.finditer(buffer, start, stop):
            frame = self._decode(buffer, marker.start(), _end(buffer, marker.start()))
            if frame and frame.message is not None:
                return marker.start()
        return None

    def _decode(self, buffer: bytes, start: int, end: int) -> Frame | None:
        if end > len(buffer) or (buffer[start] == MARKER_V2 and buffer[start + 2] & ~SIGNED_FLAG):
            return None
        data = buffer[start:end]
        try:
            message = self._decoder.decode(bytearray(data))
        except dialect.MAVError:
            return None
        if not isinstance(message, dialect.MAVLink_unknown):
            return Frame(data, message)
        # PX4's CURRENT_MODE is among the drafts, whose layouts differ between releases.
        with contextlib.suppress(development.MAVError):
            message = self._draft_decoder.decode(bytearray(data))
            if not isinstance(message, development.MAVLink_unknown):
                return Frame(data, message)
        # Its checksum cannot be computed. It counts if it ends where the next frame begins.
        return Frame(data, None) if end == len(buffer) or _MARKER.match(buffer, end) else None


def _end(buffer: bytes, start: int) -> int:
    """Where the frame at `start` claims to end; past the buffer while its header is incomplete."""
    if start + 3 > len(buffer):
        return len(buffer) + 1
    marker, length, flags = buffer[start : start + 3]
    if marker == MARKER_V1:
        return start + length + 8
    return start + length + 12 + (SIGNATURE_BYTES if flags & SIGNED_FLAG else 0)
