"""Reading and setting an autopilot's parameters, in either encoding of integers."""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from firmware_bridge.commands import ATTEMPTS, Rejected, reply_time_s
from firmware_bridge.connection import Connection
from firmware_bridge.framing import Frame

BY_NAME = -1
_INTEGER_FORMATS = {1: "B", 2: "b", 3: "H", 4: "h", 5: "I", 6: "i"}  # by MAV_PARAM_TYPE


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    kind: int  # MAV_PARAM_TYPE


@dataclass(frozen=True)
class Requirement:
    """`needed` maps a parameter's value to the nearest safe one: to itself, if it is safe."""

    name: str
    needed: Callable[[float], float]
    danger: str
    optional: bool = False  # the firmware may not have it
    provisional: bool = False  # it may change once the vehicle has a position


@dataclass(frozen=True)
class Names:
    """One setting that releases have named differently. Each name has its way to one meaning."""

    meanings: Mapping[str, Callable[[float], float]]

    def read(
        self, connection: Connection, integers_as_bytes: bool
    ) -> tuple[Parameter, float] | None:
        """The one that the autopilot has, with its meaning. All are asked for at once."""
        found = _read_any(connection, tuple(self.meanings), integers_as_bytes)
        if found is None or not math.isfinite(found.value):
            return None
        return found, self.meanings[found.name](found.value)


def decode(frame: Frame, integers_as_bytes: bool) -> Parameter:
    message = frame.message
    value = message.param_value
    if integers_as_bytes and message.param_type in _INTEGER_FORMATS:
        # From the payload: as a float, some integers are NaNs that lose bits on the way.
        layout = "<" + _INTEGER_FORMATS[message.param_type]
        value = struct.unpack_from(layout, frame.payload.ljust(4, b"\0"))[0]
    return Parameter(message.param_id, value, message.param_type)


def encode(parameter: Parameter, integers_as_bytes: bool) -> float:
    if integers_as_bytes and parameter.kind in _INTEGER_FORMATS:
        data = struct.pack("<" + _INTEGER_FORMATS[parameter.kind], round(parameter.value))
        return float(struct.unpack("<f", data.ljust(4, b"\0"))[0])
    return float(parameter.value)


def read(connection: Connection, name: str, integers_as_bytes: bool) -> Parameter | None:
    """None if there is no reply, which is also how autopilots treat an unknown name."""
    return _read_any(connection, (name,), integers_as_bytes)


def _read_any(
    connection: Connection, names: tuple[str, ...], integers_as_bytes: bool
) -> Parameter | None:
    for _ in range(ATTEMPTS if names else 0):
        for name in names:
            connection.send("PARAM_REQUEST_READ", param_id=name.encode(), param_index=BY_NAME)
        for frame in connection.listen(reply_time_s(connection)):
            if frame.name == "PARAM_VALUE" and frame.message.param_id in names:
                return decode(frame, integers_as_bytes)
    return None


def write(connection: Connection, parameter: Parameter, integers_as_bytes: bool) -> None:
    """Set `parameter`, and see the autopilot report the new value."""
    for _ in range(ATTEMPTS):
        connection.send(
            "PARAM_SET",
            param_id=parameter.name.encode(),
            param_value=encode(parameter, integers_as_bytes),
            param_type=parameter.kind,
        )
        for frame in connection.listen(reply_time_s(connection)):
            if frame.name == "PARAM_VALUE" and frame.message.param_id == parameter.name:
                stored = decode(frame, integers_as_bytes).value
                if math.isclose(stored, parameter.value, rel_tol=1e-6):
                    return
    raise Rejected(
        f"the autopilot did not store {parameter.name} = {parameter.value:g}. "
        "Set it from a ground station."
    )
