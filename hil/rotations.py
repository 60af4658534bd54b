"""Attitudes as logs hold them: quaternions w, x, y, z from the body to north, east and down."""

import numpy as np

from uaro.arrays import Array

NORM_TOLERANCE = 0.05


def quaternions(angles: Array) -> Array:
    """From rows of roll, pitch and yaw in radians."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    return np.column_stack([w, x, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy])


def only_unit(turns: Array) -> Array:
    """NaN in place of each row that is no rotation."""
    return np.where(np.abs((turns**2).sum(axis=1) - 1)[:, None] < NORM_TOLERANCE, turns, np.nan)


def roll_and_pitch(turns: Array) -> tuple[Array, Array]:
    w, x, y, z = turns.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return roll, np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))


def leans(turns: Array) -> Array:
    """How far the thrust leans north and east. Yaw then drops out of a fit."""
    w, x, y, z = only_unit(turns).T
    up = w * w - x * x - y * y + z * z
    return np.column_stack(
        [np.arctan2(-2 * (x * z + w * y), up), np.arctan2(-2 * (y * z - w * x), up)]
    )
