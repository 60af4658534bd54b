"""Prais and Winsten's transform: of each step's gust, only what the step before did not foretell.

A gust that lasts builds up speed, and the autopilot leans against it. Both would pass for another
drag or thrust. What is new in a gust cannot have caused the speed or the commands before it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.identification.response import Steps
from hil.identification.tracks import INTERVALS
from uaro.arrays import Array

MOST_CORRELATION = 0.95
SIGNIFICANT = 2.0  # standard errors, of which a correlation of n pairs has 1/√n


@dataclass(frozen=True)
class Whitening:
    follows: NDArray[np.bool_]  # (S, 3) whether the row before is the step before
    correlation: Array  # (3,) of the gusts of such steps, on each axis

    @classmethod
    def of(cls, steps: Steps, gusts: Array, vertical: bool) -> "Whitening":
        """`gusts` is (S, 3). Unless `vertical`, that axis keeps its mean, and counts for less."""
        late_s = np.diff(steps.time_s) - INTERVALS * steps.interval_s
        follows = np.r_[False, (np.abs(late_s) < steps.interval_s) & (np.diff(steps.log) == 0)]
        pairs = follows[:, None] & steps.real
        before = np.roll(gusts, 1, axis=0)
        level, up = (
            _correlation(before[pairs & axes], gusts[pairs & axes])
            for axes in (np.arange(3) < 2, np.arange(3) == 2)
        )
        return cls(follows[:, None] & [True, True, vertical], np.array([level, level, up]))

    def __call__(self, gusts: Array) -> Array:
        new = gusts - self.correlation * np.roll(gusts, 1, axis=0)
        return np.where(self.follows, new, np.sqrt(1 - self.correlation**2) * gusts)


def _correlation(before: Array, after: Array) -> float:
    sizes = float(np.linalg.norm(before) * np.linalg.norm(after))
    found = float(before @ after) / max(sizes, 1e-12)
    return min(found, MOST_CORRELATION) if found * np.sqrt(len(after)) > SIGNIFICANT else 0.0
