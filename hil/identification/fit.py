"""Least-squares fits of the lags, the drag and the thrust scale, each with its uncertainty."""

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from hil.identification import response
from hil.identification.response import Constants, Steps
from hil.identification.tracks import INTERVALS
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


@dataclass(frozen=True)
class Fit:
    constants: Constants
    errors: dict[str, float]  # the standard error of each that was fitted


def fit(steps: Steps, given: Constants, free: Collection[str]) -> Fit:
    """The constants named in `free`, fitted; the others as `given`."""
    constants = dataclasses.replace(given, **{name: getattr(GUESS, name) for name in free})
    errors: dict[str, float] = {}
    if "tilt_lag" in free:
        constants, errors = _solve(
            lambda trial: _tilt_errors(steps, trial), constants, ["tilt_lag"]
        )
    names = [name for name in LIMITS if name in free and name != "tilt_lag"]
    for _ in range(REWEIGHTINGS if names else 0):
        constants, more = _solve(_weighted_accelerations(steps, constants), constants, names)
        errors |= more
    return Fit(constants, errors)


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
    return mean[steps.real][:, None], missed - missed.mean(axis=1, keepdims=True)


def _weighted_accelerations(steps: Steps, so_far: Constants) -> Callable[[Constants], Array]:
    """Each of the two parts over its own spread, so that strong wind does not drown a lag."""
    spreads = [
        max(float(np.sqrt(np.mean(part**2))), NOISE_FLOOR_M_S2)
        for part in _unexplained(steps, so_far)
    ]

    share = OBSERVATIONS_IN_A_STEP / INTERVALS

    def errors(constants: Constants) -> Array:
        mean, rest = _unexplained(steps, constants)
        return np.hstack([mean / spreads[0], rest / spreads[1] * np.sqrt(share)])

    return errors


def _solve(
    errors_of: Callable[[Constants], Array], start: Constants, names: list[str]
) -> tuple[Constants, dict[str, float]]:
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
    # Errors within a step are not independent, so each step and axis counts as one observation.
    errors = errors_of(trial(result.x))
    slopes = result.jac.reshape(*errors.shape, len(names))
    scores = np.einsum("sik,si->sk", slopes, errors)
    curvatures = np.einsum("sik,sil->skl", slopes, slopes)
    curvature = curvatures.sum(axis=0) + 1e-12 * np.eye(len(names))
    inverse = np.linalg.inv(curvature)
    # A jackknife, since a few lively steps may decide a fit, and then fit too well.
    clustered = ((np.linalg.pinv(curvature - curvatures) @ scores[..., None]) ** 2).sum(axis=(0, 2))
    variances = np.maximum(clustered, np.diag(inverse) * max(np.mean(errors**2), 1e-12))
    return trial(result.x), dict(zip(names, np.sqrt(variances).tolist(), strict=True))
