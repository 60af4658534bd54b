"""MAVLink 2 message signing: the key's file, and the check of incoming frames."""

import hashlib
import hmac
import re
from pathlib import Path

from firmware_bridge.framing import Frame
from uaro.errors import BadInput
from uaro.files import read_text

KEY_FILE_LIMIT_BYTES = 4096
EPOCH_UNIX_S = 1_420_070_400  # 1 January 2015
TICKS_PER_S = 100_000
NEW_STREAM_AGE_TICKS = 60 * TICKS_PER_S


def read_key(path: Path) -> bytes:
    """The 32-byte key: 64 hexadecimal digits, or the SHA-256 of a passphrase."""
    text = read_text(path, "signing key", KEY_FILE_LIMIT_BYTES).strip()
    if not text or not text.isprintable():
        raise BadInput(f"{path} must hold one line: 64 hexadecimal digits, or a passphrase.")
    if re.fullmatch(r"(0[xX])?[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text[-64:])
    return hashlib.sha256(text.encode()).digest()


class Signatures:
    """Keeps the signing timestamp, and rejects frames that are unsigned, forged or replayed.

    pymavlink records a timestamp before it has checked the signature, so there one damaged frame
    can lock out all that follow.
    """

    def __init__(self, key: bytes) -> None:
        self.key = key
        self._ticks = 0
        self._streams: dict[tuple[int, int, int], int] = {}

    def next_timestamp(self, unix_s: float) -> int:
        self._ticks = max(self._ticks + 1, int((unix_s - EPOCH_UNIX_S) * TICKS_PER_S))
        return self._ticks

    def accepts(self, frame: Frame) -> bool:
        data = frame.data
        expected = hashlib.sha256(self.key + data[:-6]).digest()[:6]
        if not frame.signed or not hmac.compare_digest(expected, data[-6:]):
            return False
        stream = (*frame.sender, data[-13])
        ticks = int.from_bytes(data[-12:-6], "little")
        if ticks <= self._streams.get(stream, self._ticks - NEW_STREAM_AGE_TICKS):
            return False
        self._streams[stream] = ticks
        self._ticks = max(self._ticks, ticks)
        return True
