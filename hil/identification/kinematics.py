"""What the motion itself gives away, where the autopilot's flags are missing or wrong."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from firmware_bridge.evidence import MAX_JERK_M_S3
from firmware_bridge.telemetry import RESET_JUMP_M
from hil.autopilot_logs.doubts import spans, within
from hil.identification.left_out import GUARD_S, Masks, Reason
from hil.series import Series
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

WINDOW_S = 1.0
NOISE_REACH = 10.0  # in medians of the position's scatter, which is nearly 7 standard deviations
SLIP_M_S = 1.0  # between the position's rate and the velocity
FROZEN_TRAVEL_M = 0.05  # by the velocity, while the position does not change at all
RESTING_M_S = 1.0  # In faster flight the air may carry some of the weight.
# A hover needs the same thrust throughout, give or take what a battery and the air change.
CARRIED_SHARE = 0.7
FLYING_QUANTILE = 0.9


def implausible(motion: Series, time_s: Array, longest_gap_s: float) -> Masks:
    """Where the position in `motion` is not the integral of its velocity."""
    position, velocity = np.hsplit(motion.values, 2)
    lengths_s = np.diff(motion.time_s)[:, None]
    travel = lengths_s * (velocity[1:] + velocity[:-1]) / 2
    moved = np.diff(position, axis=0)
    slip = np.where(lengths_s <= longest_gap_s, moved - travel, 0.0)
    # A noisy position is not taken for a series of resets.
    least_m = np.maximum(RESET_JUMP_M, NOISE_REACH * np.median(np.abs(slip), axis=0))
    jumped = (np.abs(slip) > least_m + MAX_JERK_M_S3 * lengths_s**3 / 12).any(axis=1)

    def in_window(increments: Array) -> Array:
        sums = np.vstack([np.zeros_like(increments[:1]), np.cumsum(increments, axis=0)])
        return _change(Series(motion.time_s, sums), motion.time_s)

    slipping = (np.abs(in_window(slip)) > SLIP_M_S * WINDOW_S + least_m - RESET_JUMP_M).any(axis=1)
    # Without a position source, some filters report a constant one beside a velocity that wanders.
    frozen = ~in_window(np.abs(moved[:, :-1])).any(axis=1)
    frozen &= np.abs(in_window(slip[:, :-1])).max(axis=1) > FROZEN_TRAVEL_M
    jumps_s = np.column_stack([motion.time_s[:-1], motion.time_s[1:]])[jumped]
    return {
        Reason.NO_POSITION: within(spans(motion.time_s, frozen), time_s, GUARD_S),
        Reason.RESET: within(jumps_s, time_s, GUARD_S),
        Reason.INCONSISTENT: within(spans(motion.time_s, slipping), time_s, WINDOW_S / 2),
    }


def carried(velocity: Series, lift: Series, known: NDArray[np.bool_]) -> Array:
    """The spans in which it stays put on too little thrust: the ground holds it.

    `lift` is the thrust's vertical part in any unit, and counts at the rows that are `known`.
    """
    time_s = lift.time_s
    area = cumulative_trapezoid(lift.values, time_s, axis=0, initial=0)
    lengths_s = _change(Series(time_s, time_s[:, None]), time_s)[:, 0]
    mean = _change(Series(time_s, area), time_s)[:, 0] / lengths_s
    rates = np.hstack([velocity.at(time_s + shift * WINDOW_S) for shift in (-0.5, 0.0, 0.5)])
    slow = known & (np.abs(rates).max(axis=1) < RESTING_M_S)
    low = np.zeros(len(time_s), dtype=bool)
    if slow.any():
        hover = mean[slow] / (1 + _change(velocity, time_s[slow])[:, -1] / WINDOW_S / GRAVITY)
        low[slow] = hover < CARRIED_SHARE * np.quantile(hover, FLYING_QUANTILE)
    return spans(time_s, low)


def _change(rows: Series, time_s: Array) -> Array:
    return rows.at(time_s + WINDOW_S / 2) - rows.at(time_s - WINDOW_S / 2)
