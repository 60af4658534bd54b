"""The usual size of each state, input and output, on trajectories that a good policy flies.

Steps, tolerances and distances are measured in these, so units and loose limits do not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array, rounding
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths

PROBES = 48
PROBE_SHARE = 0.2  # of a state's or an input's size
FELT = 1e3  # times a quantity's own rounding: a smaller change is no movement
NOTHING = 1e-14
IDLE_INPUT = 1e-3  # of 1 or of its range: an input that is used less shows no size of its own

Function = Callable[[Array, Array, Array], Array]  # of the states, inputs and disturbances of paths


@dataclass(frozen=True, eq=False)
class Sizes:
    states: Array
    inputs: Array
    outputs: Array

    def rows(self, horizon: int) -> Array:
        return np.concatenate([self.outputs, np.tile(self.inputs, 2 * horizon)])


def measure(model: Model, paths: Paths, outputs: Function) -> Sizes:
    least = FELT * rounding(paths.xs).max(axis=(0, 1)) + NOTHING
    moved = np.ptp(paths.xs, axis=(0, 1)) / 2
    # A state's value says only where its origin is, so one that does not move has size 1.
    states = np.where(moved > least, moved, np.maximum(least, 1.0))
    half_range = (model.inputs.upper - model.inputs.lower) / 2
    used, unit = np.abs(paths.us).max(axis=(0, 1)), np.minimum(half_range, 1.0)
    used = np.where(used > IDLE_INPUT * unit, used, unit)
    inputs = np.where(half_range > 0, np.minimum(used, half_range), 1.0)
    return Sizes(states, inputs, response(outputs, paths, states, inputs))


def response(function: Function, paths: Paths, states: Array, inputs: Array) -> Array:
    """How far each value of `function` moves when the states and inputs move by their sizes."""
    rng = np.random.default_rng(0)
    some = paths[np.arange(PROBES) * len(paths) // PROBES]
    xs = some.xs + PROBE_SHARE * states * rng.choice([-1.0, 1.0], some.xs.shape)
    us = some.us + PROBE_SHARE * inputs * rng.choice([-1.0, 1.0], some.us.shape)
    with np.errstate(all="ignore"):
        before = function(some.xs, some.us, some.ws)
        changes = np.nan_to_num(np.abs(function(xs, us, some.ws) - before), posinf=0.0)
    before = np.nan_to_num(before, posinf=0.0, neginf=0.0)
    size = np.maximum(np.median(changes, axis=0) / PROBE_SHARE, np.ptp(before, axis=0) / 2)
    return _size(size, np.abs(before).max(axis=0))


def _size(movement: Array, value: Array) -> Array:
    """What does not move is as large as its value, and what is zero throughout has size 1."""
    size = np.where(movement > FELT * rounding(value), movement, value)
    return np.asarray(np.where(size > NOTHING, size, 1.0))
