"""An autopilot's parameters, and the two ways in which an integer travels in a float."""

import math
import struct
from collections.abc import Mapping

from hil.simulator.wire import Message, build, mavlink
from uaro.errors import BadInput


class Parameters:
    """A default of type int makes an integer parameter. `bytewise` is PX4's encoding of those."""

    def __init__(self, defaults: Mapping[str, float], bytewise: bool) -> None:
        self._values = dict(defaults)
        self._integers = {name for name, value in defaults.items() if isinstance(value, int)}
        self._bytewise = bytewise

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def get(self, name: str) -> float:
        """Zero, for one that this version lacks."""
        return self._values.get(name, 0)

    def preset(self, setting: str) -> None:
        """Apply `NAME=VALUE`."""
        name, _, text = (part.strip() for part in setting.upper().partition("="))
        if name not in self._values:
            remedy = f"Known: {', '.join(self._values)}." if self._values else "Leave --param out."
            raise BadInput(f"this autopilot has no parameter {name!r}. {remedy}")
        try:
            value = int(text) if name in self._integers else float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < 2**31:
            wanted = "a whole number" if name in self._integers else "a number"
            raise BadInput(f"--param {setting!r}: {name} needs {wanted}. Write {name}=VALUE.")
        self._values[name] = value

    def answer(self, request: Message) -> list[Message]:
        """The replies to a read, a list or a set. An unknown parameter gets none."""
        names = list(self._values)
        if request.get_type() == "PARAM_REQUEST_LIST":
            return [self._report(name) for name in names]
        name = request.param_id
        if request.get_type() == "PARAM_REQUEST_READ" and request.param_index >= 0:
            name = names[request.param_index] if request.param_index < len(names) else ""
        if name not in self._values:
            return []
        if request.get_type() == "PARAM_SET":
            if self._bytewise and request.param_type != self._type(name):
                return []
            self._set(name, request.param_value)
        return [self._report(name)]

    def _set(self, name: str, sent: float) -> None:
        if name in self._integers and self._bytewise:
            (self._values[name],) = struct.unpack("<i", struct.pack("<f", sent))
        elif math.isfinite(sent):
            self._values[name] = int(sent) if name in self._integers else sent

    def _type(self, name: str) -> int:
        whole = name in self._integers
        return int(mavlink.MAV_PARAM_TYPE_INT32 if whole else mavlink.MAV_PARAM_TYPE_REAL32)

    def _report(self, name: str) -> Message:
        value = self._values[name]
        if name in self._integers and self._bytewise:
            (value,) = struct.unpack("<f", struct.pack("<i", value))
        return build(
            "PARAM_VALUE",
            param_id=name.encode(),
            param_value=value,
            param_type=self._type(name),
            param_count=len(self._values),
            param_index=list(self._values).index(name),
        )
