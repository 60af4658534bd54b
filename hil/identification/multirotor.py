"""shaft-climb and gate-dash, revised: a range for each constant, and a set for each error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hil.identification import revision, smoothing
from hil.identification.estimate import Estimate
from hil.identification.fit import LIMITS
from hil.identification.response import Constants
from hil.identification.revision import Parameters, Revision, rounded_up
from hil.identification.sources import Source
from uaro.arrays import Array
from uaro.models.multirotor import GRAVITY, by_axis

# The shortest that the model's four substeps integrate at a step of 0.25 s; see corridor.py.
SHORTEST_LAG_S = 0.032
CONFIDENCE = 0.99865  # on each side: three standard errors, and more for a few steps
# No number of flights tells a constant better than this share of it: the model is not exact.
LEAST_SHARE = {"tilt_lag": 0.05, "thrust_lag": 0.1, "drag": 0.1, "thrust_scale": 0.02}
LEAST_WIDTH: dict[str, Any] = {
    "wind": 0.15,
    "slow_wind": 0.0,
    "position_bias": 0.02,
    "position_noise": 0.02,
    "speed_bias": 0.0,
    "speed_noise": 0.04,
}
LEAST_ANGLE_NOISE_RAD = 0.02
ACCURACY_ROOM = 0.05  # The autopilot's figures differ a little from flight to flight.
ERRORS = {"position": "m", "speed": "m/s"}


def constants(before: Parameters) -> Constants:
    middle = {name: float(np.mean(before[name])) for name in LIMITS}
    return Constants(**middle, unscaled_thrust=GRAVITY)


def revise(result: Estimate, sources: Sequence[Source], before: Parameters) -> Revision:
    fitted: dict[str, Any] = {name: range_of(result, name, before) for name in result.errors}
    # No log shows an estimate that drifts smoothly, so none takes back the error that was stated.
    admitted = np.fmax.reduce([source.admitted_error for source in sources])
    stated = [
        _level_and_up(before[f"{k}_bias"]) + _level_and_up(before[f"{k}_noise"]) for k in ERRORS
    ]
    errors = np.fmax(stated, (1 + ACCURACY_ROOM) * admitted)
    # `fly` counts positions from its first measurement, which shows that the bias is no larger
    # than the noise. So a drift from there is covered only up to twice the noise.
    least = LEAST_WIDTH | {
        "position_noise": np.maximum(errors[0] / 2, LEAST_WIDTH["position_noise"])
    }
    middle = constants({**before, **fitted})
    names = "start_speed", *smoothing.PARTS, *smoothing.SLOW
    sets = {name: _level_and_up(before[name]) for name in names}
    seen = smoothing.reach(
        *(result.tracks, middle, before["horizon"], before["start_angle"]),
        *(least["position_noise"], np.array(list(sets.values()))),
    )
    widths = {
        name: np.maximum((1 + result.margin) * seen.parts[name], least[name]) for name in least
    }
    # The likeliest split gives a jump of the estimate to the wind and the noise both. Where the
    # stated sets explain everything with less of each, they stay.
    scale = np.maximum((1 + result.margin) * seen.least_scale, 1.0)
    kept = {name: sets[name] * (scale if name in smoothing.SCALED else 1) for name in least}
    stays = np.all([kept[name] < widths[name] for name in smoothing.SCALED], axis=0)
    widths = {name: np.where(stays, kept[name], widths[name]) for name in least}
    lags_s = seen.parts["slow_wind_s"]
    lags_s = np.where(stays | np.isnan(lags_s), sets["slow_wind_s"], lags_s)
    largest = seen.parts["wind"].tolist()
    allowance, told = revision.allowance(result, before)
    remarks = revision.constant_remarks(result)
    remarks |= {"wind": revision.wind_remark(largest, result.margin)}
    if widths["slow_wind"].any():
        fitted["slow_wind_s"] = [rounded_up(value) for value in lags_s[[0, 0, 1]]]
        remarks["slow_wind"] = "m/s²; the part of the gusts that lasts, which the policy estimates"
        remarks["slow_wind_s"] = "s; how long it lasts"
    else:
        del widths["slow_wind"]
    remarks |= told

    # Other logs lack the error of the prediction that `fly` gives the controller.
    predicted = any(track.prediction_error is not None for track in result.tracks)
    for (kind, unit), together, figures in zip(ERRORS.items(), errors, admitted, strict=True):
        bias, noise = f"{kind}_bias", f"{kind}_noise"
        floor = 0.0 if predicted else _level_and_up(before[noise])
        widths[noise] = np.array([rounded_up(value) for value in np.maximum(widths[noise], floor)])
        widths[bias] = np.maximum(widths[bias], together - widths[noise])
        remarks[bias] = f"{unit}; with the noise, no less than before{_admission(figures)}"
        remarks[noise] = f"{unit}; the largest seen was {seen.parts[noise].max():.3f}"
    if stays.any():
        remarks["wind"] += "; the stated sets explain such gusts in part as noise, and stay"
    remarks["position_noise"] += "; at least half of their sum, for drift"

    fitted |= {name: [rounded_up(v) for v in width[[0, 0, 1]]] for name, width in widths.items()}
    # A single lag misses most on sharp steps, and a better plan flies sharper ones than these.
    angle = max(
        (1 + result.margin) * seen.angle_noise, before["angle_noise"], LEAST_ANGLE_NOISE_RAD
    )
    fitted |= {"angle_noise": rounded_up(angle)} | allowance
    remarks["angle_noise"] = (
        f"rad; the largest seen was {seen.angle_noise:.3f}; no less than before"
    )
    adjusted = {}
    if seen.start_speed > before["start_speed"]:
        adjusted["start_speed"] = rounded_up(seen.start_speed)
        remarks["start_speed"] = "m/s; a flight started that fast"
    return Revision(fitted, adjusted, remarks, largest)


def range_of(result: Estimate, name: str, before: Parameters) -> list[float]:
    value = getattr(result.measured, name)
    reach = stdtrit(max(result.steps - len(result.errors), 1), CONFIDENCE)
    half = float(np.hypot(reach * result.errors[name], LEAST_SHARE[name] * value))
    least = SHORTEST_LAG_S if name.endswith("lag") else LIMITS[name][0]
    low, high = max(value - half, least), max(value + half, least)
    # Where the logs say little, they do not take back what was stated. An exact value is a guess.
    stated = np.broadcast_to(before[name], 2)
    if stated[0] <= value <= stated[1] and 0 < np.ptp(stated) < high - low:
        low, high = stated
    return [float(np.floor(1e3 * low + 1e-9) / 1e3), float(np.ceil(1e3 * high - 1e-9) / 1e3)]


def _level_and_up(widths: Any) -> Array:
    forward, right, up = by_axis(widths, "a width")
    return np.array([max(forward, right), up])


def _admission(figures: Array) -> str:
    if not (figures >= 0.01).any():
        return ""
    return f", nor than the autopilot's own {np.nanmax(figures):.2f}"
