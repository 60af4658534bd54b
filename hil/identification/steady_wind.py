"""The part of a track's disturbance that lasts, and that `fly` would cancel with a trim."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.identification import response
from hil.identification.response import Constants
from hil.identification.tracks import Track
from onboard.flight.wind import FULL_TRIM_THRUST_M_S2, STILL_AIR_M_S2
from uaro.arrays import Array

STANDARD_ERRORS = 3.0  # A mean nearer to zero than this may be that of a few gusts.
FEWEST_STEPS = 3


def with_steady_wind(tracks: Sequence[Track], constants: Constants, trims: bool) -> list[Track]:
    """Unless the mission `trims` already, a wind too light to need that is left to W."""
    winds = [_untrimmed(track, constants) for track in tracks]
    if not trims and max(np.linalg.norm(wind) for wind in winds) <= STILL_AIR_M_S2:
        return [replace(track, wind=None) for track in tracks]
    return [replace(track, wind=wind) for track, wind in zip(tracks, winds, strict=True)]


def with_its_trim(track: Track, tilt_lag: float) -> Track:
    """With the commands that the vehicle was really sent, and the wind that they cancelled.

    A trim changes the thrust at once, and its direction only after the tilt's lag. Left out, that
    would pass for another thrust scale, by the side that the vehicle happened to lean to.
    """
    wind = track.hover_wind
    if not track.trimmed or wind is None:
        return track
    slopes = np.tan(np.vstack([np.zeros(len(wind)), track.tilt_command]))  # the hover comes first
    sizes = np.r_[track.start_thrust, track.thrust_command][:, None]
    up = sizes / np.sqrt(1 + (slopes**2).sum(axis=1, keepdims=True))
    level = up * slopes - np.minimum(sizes / FULL_TRIM_THRUST_M_S2, 1.0) * wind
    tilts, thrusts = np.arctan2(level, up), np.linalg.norm(np.hstack([level, up]), axis=1)
    leans = tilts - np.arctan(slopes)
    taken_off = response.lagged(leans[:1], leans[None, 1:], tilt_lag / track.interval_s)[0][0]
    return replace(
        track,
        tilt=track.tilt + taken_off,
        tilt_command=tilts[1:],
        thrust_command=thrusts[1:],
        start_thrust=float(thrusts[0]),
        wind=wind,
    )


def strongest(tracks: Sequence[Track]) -> float:
    """Of the steady winds, trimmed in flight or not, in m/s²."""
    winds = [track.hover_wind if track.trimmed else track.wind for track in tracks]
    return max((float(np.linalg.norm(wind)) for wind in winds if wind is not None), default=0.0)


def _untrimmed(track: Track, constants: Constants) -> Array:
    still = np.zeros(track.tilt.shape[1])
    if track.trimmed:
        return still
    if track.hover_wind is not None:
        return track.hover_wind
    if len(track.starts()) < FEWEST_STEPS:
        return still
    missed = [
        response.misses(steps, constants) for steps in response.cut([replace(track, wind=None)])
    ]
    pushes = np.vstack([part.velocity[:, : len(still)] / part.velocity_per_w for part in missed])
    mean, error = pushes.mean(axis=0), pushes.std(axis=0, ddof=1) / np.sqrt(len(pushes))
    return np.where(np.abs(mean) > STANDARD_ERRORS * error, mean, still)
