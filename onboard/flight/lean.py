"""The most that a plan may ask of a vehicle, the trim against the wind included."""

import itertools
import math

from firmware_bridge.frames import GRAVITY_M_S2, Thrust
from onboard.flight.wind import Wind
from uaro.modelling.model import Model

DIRECTIONS = 72  # of the wind


def extreme_thrusts(model: Model) -> list[Thrust]:
    """The corners of the inputs' limits."""
    assert model.vehicle is not None
    ends = {"tilt": [0.0], "roll": [0.0], "specific_thrust": [GRAVITY_M_S2]}
    limits = zip(model.vehicle.inputs, model.inputs.lower, model.inputs.upper, strict=True)
    for signal, *pair in limits:
        if signal.name in ends:
            ends[signal.name] = [signal.to_vehicle(float(end)) for end in pair]
    return list(itertools.starmap(Thrust, itertools.product(*ends.values())))


def greatest_lean_rad(model: Model) -> float:
    """From upright, in any steady wind that the plan allows."""
    vehicle = model.vehicle
    assert vehicle is not None
    size, turns = vehicle.wind_allowance or 0.0, range(DIRECTIONS)
    angles = (math.tau * turn / DIRECTIONS for turn in turns)
    trims = [Wind(size * math.cos(a), size * math.sin(a)).trim(vehicle) for a in angles]
    corners = extreme_thrusts(model)
    flown = (trim.cancelled(thrust) for trim in trims for thrust in corners)
    return max(math.acos(math.cos(thrust.tilt) * math.cos(thrust.roll)) for thrust in flown)
