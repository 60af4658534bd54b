"""Least-squares fits of the lags, the drag and the thrust scale, each with its uncertainty."""

import dataclasses
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from hil.identification import response
from hil.identification.response import Constants, Steps
from hil.identification.tracks import INTERVALS
from hil.identification.uncertainty import Origins, standard_errors
from hil.identification.whitening import Whitening
from uaro.arrays import Array

LIMITS = {
    "tilt_lag": (0.002, 2.0),
    "thrust_lag": (0.002, 1.0),
    "drag": (0.0, 5.0),
    "thrust_scale": (0.3, 3.0),
}
GUESS = Constants(tilt_lag=0.2, thrust_lag=0.08, drag=0.3, thrust_scale=1.0)
REWEIGHTINGS = 3
# What is left within a step is smooth on a real vehicle: it is worth a few observations, not 25.
OBSERVATIONS_IN_A_STEP = 4
NOISE_FLOOR_M_S2 = 1e-3
NEAR_LIMIT = 1e-3  # The solver stays strictly inside its limits.


@dataclass(frozen=True)
class Fit:
    constants: Constants
    errors: dict[str, float]  # the standard error of each that was fitted
    beyond: dict[str, float]  # for each that ended at a limit, how far past it the best fit lies


def fit(steps: Steps, given: Constants, free: Collection[str]) -> Fit:
    """The constants named in `free`, fitted; the others as `given`."""
    guess = dataclasses.replace(given, **{name: getattr(GUESS, name) for name in free})
    tilt = Fit(guess, {}, {})
    if "tilt_lag" in free:
        origins, parts = _origins(steps, steps.real[:, :2]), np.zeros(INTERVALS, np.intp)
        tilt = _solve(lambda trial: _tilt_errors(steps, trial), guess, ["tilt_lag"], origins, parts)
    names, rest = [name for name in LIMITS if name in free and name != "tilt_lag"], tilt
    origins, parts = _origins(steps, steps.real), np.minimum(np.arange(1 + INTERVALS), 1)
    for _ in range(REWEIGHTINGS if names else 0):
        weighted = _weighted_accelerations(steps, rest.constants)
        rest = _solve(weighted, rest.constants, names, origins, parts)
    return Fit(rest.constants, tilt.errors | rest.errors, tilt.beyond | rest.beyond)


def _origins(steps: Steps, real: NDArray[np.bool_]) -> Origins:
    step, axis = np.nonzero(real)
    return Origins(steps.log[step], steps.time_s[step], axis)


def _tilt_errors(steps: Steps, constants: Constants) -> Array:
    errors = steps.tilt - response.free_tilts(steps, constants.tilt_lag)
    return np.asarray(errors[:, 1:].transpose(0, 2, 1)[steps.real[:, :2]])


def _unexplained(steps: Steps, constants: Constants) -> tuple[Array, Array]:
    """The acceleration that the model misses, for each step and axis: its mean, and the rest.

    The mean is the step's disturbance. The rest is noise, and is what shows the thrust's lag.
    """
    tilt = (steps.tilt[:, 1:] + steps.tilt[:, :-1]) / 2
    speed = (steps.velocity[:, 1:] + steps.velocity[:, :-1]) / 2
    push = response.pushes(steps, tilt, constants)
    missed = np.diff(steps.velocity, axis=1) / steps.interval_s - push + constants.drag * speed
    missed = missed.transpose(0, 2, 1)[steps.real]
    # A gust raises the speed in its own step. Set against that speed, it would pass for less drag.
    _, final = response.coast(steps.velocity[:, 0], push, constants.drag, steps.interval_s)
    mean = (steps.velocity[:, -1] - final) / (INTERVALS * steps.interval_s)
    return mean, missed - missed.mean(axis=1, keepdims=True)


def _weighted_accelerations(steps: Steps, so_far: Constants) -> Callable[[Constants], Array]:
    """Each of the two parts over its own spread, so that strong wind does not drown a lag."""
    gusts, rest = _unexplained(steps, so_far)
    # A scale on the whole thrust has to match the hover, which only the vertical mean shows.
    whitened = Whitening.of(steps, gusts, vertical=so_far.unscaled_thrust > 0)
    spreads = [
        max(float(np.sqrt(np.mean(part**2))), NOISE_FLOOR_M_S2)
        for part in (whitened(gusts)[steps.real], rest)
    ]
    share = OBSERVATIONS_IN_A_STEP / INTERVALS

    def errors(constants: Constants) -> Array:
        gusts, rest = _unexplained(steps, constants)
        new = whitened(gusts)[steps.real]
        return np.column_stack([new / spreads[0], rest / spreads[1] * np.sqrt(share)])

    return errors


def _solve(
    errors_of: Callable[[Constants], Array],
    start: Constants,
    names: list[str],
    origins: Origins,
    parts: NDArray[np.intp],
) -> Fit:
    def trial(values: Array) -> Constants:
        return dataclasses.replace(start, **dict(zip(names, values.tolist(), strict=True)))

    result = least_squares(
        lambda values: errors_of(trial(values)).ravel(),
        [getattr(start, name) for name in names],
        bounds=np.transpose([LIMITS[name] for name in names]),
        x_scale=0.1,
        ftol=1e-6,
        max_nfev=50,
    )
    errors = errors_of(trial(result.x))
    found = standard_errors(errors, result.jac.reshape(*errors.shape, len(names)), origins, parts)
    unlimited = np.linalg.lstsq(result.jac, -errors.ravel(), rcond=None)[0]  # Gauss-Newton's step
    beyond = {
        name: float(abs(step))
        for name, value, step in zip(names, result.x, unlimited, strict=True)
        if any(
            math.isclose(value, limit, rel_tol=0.01, abs_tol=NEAR_LIMIT) for limit in LIMITS[name]
        )
    }
    return Fit(trial(result.x), dict(zip(names, found.tolist(), strict=True)), beyond)
