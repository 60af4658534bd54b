"""Why a part of a log is not used, and what to do about it."""

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from hil.autopilot_logs.doubts import Cause, Doubt, within
from uaro.arrays import Array

GUARD_S = 1.0  # around a doubt: an estimate is wrong before it says so, and settles after
UNNOTICED_S = 2.0  # more before a fault, which a filter reports once its error has outgrown a gate
SHORTEST_TOLD_S = 0.05
_FIX_THE_ESTIMATE = "Check the GPS, the compass and the vibration, and fly again."


class Reason(Enum):
    """Its words, and its remedy. Time with several reasons counts for the first."""

    GROUND = "on the ground", "Give the log of a flight."
    NO_POSITION = "without a valid position", "Fly with GPS, optical flow or motion capture."
    FAILURE = "around a crash or a loss of thrust", "Give the log of a sound flight."
    ESTIMATOR_FAULT = "while the estimator reported a fault", _FIX_THE_ESTIMATE
    RESET = "around a reset or a jump of the estimate", _FIX_THE_ESTIMATE
    INCONSISTENT = "while position and velocity disagreed", _FIX_THE_ESTIMATE
    GAP = "in gaps of the position or the attitude", "Record those at 20 Hz or more."
    STEEP = "tilted by over 57°", "Fly more gently."
    NO_SETPOINTS = "without setpoints that it obeyed", "Record the setpoints at 20 Hz or more."
    UNEXPLAINED = (
        "of motion that neither the commands nor a wind explain",
        "Give the log of a free flight, with a sound position estimate.",
    )
    SHORT = "in pieces too short to use", "Fly for 10 s or more without a break."

    def __init__(self, words: str, remedy: str) -> None:
        self.words, self.remedy = words, remedy


LeftOut = Mapping[Reason, float]  # seconds
Masks = dict[Reason, NDArray[np.bool_]]


def doubted(doubts: Sequence[Doubt], time_s: Array) -> Masks:
    masks: Masks = {}
    for doubt in doubts:
        reason = Reason[doubt.cause.name]
        early_s = UNNOTICED_S if doubt.cause is Cause.ESTIMATOR_FAULT else 0.0
        masks[reason] = within(doubt.spans_s - [early_s, 0.0], time_s, GUARD_S) | masks.get(
            reason, False
        )
    return masks


def usable(masks: Masks) -> NDArray[np.bool_]:
    return np.asarray(~np.any(list(masks.values()), axis=0))


def tally(masks: Masks, lengths_s: Array, used_s: float) -> LeftOut:
    """Of intervals with these lengths, which gave `used_s` of tracks."""
    rest, seconds = np.ones(len(lengths_s), dtype=bool), {}
    for reason in Reason:
        if reason in masks:
            seconds[reason] = float(lengths_s[rest & masks[reason]].sum())
            rest &= ~masks[reason]
    return seconds | {Reason.SHORT: max(float(lengths_s[rest].sum()) - used_s, 0.0)}


def total(parts: Iterable[LeftOut]) -> LeftOut:
    """The longest first."""
    parts = list(parts)
    sums = [(reason, sum(part.get(reason, 0.0) for part in parts)) for reason in Reason]
    return {r: s for r, s in sorted(sums, key=lambda pair: -pair[1]) if s >= SHORTEST_TOLD_S}


def in_words(left_out: LeftOut) -> str:
    return ", ".join(f"{seconds:.1f} s {reason.words}" for reason, seconds in left_out.items())
