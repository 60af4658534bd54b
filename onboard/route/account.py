"""What a flight along a route achieved, and which stretches of it had no guarantee."""

import math
from dataclasses import dataclass, replace

from onboard.route.monitor import Fault
from uaro.arrays import Array
from uaro.route.geometry import Hazards, deviations
from uaro.route.tube import Tube

MOST_STRETCHES = 20  # Later ones join the last.


@dataclass(frozen=True)
class Stretch:
    """From the sample at which a fault may have begun, until the loop has forgotten it."""

    first: int
    last: int

    def facts(self, tube: Tube) -> dict[str, float]:
        ends = {"from": self.first, "to": self.last}
        times = {f"{end}_s": round(k * tube.step_s, 6) for end, k in ends.items()}
        places = {f"{end}_m": float(tube.along_m[k]) for end, k in ends.items()}
        return times | places | {f"{end}_leg": int(tube.legs[k]) + 1 for end, k in ends.items()}


def with_fault(
    stretches: tuple[Stretch, ...], tube: Tube, k: int, fault: Fault
) -> tuple[Stretch, ...]:
    """After a fault of the sensor the true place stays unknown."""
    last = tube.steps if fault.of_sensor else min(k + tube.memory_steps, tube.steps)
    new = Stretch(max(k - fault.steps, 0), last)
    if stretches and (new.first <= stretches[-1].last or len(stretches) == MOST_STRETCHES):
        return (*stretches[:-1], replace(stretches[-1], last=max(last, stretches[-1].last)))
    return (*stretches, new)


@dataclass(frozen=True)
class Achieved:
    """As measured, at the samples. The clearance is None with nothing to clear."""

    largest_deviation_m: float
    largest_height_deviation_m: float
    least_clearance_m: float | None

    @classmethod
    def of(cls, tube: Tube, places: Array) -> "Achieved":
        level_m, height_m = off_course(tube, places).max(axis=0).tolist()
        least_m = float(Hazards(tube.course.zones).least_m(places).min())
        return cls(level_m, height_m, least_m if least_m < math.inf else None)

    def violation_m(self, tube: Tube) -> float:
        promise = tube.promise
        return max(
            self.largest_deviation_m - promise.corridor_m,
            self.largest_height_deviation_m - promise.height_corridor_m,
            (promise.clearance_m or 0.0) - (self.least_clearance_m or 0.0),
            0.0,
        )


def off_course(tube: Tube, places: Array) -> Array:
    """Level and in height, for each sample from the first on."""
    corridor_m = tube.promise.corridor_m, tube.promise.height_corridor_m
    return deviations(tube.course, tube.legs[: len(places)], places, corridor_m)
