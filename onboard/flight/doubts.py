"""The autopilot's own doubts about its position, held against the plan's room for the estimate.

An estimator that follows a faulty GPS goes on reporting its usual accuracy. But it flags a glitch,
its test ratios rise, its position parts from its velocity, or it resets. A flight and its report
both judge by `doubt`, so they agree.
"""

import bisect
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.estimate import Estimate
from firmware_bridge.evidence import Evidence, blur_m, unexplained
from firmware_bridge.frames import Plane, Vector
from onboard.flight.accuracy import POSITIONS, error_room, widths
from uaro.plan import Plan
from uaro.rounding import told_apart
from uaro.vehicle import SPEEDS

HOVER_S = 5.0  # before the manoeuvre, which count too
LEAST_SPAN_S = 1.0  # of positions, to show a drift
ANNOUNCED_WITHIN_S = 1.3  # after a reset: PX4's count comes once a second
SMOOTHED_S = 1.0  # A receiver's noise passes within this time, and a fault does not.
# A test ratio is the innovation over five standard deviations, and by default neither autopilot
# takes those to be under 0.5 m for a GPS, or under 0.1 m for anything else.
METRES_PER_RATIO_GPS, METRES_PER_RATIO_LOCAL = 2.5, 0.5


@dataclass(frozen=True)
class Span:
    """A manoeuvre on the vehicle's clock. Before it has begun, it ends at its start."""

    start_s: float
    end_s: float
    heading_rad: float
    from_hover: bool
    on_gps: bool


@dataclass(frozen=True)
class _Axis:
    index: int
    name: str
    room_m: float  # for the error of the position since the start
    noise_m: float
    speed_bias_m_s: float


@dataclass(frozen=True)
class _Step:
    time_s: float
    seconds: float
    slip: Vector  # forward, right and up, beyond what the velocities explain
    blur_m: float


def doubt(plan: Plan, evidence: Evidence, span: Span) -> str | None:
    """A clause on the first sign that the estimate erred by more than the plan allows."""
    axes, first_s = _axes(plan), span.start_s - HOVER_S * span.from_hover
    # What is reported just after the last sample is about the manoeuvre's last moments.
    reports = [e for e in evidence.estimates if first_s <= e.time_s <= span.end_s + SMOOTHED_S]
    steps, duration_s = _steps(evidence, span), plan.model.horizon * (plan.model.step_s or 0.0)
    return (
        next((f"the estimator {item.trouble}" for item in reports if item.trouble), None)
        or _drift(axes, steps, first_s, span.start_s, duration_s, "in the hover")
        or _drift(axes, steps, span.start_s, span.end_s, duration_s, "in the manoeuvre")
        or _disagreement(axes, reports, span.on_gps)
    )


def resets_m(plan: Plan, evidence: Evidence, span: Span) -> dict[str, float]:
    """How far resets have moved each of the plan's positions in the manoeuvre, in all.

    An announcement does not give the size, so it is that of the largest jump just before it. A jump
    that the plan's noise cannot be counts unannounced too.
    """
    steps = [s for s in _steps(evidence, span) if span.start_s < s.time_s <= span.end_s]
    announced = set()
    for told_s in evidence.resets_s:
        near = [s for s in steps if told_s - ANNOUNCED_WITHIN_S <= s.time_s <= told_s + 0.1]
        announced.add(max(near, key=lambda step: math.hypot(*step.slip), default=None))
    return {
        axis.name: sum(
            abs(step.slip[axis.index])
            for step in steps
            if step in announced or abs(step.slip[axis.index]) > axis.noise_m + step.blur_m
        )
        for axis in _axes(plan)
    }


def _axes(plan: Plan) -> list[_Axis]:
    """A plan without noise and bias is held to its tolerance."""
    vehicle, room = plan.model.vehicle, error_room(plan)
    assert vehicle is not None

    def in_signal(name: str, values: Sequence[float]) -> float:
        index = vehicle.state_index(name)
        return 0.0 if index is None else float(values[index]) / abs(vehicle.states[index].scale)

    noise, bias = (room.noise, room.bias) if room else (vehicle.tolerance,) * 2
    whole = widths(vehicle, room)
    return [
        _Axis(i, name, in_signal(name, whole), in_signal(name, noise), in_signal(SPEEDS[i], bias))
        for i, name in enumerate(POSITIONS)
        if vehicle.state_index(name) is not None
    ]


def _steps(evidence: Evidence, span: Span) -> list[_Step]:
    plane = Plane(heading_rad=span.heading_rad)
    return [
        _Step(
            new.time_s,
            new.time_s - old.time_s,
            plane.turn(*unexplained(old, new)),
            blur_m(old, new),
        )
        for old, new in itertools.pairwise(evidence.positions)
    ]


def _drift(
    axes: list[_Axis],
    steps: list[_Step],
    first_s: float,
    last_s: float,
    duration_s: float,
    when: str,
) -> str | None:
    """The position's rate against the velocity. What a biased speed leaves of that is a drift."""
    within = [s for s in steps if first_s <= s.time_s - s.seconds and s.time_s <= last_s]
    for axis in axes:
        # Across a gap in the telemetry, and at a jump, the difference is no drift.
        known = [s for s in within if max(s.blur_m, abs(s.slip[axis.index])) <= axis.room_m]
        if (seconds := sum(step.seconds for step in known)) < LEAST_SPAN_S:
            continue
        rate_m_s = abs(sum(step.slip[axis.index] for step in known)) / seconds
        if (drift_m := (rate_m_s - axis.speed_bias_m_s) * duration_s) > axis.room_m:
            drift, room = told_apart(drift_m, axis.room_m, 2)
            return (
                f"{when}, the estimate of {axis.name} drifted against its own speed by "
                f"{rate_m_s:.2f} m/s, which is at least {drift} m over the manoeuvre, and "
                f"the plan allows {room} m"
            )
    return None


def _disagreement(axes: list[_Axis], reports: list[Estimate], on_gps: bool) -> str | None:
    """The estimate lags behind a source that moves, by the innovation."""
    room_m = min((axis.room_m for axis in axes if axis.name != "height"), default=math.inf)
    times_s, ratios = [r.time_s for r in reports], [r.position_ratio for r in reports]
    firsts = (bisect.bisect_left(times_s, time_s - SMOOTHED_S) for time_s in times_s)
    means = (statistics.fmean(ratios[first : last + 1]) for last, first in enumerate(firsts))
    ratio = max(means, default=0.0)
    apart_m = ratio * (METRES_PER_RATIO_GPS if on_gps else METRES_PER_RATIO_LOCAL)
    if apart_m <= room_m:
        return None
    apart, room = told_apart(apart_m, room_m, 2)
    return (
        f"the estimator's test ratio reached {ratio:.2f}, so it was at least {apart} m from "
        f"its {'GPS' if on_gps else 'source of position'}, and the plan allows {room} m"
    )
