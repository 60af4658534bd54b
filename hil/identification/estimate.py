"""What tracks say about the vehicle, what they cannot say, and how well the fit predicts."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.identification import response, steady_wind
from hil.identification.fit import LIMITS, Fit, fit
from hil.identification.response import Constants, Steps
from hil.identification.tracks import Track

FEWEST_STEPS = 3
FEW_STEPS = 40
MOST_STEPS = 600  # fitted; the disturbance set is taken from all
FOLDS = 4
WIND_ROUNDS = 3  # The wind is found with the drag, and the drag with the wind.
LEAST_TILT_RAD = 0.03
LEAST_THRUST_M_S2 = 0.7
LEAST_SPEED_M_S = 0.5
# A constant is told if its standard error is under this share of it, or under the absolute one,
# or if it lies so many standard errors from the value that would be kept.
RELATIVE_ERROR = 0.3
ABSOLUTE_ERROR = {"tilt_lag": 0.01, "thrust_lag": 0.01, "drag": 0.15, "thrust_scale": 0.0}
CONTRADICTION = 2.5
LEAST_MARGIN = 0.3
BOUND_ERRORS = 3.0
# How far past its lower limit the best fit may lie, for a constant that can be too small to see.
# Any error of the log's timing takes a very short lag below zero.
MAY_VANISH = {"thrust_lag": np.inf, "drag": 0.05}


@dataclass(frozen=True)
class Refusal:
    cause: str
    misfit: bool = False  # There was motion enough, and the model did not follow it.


@dataclass(frozen=True)
class Prediction:
    """Root-mean-square misses of one-step predictions, with no disturbance."""

    tilt_rad: float  # of the mean over the step
    horizontal_m_s: float
    vertical_m_s: float


@dataclass(frozen=True)
class Estimate:
    constants: Constants  # for the mission
    measured: Constants  # before a very short lag was raised
    errors: dict[str, float]  # standard errors of the constants that the logs tell
    untold: dict[str, str]  # why each of the others kept the value that it had
    upper_bounds: dict[str, float]  # of those among the told that are too small to measure
    steps: int
    margin: float
    tracks: list[Track]  # each with its steady wind
    steady_wind: float  # the strongest, m/s²
    unseen: list[response.Misses]  # of each step, by a fit that had not seen it
    held_out: Prediction  # from those
    before: Prediction  # the same steps with the given constants


def estimate(
    tracks: Sequence[Track],
    given: Constants,
    margin: float | None,
    shortest_lag_s: float,
    trims: bool,
) -> Estimate | Refusal:
    """The estimate, or the reason why there is none. `trims`: the mission has a wind allowance."""
    count = sum(len(track.starts()) for track in tracks)
    if count < FEWEST_STEPS:
        return Refusal(
            f"{count} whole steps were flown under known setpoints, of {FEWEST_STEPS} needed"
        )
    if margin is None:
        # The largest of a few disturbances says less about the next than the largest of many.
        margin = max(LEAST_MARGIN, round(1.2 / count**0.5, 2))
    steps = fitted_steps(tracks)
    untold = unexcited(steps)
    for _ in range(WIND_ROUNDS):
        constants = fit(steps, given, LIMITS.keys() - untold.keys()).constants
        tracks = steady_wind.with_steady_wind(tracks, constants, trims)
        if (
            not any(track.wind is not None and track.wind.any() for track in tracks)
            and not steps.wind.any()
        ):
            break
        steps = fitted_steps(tracks)
    sent = fitted_steps([steady_wind.with_its_trim(track, given.tilt_lag) for track in tracks])
    result, rejected, misfit = _told_fit(sent, given, LIMITS.keys() - untold.keys())
    untold |= rejected
    if {"tilt_lag", "thrust_lag"} <= untold.keys():
        cause = f"for tilt_lag {untold['tilt_lag']}, and for thrust_lag {untold['thrust_lag']}"
        return Refusal(cause, misfit)
    free = LIMITS.keys() - untold.keys()
    fold = np.arange(len(steps)) % FOLDS
    unseen = [
        (
            steps.take(fold == index),
            _plannable(fit(steps.take(fold != index), given, free).constants, shortest_lag_s),
        )
        for index in np.unique(fold)
    ]
    return Estimate(
        constants=_plannable(result.constants, shortest_lag_s),
        measured=result.constants,
        errors={name: result.errors[name] for name in LIMITS if name in free},
        untold=untold,
        upper_bounds={
            name: getattr(result.constants, name) + BOUND_ERRORS * result.errors[name]
            for name in result.beyond
        },
        steps=count,
        margin=margin,
        tracks=list(tracks),
        steady_wind=steady_wind.strongest(tracks),
        unseen=[response.misses(*pair) for pair in unseen],
        held_out=_prediction(unseen),
        before=_prediction([(steps, given)]),
    )


def _told_fit(steps: Steps, given: Constants, free: set[str]) -> tuple[Fit, dict[str, str], bool]:
    """The fit of what can be told, why the rest cannot, and whether any ended at a limit."""
    untold: dict[str, str] = {}
    errors: dict[str, float] = {}
    misfit = False
    while True:
        result = fit(steps, given, free - untold.keys())
        # To hold a constant that is not known does not make the others better known.
        errors = {name: max(error, errors.get(name, 0.0)) for name, error in result.errors.items()}
        result = dataclasses.replace(result, errors=errors)
        limited = _at_limits(result)
        if not (rejected := limited or _vague(result, given)):
            return result, untold, misfit
        untold |= rejected
        if limited:  # That fit was wrong, and its errors with it.
            errors, misfit = {}, True


def _at_limits(result: Fit) -> dict[str, str]:
    found = {}
    for name, beyond in result.beyond.items():
        limit = min(LIMITS[name], key=lambda end: abs(end - getattr(result.constants, name)))
        vanishes = name in MAY_VANISH and limit == LIMITS[name][0]
        if not vanishes or beyond > MAY_VANISH[name]:
            found[name] = f"the fit ended at its limit of {limit:g}, which is no measurement"
    return found


def _vague(result: Fit, given: Constants) -> dict[str, str]:
    found = {}
    for name, error in result.errors.items():
        value = getattr(result.constants, name)
        vague = error > max(RELATIVE_ERROR * value, ABSOLUTE_ERROR[name])
        if vague and abs(value - getattr(given, name)) < CONTRADICTION * error:
            figure = "at its limit," if name in result.beyond else f"{value:.2g}"
            found[name] = f"the fit is too uncertain ({figure} ± {error:.2g})"
    return found


def _plannable(constants: Constants, shortest_lag_s: float) -> Constants:
    return dataclasses.replace(
        constants,
        tilt_lag=max(constants.tilt_lag, shortest_lag_s),
        thrust_lag=max(constants.thrust_lag, shortest_lag_s),
    )


def fitted_steps(tracks: Sequence[Track]) -> Steps:
    return _liveliest(response.joined([_liveliest(batch) for batch in response.cut(tracks)]))


def _liveliest(steps: Steps) -> Steps:
    if len(steps) <= MOST_STEPS:
        return steps
    tilt = np.ptp(steps.tilt, axis=1).max(axis=1) / LEAST_TILT_RAD
    thrust = np.ptp(steps.thrust_command, axis=1) / LEAST_THRUST_M_S2
    return steps.take(np.unique([np.argsort(-part)[: MOST_STEPS // 2] for part in (tilt, thrust)]))


def unexcited(steps: Steps) -> dict[str, str]:
    tilt = np.abs(steps.tilt_command - steps.tilt[:, :1]).max()
    thrust = np.ptp(steps.thrust_command)
    speed = np.ptp(steps.velocity, axis=(0, 1)).max()
    checks = {
        "tilt_lag": ("the tilt command", tilt, LEAST_TILT_RAD, "rad"),
        "thrust_lag": ("the thrust command", thrust, LEAST_THRUST_M_S2, "m/s²"),
        "drag": ("the speed", speed, LEAST_SPEED_M_S, "m/s"),
    }
    return {
        name: f"{what} moves by only {moved:.2g} {unit} ({least:g} needed)"
        for name, (what, moved, least, unit) in checks.items()
        if moved < least
    }


def _prediction(pairs: Sequence[tuple[Steps, Constants]]) -> Prediction:
    missed = [response.misses(*pair) for pair in pairs]
    real = np.vstack([steps.real for steps, _ in pairs])[:, :2]
    tilt = np.vstack([item.mean_tilt for item in missed])
    velocity = np.vstack([item.velocity for item in missed])
    parts = tilt[real], velocity[:, :2][real], velocity[:, 2]
    return Prediction(*(float(np.sqrt(np.mean(part**2))) for part in parts))
