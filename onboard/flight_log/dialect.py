"""pymavlink's message definitions, as tables that numpy can apply to many frames at once."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega

_TYPES = {
    "char": "S1",
    "float": "<f4",
    "double": "<f8",
    **{f"int{8 * size}_t": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}_t": f"<u{size}" for size in (1, 2, 4, 8)},
}


@dataclass(frozen=True)
class Definition:
    id: int
    name: str
    crc_extra: int
    payload: np.dtype[np.void]


@functools.cache
def by_id() -> dict[int, Definition]:
    return {
        number: Definition(number, message.msgname, message.crc_extra, _payload(message))
        for number, message in sorted(ardupilotmega.mavlink_map.items())
    }


@functools.cache
def by_name() -> dict[str, Definition]:
    return {definition.name: definition for definition in by_id().values()}


def message_name(number: int) -> str:
    return by_id()[number].name if number in by_id() else f"UNKNOWN_{number}"


def enum_name(enum: str, value: int) -> str:
    """For example `QUADROTOR` for 2 in `MAV_TYPE`. An unknown value stays a number."""
    entry = ardupilotmega.enums[enum].get(value)
    return str(value) if entry is None else str(entry.name).removeprefix(f"{enum}_")


def _payload(message: Any) -> np.dtype[np.void]:
    types = dict(zip(message.fieldnames, message.fieldtypes, strict=True))
    fields: list[Any] = []
    for name, count in zip(message.ordered_fieldnames, message.array_lengths, strict=True):
        if types[name] == "char":
            fields.append((name, f"S{max(count, 1)}"))
        else:
            fields.append((name, _TYPES[types[name]], (count,) if count else ()))
    return np.dtype(fields)
