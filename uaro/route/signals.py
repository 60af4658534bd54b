"""A route's states and inputs by name, and as a vehicle's signals."""

import dataclasses
from typing import ClassVar

from uaro.modelling.hidden import Hidden
from uaro.modelling.model import Model
from uaro.vehicle import SPEEDS, Vehicle

DIRECTIONS = ("north", "east", "up")
STATE_NAMES = tuple(
    direction + part for part in ("", "_speed", "_thrust", "_wind") for direction in DIRECTIONS
)
INPUT_NAMES = tuple(f"{direction}_command" for direction in DIRECTIONS)
MEASURED = 6


class _Vectored(Vehicle):
    _INPUTS: ClassVar = dict.fromkeys(INPUT_NAMES, "m/s²")


# Its plane passes through home and faces north. A route's sets take the place of a tolerance.
VEHICLE = _Vectored(("forward", "right", "height", *SPEEDS), INPUT_NAMES, [1e-9] * MEASURED)


def flown_for(step: Model, steps: int) -> Model:
    """The model of one step, as logs and simulators read it. No search works on it."""
    hidden = Hidden(step.nx, step.nw, sensors=tuple(range(MEASURED)))
    return dataclasses.replace(
        step, horizon=steps, schedule=(0,) * steps, vehicle=VEHICLE, lifting=None, hidden=hidden
    )
