"""When an autopilot says that its estimate, or its flight, is not to be trusted."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.estimate import Estimate
from hil.series import Series, runs
from uaro.arrays import Array

CRASH_CHECK_S = 2.0  # for which ArduCopter has been crashed when it says so


class Cause(Enum):
    NO_POSITION = "no_position"
    ESTIMATOR_FAULT = "estimator_fault"
    RESET = "reset"
    FAILURE = "failure"


@dataclass(frozen=True)
class Doubt:
    cause: Cause
    spans_s: Array  # (n, 2): each from a start to an end, which may be infinite

    @classmethod
    def during(cls, cause: Cause, time_s: Array, raised: NDArray[np.bool_]) -> "Doubt":
        """From each report that raises it to the next that does not."""
        return cls(cause, spans(time_s, raised))

    @classmethod
    def at(cls, cause: Cause, time_s: Array, before_s: float = 0.0) -> "Doubt":
        return cls(cause, np.column_stack([time_s - before_s, time_s]))

    @classmethod
    def of_resets(cls, counters: Series) -> "Doubt":
        """Between any two reports that differ. NaN is a counter that this version lacks."""
        rows = np.flatnonzero((np.abs(np.diff(counters.values, axis=0)) > 0).any(axis=1))
        return cls(Cause.RESET, counters.time_s[np.column_stack([rows, rows + 1])])


def spans(time_s: Array, raised: NDArray[np.bool_]) -> Array:
    return np.append(time_s, np.inf)[runs(raised)]


def within(spans_s: Array, time_s: Array, guard_s: float) -> NDArray[np.bool_]:
    """Whether each time is within `guard_s` of a span. One that runs backward is damaged."""
    starts_s, ends_s = np.sort(spans_s[spans_s[:, 0] <= spans_s[:, 1]], axis=0).T
    begun = np.searchsorted(starts_s - guard_s, time_s, side="right")
    return np.asarray(begun > np.searchsorted(ends_s + guard_s, time_s))


def any_bit(flags: Array, bits: int) -> NDArray[np.bool_]:
    return np.asarray(_whole(flags) & bits > 0)


def lacks_a_state(flags: Array) -> NDArray[np.bool_]:
    """By the ten status flags that both autopilots share, read as `uaro fly` reads them."""
    kinds, rows = np.unique(_whole(flags), return_inverse=True)
    return np.array([bool(Estimate(int(kind), 0.0).lacking) for kind in kinds], dtype=bool)[rows]


def _whole(flags: Array) -> NDArray[np.int64]:
    return np.clip(np.nan_to_num(flags), 0, 2**32).astype(np.int64)
