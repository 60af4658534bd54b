"""The times of a `.tlog`. No checksum covers them, and the recording computer's clock may jump."""

import numpy as np
from numpy.typing import NDArray

JITTER_S = 1.0  # two threads may write their frames a little out of order
LONELY_S = 600.0
JUMP_S = 86_400.0
SHORTEST_JUMP_S = 3.0
COMPARED_S = 30.0  # on each side of a gap: long enough for a stalled link to catch up
_SIDE = np.arange(3)


def strays(unix_s: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The indices of times that do not lie between their neighbours, and a time for each.

    Rising times always do, so a real silence is never taken for damage. The two ends have
    neighbours on one side only, and may lie up to `LONELY_S` from those.
    """
    breaks = np.flatnonzero(np.abs(np.diff(unix_s)) > JITTER_S)
    if len(unix_s) < 3 or not len(breaks):
        return np.empty(0, np.intp), np.empty(0)
    suspects = np.unique((breaks[:, None] + np.arange(-1, 3)).clip(0, len(unix_s) - 1))
    earliest, latest = np.median(unix_s[:5]) - LONELY_S, np.median(unix_s[-5:]) + LONELY_S
    padded = np.concatenate([[earliest] * 3, unix_s, [latest] * 3])
    before, after = (np.median(padded[suspects[:, None] + _SIDE + at], axis=1) for at in (0, 4))
    given = unix_s[suspects]
    outside = (given < before - JITTER_S) | (given > after + JITTER_S)
    # Where the neighbours are out of order themselves, the clock was set back.
    wrong = suspects[outside & (before <= after + JITTER_S)]
    sound = np.delete(np.arange(len(unix_s)), wrong)
    if not len(sound):
        return np.empty(0, np.intp), np.empty(0)
    return wrong, unix_s[sound.take(np.searchsorted(sound, wrong) - 1, mode="clip")]


def elapsed(unix_s: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """Seconds since the first record, never falling, and the number of jumps that were closed."""
    steps = np.diff(unix_s, prepend=unix_s[:1])
    jumps = (steps < -JITTER_S) | (steps > JUMP_S)
    steps[jumps] = 0.0
    np.cumsum(steps, out=steps)
    return np.maximum.accumulate(steps, out=steps), int(jumps.sum())


def forward_jumps(
    elapsed_s: NDArray[np.float64],
    gaps: NDArray[np.intp],
    heard_s: NDArray[np.float64],
    boot_s: NDArray[np.float64],
) -> NDArray[np.float64]:
    """How far the recorder's clock was set forward after each row of `gaps`; 0 for a silence.

    At `heard_s` the vehicle's clock read `boot_s`. The recorder's lead over it stays the same
    through a silence, grows by the whole gap in a jump, and by more if the vehicle restarted.
    """
    order = np.argsort(heard_s, kind="stable")
    heard_s, lead_s = heard_s[order], (heard_s - boot_s)[order]
    starts_s, ends_s = elapsed_s[gaps], elapsed_s[gaps + 1]
    firsts = np.searchsorted(heard_s, np.maximum(starts_s - COMPARED_S, np.append(0, ends_s[:-1])))
    middles = np.searchsorted(heard_s, ends_s)
    lasts = np.searchsorted(heard_s, ends_s + COMPARED_S)
    jumps_s = np.zeros(len(gaps))
    for index in np.flatnonzero((firsts < middles) & (middles < lasts)):
        # The least lead is that of the frame which was delayed least.
        before_s = lead_s[firsts[index] : middles[index]].min()
        grown_s = lead_s[middles[index] : lasts[index]].min() - before_s
        gap_s = ends_s[index] - starts_s[index]
        if abs(grown_s - gap_s) < 2 * JITTER_S:
            jumps_s[index] = min(grown_s, gap_s)
    return jumps_s
