"""The disturbances that explain a model's misses, and what no disturbance explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.identification.response import Misses
from uaro.arrays import Array


@dataclass(frozen=True)
class Residuals:
    """Magnitudes, one row for each step."""

    disturbances: Array  # (S, 2): the larger horizontal one, and the vertical one, m/s²
    leftovers: Array  # (S, 5): of r, ṙ, s, ṡ and ψ


def residuals(missed: Misses, tolerance: Array) -> Residuals:
    """As in flight: the constant w that best explains each step's end, counted in tolerances."""
    position_weight = missed.position_per_w / tolerance[[0, 0, 2]] ** 2
    velocity_weight = missed.velocity_per_w / tolerance[[1, 1, 3]] ** 2
    w = (position_weight * missed.position + velocity_weight * missed.velocity) / (
        position_weight * missed.position_per_w + velocity_weight * missed.velocity_per_w
    )
    position = _in_plane(missed.position - w * missed.position_per_w)
    velocity = _in_plane(missed.velocity - w * missed.velocity_per_w)
    tilt = np.abs(missed.tilt).max(axis=1)
    leftovers = [position[:, 0], velocity[:, 0], position[:, 1], velocity[:, 1], tilt]
    return Residuals(_in_plane(w), np.column_stack(leftovers))


def widened_tolerance(missed: Sequence[Misses], given: Array, margin: float) -> Array:
    """`given`, raised only where a step of these logs would have voided the guarantee."""
    tolerance = given.copy()
    # The tolerances are also the weights, so raising one moves the others' leftovers.
    for _ in range(10):
        largest = np.vstack([residuals(part, tolerance).leftovers for part in missed]).max(axis=0)
        if (largest <= tolerance[:5]).all():
            break
        tolerance[:5] = np.where(largest > tolerance[:5], (1 + margin) * largest, tolerance[:5])
    return tolerance


def largest_disturbance(missed: Sequence[Misses], tolerance: Array) -> Array:
    disturbances = np.vstack([residuals(part, tolerance).disturbances for part in missed])
    return np.asarray(disturbances.max(axis=0))


def _in_plane(values: Array) -> Array:
    return np.column_stack([np.abs(values[:, :2]).max(axis=1), np.abs(values[:, 2])])
