"""The gentlest input: of two policies that are equally good, the one nearer to it is preferred."""

import numpy as np

from uaro.arrays import Array
from uaro.modelling.model import Model

HOVER = {"tilt": 0.0, "roll": 0.0, "specific_thrust": 9.81}
# In usual sizes of the input. It is no use to move one that is this near already.
NEAR_REST = 0.05


def resting_input(model: Model) -> Array:
    """A level hover, for a vehicle. Otherwise zero, or the middle of a range that lacks zero."""
    lower, upper = model.inputs.lower, model.inputs.upper
    bounded = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(bounded, lower, 0.0) + np.where(bounded, upper, 0.0)) / 2
    rest = np.where((lower <= 0) & (upper >= 0), 0.0, middle)
    for index, signal in enumerate(model.vehicle.inputs if model.vehicle else ()):
        # A motor's share of a hover is not known, and none at all is not gentle.
        level = signal.name in HOVER
        rest[index] = signal.from_vehicle(HOVER[signal.name]) if level else middle[index]
    return np.asarray(np.clip(rest, lower, upper))
