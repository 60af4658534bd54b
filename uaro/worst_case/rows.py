"""The rows of a closed loop: the cost, the constraints, and each input's excess over its limits."""

import numpy as np

from uaro.arrays import Indices
from uaro.modelling.model import Model

COST = 0


def output_count(model: Model) -> int:
    return 1 + len(model.constraints)


def row_count(model: Model) -> int:
    return output_count(model) + 2 * model.horizon * model.nu


def row_steps(model: Model) -> Indices:
    """For each row, the step whose state decides it."""
    inputs = np.arange(model.horizon).repeat(model.nu)
    return np.asarray(np.r_[model.horizon, model.constraint_steps, inputs, inputs], np.intp)
