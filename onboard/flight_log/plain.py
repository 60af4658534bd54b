"""Values as JSON can hold them."""

import dataclasses
import math
from collections.abc import Mapping


def plain(value: object) -> object:
    """A copy of `value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, bytes):
        return wire_text(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return str(value)


def wire_text(data: bytes) -> str:
    """A MAVLink string: it ends at its first zero, and need not be valid UTF-8."""
    return data.partition(b"\0")[0].decode(errors="replace")
