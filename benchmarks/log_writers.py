"""Records of ULog and DataFlash logs, packed as the formats' documents say."""

import re
import struct

ULOG_MAGIC = b"ULog\x01\x12\x35\x01"
ULOG_SYNC = b"\x08\x00S\x2f\x73\x13\x20\x25\x0c\xbb\x12"
_ULOG_CODES = {"uint64_t": "Q", "uint32_t": "I", "uint8_t": "B", "bool": "?", "float": "f"}
_DATAFLASH_CODES = {"n": "4s", "N": "16s", "Z": "64s", "M": "B", "L": "i"}
_HUNDREDTHS = {"c": "h", "C": "H", "e": "i", "E": "I"}


def ulog_record(kind: str, body: bytes) -> bytes:
    return struct.pack("<Hc", len(body), kind.encode()) + body


def ulog_value(kind: str, key: str, value: bytes) -> bytes:
    """A parameter (P), a fact (I), or one of several facts of the same key (M)."""
    return ulog_record(kind, b"\0" * (kind == "M") + bytes([len(key)]) + key.encode() + value)


class ULogWriter:
    """`topics` gives the fields that follow each topic's timestamp, as in "float[4] q;"."""

    def __init__(self, topics: dict[str, str]) -> None:
        self._topics = {name: f"uint64_t timestamp;{fields}" for name, fields in topics.items()}
        self._numbers = {name: number for number, name in enumerate(topics)}
        self._codes = {
            name: "".join(
                n + _ULOG_CODES[kind] for kind, n in re.findall(r"(\w+)\[?(\d*)]? ", text)
            )
            for name, text in self._topics.items()
        }

    def header(self, start_s: float, *values: bytes, appended_at: int = 0) -> bytes:
        flags = struct.pack("<8x?7x3Q", appended_at > 0, appended_at, 0, 0)
        parts = [ULOG_MAGIC, struct.pack("<Q", round(start_s * 1e6)), ulog_record("B", flags)]
        parts += [ulog_record("F", f"{n}:{fields}".encode()) for n, fields in self._topics.items()]
        parts += values
        for name, number in self._numbers.items():
            parts.append(ulog_record("A", struct.pack("<BH", 0, number) + name.encode()))
        return b"".join(parts)

    def data(self, name: str, time_s: float, *values: float) -> bytes:
        head = self._numbers[name], round(time_s * 1e6)
        return ulog_record("D", struct.pack(f"<H{self._codes[name]}", *head, *values))

    def text(self, time_s: float, severity: int, text: str) -> bytes:
        head = struct.pack("<BQ", ord(str(severity)), round(time_s * 1e6))
        return ulog_record("L", head + text.encode())


class DataFlashWriter:
    """`layouts` gives each record's types and columns, as in "Qf TimeUS,Volt"."""

    def __init__(self, layouts: dict[str, str]) -> None:
        self._layouts = {"FMT": "BBnNZ Type,Length,Name,Format,Columns", **layouts}
        self._numbers = {name: 0x80 + index for index, name in enumerate(self._layouts)}

    def header(self) -> bytes:
        return b"".join(
            self.data("FMT", self._numbers[name], 3 + self._packer(name).size, name, *text.split())
            for name, text in self._layouts.items()
        )

    def data(self, name: str, *values: float | str) -> bytes:
        letters = self._layouts[name].split()[0]
        packed = [_stored(*pair) for pair in zip(letters, values, strict=True)]
        return bytes([0xA3, 0x95, self._numbers[name]]) + self._packer(name).pack(*packed)

    def _packer(self, name: str) -> struct.Struct:
        codes, letters = _DATAFLASH_CODES | _HUNDREDTHS, self._layouts[name].split()[0]
        return struct.Struct("<" + "".join(codes.get(letter, letter) for letter in letters))


def _stored(letter: str, value: float | str) -> float | bytes:
    if isinstance(value, str):
        return value.encode()
    if letter == "f":
        return value
    return round(value * (1e7 if letter == "L" else 100 if letter in _HUNDREDTHS else 1))
