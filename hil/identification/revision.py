"""What `identify` changes in a mission, whichever model it is of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hil.identification.estimate import Estimate
from onboard.flight.wind import STILL_AIR_M_S2
from uaro.models.settings import spell

Parameters = Mapping[str, Any]
UNITS = {"tilt_lag": "s", "thrust_lag": "s", "drag": "1/s", "thrust_scale": ""}


@dataclass(frozen=True)
class Revision:
    fitted: dict[str, Any]  # what the logs tell
    adjusted: dict[str, Any]  # what follows from that
    remarks: dict[str, str]  # on each parameter that the user is told of, in order
    largest_disturbance: list[float]  # horizontal and vertical, m/s²
    held_out_disturbance: list[float] | None = None


def rounded_up(value: float) -> float:
    return math.ceil(value * 100 - 1e-9) / 100


def constant_remarks(result: Estimate) -> dict[str, str]:
    remarks = {}
    for name, unit in UNITS.items():
        measured = getattr(result.measured, name)
        if name in result.untold:
            remarks[name] = f"kept, since {result.untold[name]}"
        elif name in result.upper_bounds:
            bound = result.upper_bounds[name]
            remarks[name] = (
                f"too small to measure: the logs show only that it is under {bound:.3f} {unit}"
            )
        elif measured < getattr(result.constants, name):
            remarks[name] = f"s, the shortest worth planning with; the fit gives {measured:.3f}"
        else:
            remarks[name] = f"the fit gives {measured:.3f} ± {result.errors[name]:.3f} {unit}"
    return remarks


def wind_remark(largest: list[float], margin: float) -> str:
    return (
        f"m/s²; the largest gust was {largest[0]:.2f} horizontal and {largest[1]:.2f} vertical, "
        f"and the margin is {margin:.0%}"
    )


def allowance(result: Estimate, before: Parameters) -> tuple[dict[str, Any], dict[str, str]]:
    """The change to `wind_allowance`, which only grows, and the remark on it."""
    given, wind = before["wind_allowance"], result.steady_wind
    if given is None and wind <= STILL_AIR_M_S2:
        return {}, {}
    needed = max(given or 0.0, rounded_up((1 + result.margin) * wind))
    remark = f"m/s²; the strongest steady wind was {wind:.2f}, which `fly` cancels with a trim"
    return {"wind_allowance": needed}, {"wind_allowance": remark}


def table(revised: Revision, before: Parameters, after: Parameters) -> list[str]:
    rows = [("", "before", "now", "")]
    for key, text in revised.remarks.items():
        if key in revised.adjusted and after[key] == before[key]:
            continue  # The user has set it.
        was, now = ("none" if p[key] is None else spell(p[key]) for p in (before, after))
        rows.append((key, was, now, text))
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    return ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]
