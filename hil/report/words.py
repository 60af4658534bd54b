"""Numbers, times and names as the report writes them."""

import datetime
import math

from onboard.monitoring.causes import IDENTIFIABLE
from uaro import rounding
from uaro.modelling.model import Model
from uaro.plan import Plan
from uaro.vehicle import SPEEDS, UNITS

NOT_KNOWN = "–"
AUTOPILOTS = {"ardupilot": "ArduPilot", "px4": "PX4"}
_DIRECTIONS = dict(zip(SPEEDS, ("forward", "to the right", "upward"), strict=True))


def number(value: float, digits: int = 4) -> str:
    return f"{value + 0.0:.{digits}g}".replace("-", "−") if math.isfinite(value) else NOT_KNOWN


def promised_height(bound: float) -> str:
    return f"{rounding.promised_height(bound, 2):.2f} m" if math.isfinite(bound) else NOT_KNOWN


def share(value: float) -> str:
    return "under 0.1%" if 0 < value < 0.001 else f"{value:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:.1f} ms" if math.isfinite(seconds) else NOT_KNOWN


def date(unix_s: float | None) -> str:
    """Empty for a clock that was never set."""
    if unix_s is None or not 1e9 < unix_s < 1e10:
        return ""
    return f"{datetime.datetime.fromtimestamp(unix_s, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"


def clause(text: object) -> str:
    return str(text).strip().rstrip(".")


def disturbance_labels(plan: Plan) -> list[str]:
    """A built-in multirotor's first disturbances are the gusts along its speeds."""
    labels = [f"w{index + 1}" for index in range(plan.model.nw)]
    if plan.mission in IDENTIFIABLE and plan.model.vehicle:
        ways = [_DIRECTIONS[s.name] for s in plan.model.vehicle.states if s.name in SPEEDS]
        labels[: len(ways)] = (f"gust {way} (m/s²)" for way in ways)
    return labels


def state_unit(model: Model, index: int) -> str:
    """With its leading space, or empty."""
    signal = model.vehicle and model.vehicle.signal(index)
    return f" {UNITS[signal.name]}" if signal and signal.scale == 1 else ""
