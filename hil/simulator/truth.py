"""A record of what really happened, one JSON object to a line."""

import json
import math
from typing import TextIO

from hil.simulator.wire import Message

FORMAT_VERSION = 1


class Truth:
    """Keeps nothing until it is given a file."""

    def __init__(self) -> None:
        self._file: TextIO | None = None

    def keep_in(self, file: TextIO) -> None:
        self._file = file
        self.write(0, "version", version=FORMAT_VERSION)

    def write(self, time_us: int, kind: str, **fields: object) -> None:
        if self._file is not None:
            self._file.write(json.dumps({"time_s": time_us / 1e6, "kind": kind, **fields}) + "\n")
            self._file.flush()

    def received(self, time_us: int, message: Message) -> None:
        if self._file is not None:
            fields = {name: _plain(getattr(message, name)) for name in message.get_fieldnames()}
            self.write(time_us, "received", message=message.get_type(), fields=fields)


def _plain(value: object) -> object:
    if isinstance(value, list | tuple | bytes | bytearray):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
