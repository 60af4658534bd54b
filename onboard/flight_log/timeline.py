"""The times of a `.tlog`. No checksum covers them, and the recording computer's clock may jump."""

import numpy as np
from numpy.typing import NDArray

JITTER_S = 1.0  # two threads may write their frames a little out of order
LONELY_S = 600.0
JUMP_S = 86_400.0
_WINDOW = np.arange(-3, 4)


def strays(unix_s: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The indices of times that their neighbours contradict, and what the neighbours say.

    A rising sequence equals its running median, so a real silence is never taken for damage.
    """
    count = len(unix_s)
    if count < 3:
        return np.empty(0, np.intp), np.empty(0)
    breaks = np.flatnonzero(np.abs(np.diff(unix_s)) > JITTER_S)
    suspects = np.unique((breaks[:, None] + np.arange(-2, 4)).clip(0, count - 1))
    # The first and the last have neighbours on one side only, so they get a wider allowance.
    padded = unix_s.copy()
    head, tail = np.median(unix_s[:5]), np.median(unix_s[-5:])
    if not -LONELY_S <= padded[0] - head <= JITTER_S:
        padded[0] = unix_s[1] if abs(unix_s[1] - head) <= LONELY_S else head
    if not -JITTER_S <= padded[-1] - tail <= LONELY_S:
        padded[-1] = unix_s[-2] if abs(unix_s[-2] - tail) <= LONELY_S else tail
    median = np.median(padded[(suspects[:, None] + _WINDOW).clip(0, count - 1)], axis=1)
    # One wild time shifts its neighbours' medians by a place, which on a slow link is seconds.
    given, before, after = (padded[(suspects + shift).clip(0, count - 1)] for shift in (0, -1, 1))
    wrong = np.abs(unix_s[suspects] - median) > JITTER_S
    in_order = (before <= given) & (given <= after) & (np.abs(given - median) < LONELY_S)
    wrong &= ~in_order | (given != unix_s[suspects])
    return suspects[wrong], median[wrong]


def elapsed(unix_s: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """Seconds since the first record, never falling, and the number of jumps that were closed."""
    steps = np.diff(unix_s, prepend=unix_s[:1])
    jumps = (steps < -JITTER_S) | (steps > JUMP_S)
    steps[jumps] = 0.0
    np.cumsum(steps, out=steps)
    return np.maximum.accumulate(steps, out=steps), int(jumps.sum())
