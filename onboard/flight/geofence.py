"""The cylinder around the manoeuvre's start that the vehicle must stay in."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.frames import Plane, Position
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Refused
from uaro.arrays import Array
from uaro.plan import Plan

# The plan's trajectories are its worst cases; a lucky flight goes further.
REACH_FACTOR = 1.5
ROOM_M = 3.0
GROUND_CLEARANCE_M = 1.0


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
                return f"{distance_m:.2f} m {where} the start, and the limit is {limit_m:.2f} m"
        return None


def check_ground_clearance(plan: Plan, take_off_m: float) -> None:
    down_m = float(-_travel_m(plan, "height").min())
    if down_m > 0 and take_off_m - down_m < GROUND_CLEARANCE_M:
        raise Refused(
            f"the plan descends {down_m:.1f} m from a take-off to {take_off_m:g} m. "
            f"Raise --take-off to {math.ceil(down_m + GROUND_CLEARANCE_M)} or more."
        )


def _limit_m(option: str, given_m: float | None, reach_m: float) -> float:
    if given_m is None:
        return REACH_FACTOR * reach_m + ROOM_M
    if given_m < reach_m:
        raise Refused(
            f"the plan reaches {reach_m:.2f} m, beyond {option} {given_m:g}. "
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
