"""Leaves out what no wind explains: a collision, or a failure that the autopilot did not notice.

Only a physical limit decides. A gust that is merely rare is what W has to cover.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.identification import response
from hil.identification.estimate import FEWEST_STEPS, fitted_steps, unexcited
from hil.identification.fit import LIMITS, fit
from hil.identification.left_out import GUARD_S
from hil.identification.response import Constants, Steps
from hil.identification.tracks import INTERVALS, Track
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

STRONGEST_GUST_M_S2 = GRAVITY / 2  # At a drag of 0.4 1/s, a gust of 12 m/s.
SHORTEST_GUST_S = 0.25  # Over less, the velocity's noise alone would pass for one.
# Where more steps than this share are wild, the others are just the milder part of the same fault.
MOST_WILD_SHARE = 0.1
STRIDE = INTERVALS // 5


def explained(tracks: Sequence[Track], given: Constants) -> list[Track]:
    """The parts of one log's tracks that a multirotor in a wind could have flown."""
    if not any(wild.any() for wild in _wild(tracks, given, np.zeros(3))):
        return list(tracks)
    wild = _wild(tracks, *_trimmed_fit(fitted_steps(tracks), given))
    if np.concatenate(wild).mean() > MOST_WILD_SHARE:
        return []
    parts = []
    for track, marks in zip(tracks, wild, strict=True):
        usable = np.ones(len(track.thrust_command), dtype=bool)
        guard = round(GUARD_S / track.interval_s)
        for start in np.array(track.starts(STRIDE))[marks]:
            usable[max(start - guard, 0) : start + INTERVALS + guard] = False
        parts += track.parts(usable)
    return parts


def _trimmed_fit(steps: Steps, given: Constants) -> tuple[Constants, Array]:
    """The constants and the steady wind, by least trimmed squares, so without the wild steps."""
    constants, kept = given, steps
    for _ in range(2 if len(steps) > FEWEST_STEPS else 0):
        gusts = _gusts(steps, constants)
        sizes = np.abs(gusts - np.median(gusts, axis=0)).max(axis=1)
        kept = steps.take(sizes <= np.quantile(sizes, 1 - MOST_WILD_SHARE))
        constants = fit(kept, given, LIMITS.keys() - unexcited(kept).keys()).constants
    return constants, np.median(_gusts(kept, constants), axis=0) * [1, 1, 0]


def _wild(tracks: Sequence[Track], constants: Constants, wind: Array) -> list[NDArray[np.bool_]]:
    """For each track, and each step that starts at a multiple of `STRIDE`."""
    marks = []
    for track in tracks:
        gusts = np.vstack([_gusts(steps, constants) for steps in response.cut([track], STRIDE)])
        limit = STRONGEST_GUST_M_S2 * max(SHORTEST_GUST_S / (INTERVALS * track.interval_s), 1.0)
        marks.append(np.abs(gusts - wind).max(axis=1) > limit)
    return marks


def _gusts(steps: Steps, constants: Constants) -> Array:
    missed = response.misses(steps, constants)
    return missed.velocity / missed.velocity_per_w
