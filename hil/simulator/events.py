"""`--event NAME[:VALUE]@TIME`: what happens to a flight, and when."""

import math
import re
from dataclasses import dataclass

from uaro.errors import BadInput
from uaro.spelling import nearest

LARGEST = 1e6

# Each event's value where none is given. None: it takes no value.
DEFAULTS = {
    "handover": None,
    "takeover": None,
    "cut": math.inf,
    "stall": 4.0,
    "unplug": None,
    "stale": math.inf,
    "frozen": math.inf,
    "position-reset": 2.0,
    "lane-switch": 0.2,
    "gps-drift": 0.4,
    "gps-glitch": math.inf,
    "clipping": 0.2,
    "position-loss": math.inf,
    "fence-breach": None,
    "stream-rates": 4.0,
    "reboot": None,
    "push": 5.0,
}
_SIGNED = ("position-reset", "lane-switch", "gps-drift", "push")
_FORM = re.compile(r"(?P<name>[^:@]*)(:(?P<value>[^@]*))?@(?P<boot>boot\+)?(?P<time>.*)")


@dataclass(frozen=True)
class Event:
    """`after_us` counts from the simulator's start if `from_boot`, else from the first command."""

    name: str
    value: float
    after_us: int
    from_boot: bool


def parse_event(text: str) -> Event:
    found = _FORM.fullmatch("".join(text.lower().split()))
    if found is None:
        raise BadInput(f"--event {text!r} has no time. Write takeover@1.2 or cut:2@boot+5.")
    name = found["name"].replace("_", "-")
    if name not in DEFAULTS:
        raise BadInput(f"unknown event {name!r}. {nearest(name, DEFAULTS)}")
    value = DEFAULTS[name]
    if found["value"] is not None:
        if value is None:
            raise BadInput(f"the event {name!r} takes no value. Write {name}@TIME.")
        value = _number(text, found["value"], -LARGEST if name in _SIGNED else 0.0)
    after_s = _number(text, found["time"], 0.0)
    return Event(name, value or 0.0, round(after_s * 1e6), bool(found["boot"]))


def _number(event: str, text: str, least: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= LARGEST:
        raise BadInput(
            f"--event {event!r}: {text!r} must be a number from {least:,.0f} to {LARGEST:,.0f}."
        )
    return value
