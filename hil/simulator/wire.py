"""Messages to frames and back, on pymavlink alone, so that the bridge's framing meets a peer."""

import importlib
import time
from typing import Any

from pymavlink.dialects.v20 import all as mavlink

__all__ = ["Message", "Sender", "Splitter", "Verifier", "build", "mavlink"]

Message = Any

MARKER_V1, MARKER_V2 = 0xFE, 0xFD
SIGNATURE_BYTES = 13
SIGNING_EPOCH_UNIX_S = 1_420_070_400

_CLASSES = {kind.msgname: kind for kind in mavlink.mavlink_map.values()}
_DECODER = mavlink.MAVLink(None)
_BLANKS: dict[str, dict[str, Any]] = {}


def build(name: str, **fields: Any) -> Message:
    """The message of that name. Fields that are left out are zero."""
    kind = _CLASSES[name]
    if name not in _BLANKS:
        lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
        _BLANKS[name] = {
            field: b"" if type_name == "char" else [0] * lengths[field] if lengths[field] else 0
            for field, type_name in zip(kind.fieldnames, kind.fieldtypes, strict=True)
        }
    return kind(**(_BLANKS[name] | fields))


def frame_length(data: bytes | bytearray, start: int) -> int:
    """The length that a frame at `start` claims to have; 0 if none can start there."""
    header = bytes(data[start : start + 3]).ljust(3, b"\0")
    if header[0] == MARKER_V1:
        return header[1] + 8
    if header[0] == MARKER_V2:
        return header[1] + 12 + SIGNATURE_BYTES * (header[2] & 1)
    return 0


class Splitter:
    """Finds the messages in one byte stream. After damage it moves on by a single byte."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Message]:
        self._buffer += data
        messages, start = [], 0
        while start + 3 <= len(self._buffer):
            length = frame_length(self._buffer, start)
            if start + length > len(self._buffer):
                break
            message = self._decode(self._buffer[start : start + length]) if length else None
            if message is not None:
                messages.append(message)
            start += 1 if message is None else length
        del self._buffer[:start]
        return messages

    @staticmethod
    def _decode(frame: bytearray) -> Message | None:
        try:
            message = _DECODER.decode(frame)
        except mavlink.MAVError:
            return None
        return None if isinstance(message, mavlink.MAVLink_unknown) else message


class Sender:
    """One component on the link, with its own sequence numbers."""

    def __init__(
        self, system: int, component: int, version: int = 2, key: bytes | None = None
    ) -> None:
        self._old = None
        if version == 1:
            self._old = importlib.import_module("pymavlink.dialects.v10.ardupilotmega")
        self._state = (self._old or mavlink).MAVLink(None, system, component)
        if key is not None:
            self._state.signing.secret_key = key
            self._state.signing.sign_outgoing = True
            self._state.signing.timestamp = _signing_time()

    def pack(self, message: Message) -> bytes:
        """Empty where MAVLink 1 has no such message."""
        if self._old is not None:
            kind = self._old.mavlink_map.get(message.get_msgId())
            if kind is None:
                return b""
            values = (getattr(message, name) for name in kind.fieldnames)
            message = kind(*(item.encode() if isinstance(item, str) else item for item in values))
        elif self._state.signing.sign_outgoing:
            self._state.signing.timestamp = max(self._state.signing.timestamp, _signing_time())
        frame = message.pack(self._state)
        self._state.seq = (self._state.seq + 1) % 256
        return bytes(frame)


class Verifier:
    """Accepts what is signed with the key and is no replay."""

    def __init__(self, key: bytes) -> None:
        self._state = mavlink.MAVLink(None)
        self._state.signing.secret_key = key

    def accepts(self, message: Message) -> bool:
        frame = message.get_msgbuf()
        if frame[0] != MARKER_V2 or not frame[2] & 1:
            return False
        signing = self._state.signing
        before = dict(signing.stream_timestamps)
        if self._state.check_signature(frame, message.get_srcSystem(), message.get_srcComponent()):
            return True
        # pymavlink has already believed the timestamp of the frame that it rejects.
        signing.stream_timestamps = before
        return False


def _signing_time() -> int:
    return int((time.time() - SIGNING_EPOCH_UNIX_S) * 100_000)
