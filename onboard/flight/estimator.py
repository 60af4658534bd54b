"""The problem's state at a given time, from position and attitude that have their own stamps."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from firmware_bridge.frames import GRAVITY_M_S2, Attitude, Plane, Position, Thrust, turn_between
from firmware_bridge.telemetry import Telemetry
from onboard.flight.wind import Wind
from uaro.arrays import Array
from uaro.vehicle import Vehicle

SAME_TIME_S = 6e-4  # Stamps are whole milliseconds.
FORWARD, RIGHT, UP = range(3)

_Stamped = TypeVar("_Stamped", Position, Attitude)


class ThrustModel:
    """A part of the thrust that no autopilot measures: its size, or the trim's share of an angle.

    It is carried by the plan's own model. Whatever the real thrust does differently then shows
    in the acceleration, where the monitor holds it against W like any other disturbance.
    """

    def __init__(self, initial: float) -> None:
        self._initial = initial
        self._steps: list[tuple[float, float, float, float, float]] = []

    def add_step(self, start_s: float, end_s: float, commanded: float, reached: float) -> None:
        """The model says that `commanded` leads to `reached` by `end_s`."""
        self._steps.append((start_s, end_s, self.at(start_s), commanded, reached))

    def at(self, time_s: float) -> float:
        index = bisect.bisect_left(self._steps, time_s, key=lambda step: step[0]) - 1
        if index < 0:
            return self._initial
        start_s, end_s, start, commanded, reached = self._steps[index]
        share = min((time_s - start_s) / (end_s - start_s), 1.0)
        left = (reached - commanded) / (start - commanded) if start != commanded else math.nan
        if 0 <= left < 1:  # a first-order lag
            return commanded + (start - commanded) * math.pow(left, share)
        return start + (reached - start) * share


class Estimator:
    """With `sharp_inputs`, a missing state is continued from before: inputs leave a kink.

    The angles count from the lean that cancels `trim`, which starts as that of a hover.
    """

    def __init__(
        self,
        telemetry: Telemetry,
        vehicle: Vehicle,
        plane: Plane,
        thrust: ThrustModel,
        *,
        sharp_inputs: bool,
        trim: Wind | None = None,
    ) -> None:
        self.plane = plane
        self.thrust = thrust
        self.trim = trim or Wind()
        hovering = self.trim.lean(Thrust(0.0, 0.0, GRAVITY_M_S2))
        self.leans = {name: ThrustModel(angle) for name, angle in hovering.items()}
        self._telemetry = telemetry
        self._vehicle = vehicle
        self._sharp_inputs = sharp_inputs

    def signals(self, time_s: float) -> dict[str, float]:
        plane = self.plane
        forward, forward_speed = self.along(FORWARD, time_s)
        right, right_speed = self.along(RIGHT, time_s)
        height, climb_rate = self.along(UP, time_s)
        newest_tilt = plane.tilt(self._telemetry.attitudes[-1])[0]

        def unwrapped(attitude: Attitude) -> tuple[float, float]:
            tilt, rate = plane.tilt(attitude)
            return newest_tilt + turn_between(newest_tilt, tilt), rate

        tilt, tilt_rate = tracked(self._telemetry.attitudes, time_s, unwrapped, self._sharp_inputs)
        roll, _ = tracked(self._telemetry.attitudes, time_s, plane.roll, self._sharp_inputs)
        return {
            "forward": forward,
            "forward_speed": forward_speed,
            "right": right,
            "right_speed": right_speed,
            "height": height,
            "climb_rate": climb_rate,
            "tilt": tilt - self.leans["tilt"].at(time_s),
            "tilt_rate": tilt_rate,
            "roll": roll - self.leans["roll"].at(time_s),
            "specific_thrust": self.thrust.at(time_s),
        }

    def along(self, axis: int, time_s: float) -> tuple[float, float]:
        """The position and the speed on one of the plane's axes."""
        return tracked(
            self._telemetry.positions,
            time_s,
            lambda item: (self.plane.place(item)[axis], self.plane.velocity(item)[axis]),
            self._sharp_inputs,
        )

    def state(self, time_s: float) -> Array:
        signals = self.signals(time_s)
        return np.array([item.from_vehicle(signals[item.name]) for item in self._vehicle.states])


def tracked(
    history: Sequence[_Stamped],
    time_s: float,
    read: Callable[[_Stamped], tuple[float, float]],
    sharp_inputs: bool,
) -> tuple[float, float]:
    """A value and its rate at `time_s`, with a rate that changes steadily between stamps."""
    after = bisect.bisect_left(history, time_s - SAME_TIME_S, key=lambda item: item.time_s)
    after = min(after, len(history) - 1)
    if after == 0 or history[after].time_s <= time_s + SAME_TIME_S:
        return read(history[after])
    before = history[after - 1]
    other = history[after - 2 if sharp_inputs and after > 1 else after]
    (value, rate), (other_value, other_rate) = read(before), read(other)
    gap_s, elapsed_s = other.time_s - before.time_s, time_s - before.time_s
    share = elapsed_s / gap_s
    rate_now = rate + (other_rate - rate) * share
    value_now = value + elapsed_s * (rate + rate_now) / 2
    if share > 0:  # What the rates do not explain of the way to the next stamp.
        value_now += share * (other_value - value - gap_s * (rate + other_rate) / 2)
    return value_now, rate_now
