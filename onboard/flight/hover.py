"""Recognising a steady hover, the throttle that it takes, and the wind that it leans against.

The autopilot's own parameter for that throttle can be 7 % off, which is most of a typical W.
"""

import bisect
import itertools
import math
import statistics

from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.frames import GRAVITY_M_S2, Plane, Position, Vector
from firmware_bridge.telemetry import Telemetry

WINDOW_S = 3.0
STEADY_SPEED_M_S = 0.7
STEADY_MEAN_CLIMB_M_S = 0.15  # Drag at a lasting climb would be taken for weight.
LEAST_THROTTLES = 8
STEADY_THROTTLE_SPREAD = 0.15  # standard deviation over mean
LEAST_HEIGHT_M = 1.0  # where the autopilot does not say whether it has landed
PLAUSIBLE_THROTTLE = (0.05, 0.95)
LONGEST_WIND_WINDOW_S = 10.0


def airborne(telemetry: Telemetry) -> bool:
    if not (telemetry.armed and telemetry.positions):
        return False
    if telemetry.on_ground is None:
        return Plane().place(telemetry.positions[-1])[2] > LEAST_HEIGHT_M
    return not telemetry.on_ground


def hover_throttle(telemetry: Telemetry, autopilot: Autopilot) -> float | None:
    """The throttle that holds the vehicle up, if it has hovered steadily for the last seconds."""
    if not (airborne(telemetry) and telemetry.attitudes):
        return None
    since_s = telemetry.state_time_s - WINDOW_S
    if telemetry.not_in_air_s > since_s:  # Spooling up on the ground is very steady too.
        return None
    positions = [item for item in telemetry.positions if item.time_s >= since_s]
    throttles = [item for item in telemetry.throttles if item.time_s >= since_s]
    span_s = positions[-1].time_s - positions[0].time_s
    if span_s < 0.9 * WINDOW_S or len(throttles) < LEAST_THROTTLES:
        return None
    climbs = [Plane().velocity(item)[2] for item in positions]
    if (
        max(math.hypot(*item.velocity_m_s) for item in positions) > STEADY_SPEED_M_S
        or abs(statistics.fmean(climbs)) > STEADY_MEAN_CLIMB_M_S
    ):
        return None
    values = [item.value for item in throttles]
    if statistics.pstdev(values) > STEADY_THROTTLE_SPREAD * statistics.fmean(values):
        return None
    attitudes = list(telemetry.attitudes)
    times_s = [attitude.time_s for attitude in attitudes[:-1]]
    mean = statistics.fmean(
        autopilot.hover_throttle(item.value, attitudes[bisect.bisect(times_s, item.time_s)])
        for item in throttles
    )
    throttle = mean * GRAVITY_M_S2 / (GRAVITY_M_S2 + (climbs[-1] - climbs[0]) / span_s)
    return throttle if PLAUSIBLE_THROTTLE[0] < throttle < PLAUSIBLE_THROTTLE[1] else None


def steady_wind(telemetry: Telemetry) -> Vector:
    """The acceleration, north, east and down, that the lean of a steady hover does not explain.

    It is a mean over as much of the hover as is remembered, so that gusts cancel. A steady error
    of the attitude's estimate counts as wind too, and the same trim corrects it.
    """
    now_s = telemetry.state_time_s
    earliest_s = max(now_s - LONGEST_WIND_WINDOW_S, telemetry.not_in_air_s)
    earliest_s = max(earliest_s, telemetry.attitudes[0].time_s)

    def is_hovering(item: Position) -> bool:
        return item.time_s >= earliest_s and math.hypot(*item.velocity_m_s) <= STEADY_SPEED_M_S

    last, *_, first = itertools.takewhile(is_hovering, reversed(telemetry.positions))
    axes = [item.thrust_axis for item in telemetry.attitudes if item.time_s >= first.time_s]
    north, east = (
        (last.velocity_m_s[i] - first.velocity_m_s[i]) / (last.time_s - first.time_s)
        + GRAVITY_M_S2 * sum(axis[i] for axis in axes) / sum(axis[2] for axis in axes)
        for i in (0, 1)
    )
    return north, east, 0.0
