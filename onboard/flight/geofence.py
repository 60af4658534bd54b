"""The cylinder around the manoeuvre's start that the vehicle must stay in."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from firmware_bridge.frames import Plane, Position
from onboard.flight.accuracy import error_room, widths
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Refused
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.rounding import told_apart

# The plan's trajectories are its worst cases; a lucky flight goes further.
REACH_FACTOR = 1.5
ROOM_M = 3.0
ARREST_S = 0.4  # The hold stops a descent within this time at its first speed.


class Fence(Protocol):
    def breach(self, centre: Position, position: Position) -> str | None:
        """How `position` is outside it, if it is. `centre` is where the fence was set up."""


@dataclass(frozen=True)
class Geofence:
    radius_m: float
    above_m: float
    below_m: float

    @classmethod
    def around(cls, plan: Plan, options: FlightOptions) -> "Geofence":
        """The user's fence, which must hold the plan, with the plan's reach where none is given."""
        radius_m = float(np.hypot(_travel_m(plan, "forward"), _travel_m(plan, "right")).max())
        heights_m = _travel_m(plan, "height")
        return cls(
            _limit_m("--fence-radius", options.fence_radius_m, radius_m),
            _limit_m("--fence-above", options.fence_above_m, float(heights_m.max())),
            _limit_m("--fence-below", options.fence_below_m, float(-heights_m.min())),
        )

    def breach(self, centre: Position, position: Position) -> str | None:
        north, east, up = Plane(centre.metres).place(position)
        for distance_m, limit_m, where in (
            (math.hypot(north, east), self.radius_m, "from"),
            (up, self.above_m, "above"),
            (-up, self.below_m, "below"),
        ):
            if distance_m > limit_m:
                distance, limit = told_apart(distance_m, limit_m, 2)
                return f"{distance} m {where} the start, and the limit is {limit} m"
        return None


def least_height_m(plan: Plan) -> float:
    """From which the plan's worst descent, its stop and the estimate's error clear the ground."""
    vehicle, heights_m = plan.model.vehicle, _travel_m(plan, "height")
    assert vehicle is not None
    stops_m = heights_m[:, -1]
    if (index := vehicle.state_index("climb_rate")) is not None:
        signal = vehicle.states[index]
        stops_m = (
            stops_m + ARREST_S * (plan.trajectories[:, -1, index] - signal.offset) / signal.scale
        )
    down_m = -float(min(heights_m.min(), stops_m.min()))
    if (index := vehicle.state_index("height")) is None or down_m <= 0:
        return max(down_m, 0.0)
    return down_m + widths(vehicle, error_room(plan))[index] / abs(vehicle.states[index].scale)


def check_ground_clearance(plan: Plan, take_off_m: float, reached_m: float | None = None) -> None:
    """`reached_m` is where the take-off really ended."""
    least_m = least_height_m(plan)
    height_m = take_off_m if reached_m is None else reached_m
    if least_m > 0 and height_m < least_m:
        enough_m = math.ceil(10 * (least_m + take_off_m - height_m)) / 10
        ended = "" if reached_m is None else f" ended at {reached_m:.1f} m, and"
        raise Refused(
            f"the take-off to {take_off_m:g} m{ended} is too low: in its worst case the plan "
            f"descends {least_m:.2f} m, with its stop and the estimate's error. "
            f"Raise --take-off to {enough_m:g} or more."
        )


def _limit_m(option: str, given_m: float | None, reach_m: float) -> float:
    if given_m is None:
        return REACH_FACTOR * reach_m + ROOM_M
    if given_m < reach_m:
        reach, _ = told_apart(reach_m, given_m, 2)
        raise Refused(
            f"the plan reaches {reach} m, beyond {option} {given_m:g}. "
            "Widen the fence, or plan a smaller manoeuvre."
        )
    return given_m


def _travel_m(plan: Plan, name: str) -> Array:
    """How far each of the plan's trajectories is from its start at each sample, along a signal."""
    vehicle = plan.model.vehicle
    assert vehicle is not None
    if (index := vehicle.state_index(name)) is None:
        return np.zeros(plan.trajectories.shape[:2])
    values = plan.trajectories[:, :, index] / vehicle.states[index].scale
    return values - values[:, :1]
