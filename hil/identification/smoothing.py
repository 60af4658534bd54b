"""Gusts and the estimate's error, told apart: a gust moves the vehicle, and an error does not.

With the constants fixed, the commands give the angles and the thrust, and each axis is linear:

    measured positions and speeds − those that the commands give = G (start, w, bias, noise)

The spread of each part is found by maximum likelihood, and then its likeliest values. These explain
every measurement exactly, so the onboard monitor finds nothing wrong with sets that hold them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog, minimize

from hil.identification import response
from hil.identification.response import Constants
from hil.identification.tracks import INTERVALS, Track
from uaro.arrays import Array

PARTS = ("wind", "position_bias", "position_noise", "speed_bias", "speed_noise")
SCALED = ("wind", "speed_noise")
FIRST_SPREADS = (0.3, 0.02, 0.02, 0.05, 0.05)
SPREAD_LIMITS = (2e-3, 50.0)
START_SPREAD_M_S = 0.1  # of the true speed, about the hover that a flight starts in
UNIFORM_REACH = np.sqrt(3)  # in standard deviations
GRANTED_REACH = 4.0  # likewise: so many that the likeliest noise stays within what is granted


@dataclass(frozen=True)
class Reach:
    """The half-widths that the tracks need, with no margin."""

    parts: dict[str, Array]  # for each of PARTS: horizontal and vertical
    angle_noise: float
    start_speed: float
    least_scale: Array  # of the stated wind and speed noise, for the stated sets to explain all


@dataclass(frozen=True)
class _Window:
    """At most a mission's steps. Its misses are by axis: positions, and then speeds."""

    horizontal: Array
    vertical: Array
    angle_miss: float


def reach(
    tracks: Sequence[Track],
    constants: Constants,
    horizon: int,
    start_angle: float,
    position_noise: Array,
    stated: Array,
) -> Reach:
    """`position_noise`, horizontal and vertical, is granted anyway, so it explains what it can.
    `stated` has the mission's half-widths for those two: of the start's speed, and of PARTS."""
    step = _Step.of(constants.drag, tracks[0].interval_s)
    windows = [
        window
        for track in tracks
        for window in _windows(track, constants, step, horizon, start_angle)
    ]
    misses = [row for window in windows for row in window.horizontal], [w.vertical for w in windows]
    start, *parts = np.column_stack([_smooth(misses[i], step, position_noise[i]) for i in (0, 1)])
    scales = [max(_least_scale(row, step, stated[:, i]) for row in misses[i]) for i in (0, 1)]
    return Reach(
        dict(zip(PARTS, parts, strict=True)),
        max(window.angle_miss for window in windows),
        float(start.max()),
        np.array(scales),
    )


@dataclass(frozen=True)
class _Step:
    """(position, speed) on one axis becomes `carried` @ that + `pushed` × w."""

    carried: Array
    pushed: Array

    @classmethod
    def of(cls, drag: float, interval_s: float) -> "_Step":
        pushes = np.outer([0.0, 1.0], np.ones(INTERVALS))
        coasted, pushed = np.transpose(response.coast(np.array([1.0, 0]), pushes, drag, interval_s))
        return cls(np.column_stack([[1.0, 0.0], coasted]), pushed)

    def path(self, speeds: Array, drives: Array) -> Array:
        """Rows of positions and then speeds, for n starting `speeds` and `drives` (K, 2, n)."""
        states = [np.stack([np.zeros_like(speeds), speeds])]
        for drive in drives:
            states.append(self.carried @ states[-1] + drive)
        return np.transpose(states, (2, 1, 0)).reshape(len(speeds), -1)

    def effects(self, steps: int) -> list[Array]:
        """G, by part: the start's speed, and then those of PARTS."""
        start = self.path(np.ones(1), np.zeros((steps, 2, 1)))
        wind = self.path(np.zeros(steps), self.pushed[:, None] * np.eye(steps)[:, None])
        position, speed = np.split(np.eye(2 * (steps + 1)), 2)
        bias = [part.sum(axis=0, keepdims=True) for part in (position, speed)]
        return [part.T for part in (start, wind, bias[0], position, bias[1], speed)]


def _windows(
    track: Track, constants: Constants, step: _Step, horizon: int, start_angle: float
) -> Iterator[_Window]:
    starts, axes = track.starts(), track.position.shape[1]
    samples = [*starts, starts[-1] + INTERVALS]
    measured = np.hstack([track.position, track.velocity, track.tilt])[samples]
    own = track.prediction_error is not None
    if track.prediction_error is not None:
        measured += track.prediction_error[: len(samples)]
        start = np.clip(track.tilt[:1], -start_angle, start_angle)
        track = replace(track, tilt=np.vstack([start, track.tilt[1:]]))
    drives, tilts = _driven(track, constants)
    position, speed, tilt = np.split(measured, [axes, 2 * axes], axis=1)
    for first in range(0, len(starts), horizon):
        rows = slice(first, first + horizon + 1)
        # Only a flight of ours starts in a hover, with its positions counted from there.
        origin, initial = (
            (0, np.zeros(axes)) if own and not first else (position[first], speed[first])
        )
        missed = np.vstack([position[rows] - origin, speed[rows]]).T
        missed -= step.path(initial, drives[first : first + horizon])
        yield _Window(missed[:-1], missed[-1], float(np.abs(tilt[rows] - tilts[rows]).max()))


def _driven(track: Track, constants: Constants) -> tuple[Array, Array]:
    """From the commands alone: each step's travel and speed from rest, and each sample's tilts."""
    drives, tilts = [], []
    for steps in response.cut([track]):
        real, tilt = steps.real[0], response.free_tilts(steps, constants.tilt_lag)
        push = response.pushes(steps, (tilt[:, 1:] + tilt[:, :-1]) / 2, constants)
        ends = response.coast(np.zeros((len(steps), 3)), push, constants.drag, steps.interval_s)
        drives.append(np.stack(ends, axis=1)[:, :, real])
        tilts.append(tilt[:, [0, -1]][:, :, real[:2]])
    both = np.concatenate(tilts)
    return np.concatenate(drives), np.vstack([both[:, 0], both[-1, 1]])


def _smooth(misses: Sequence[Array], step: _Step, position_noise: float) -> Array:
    """How far the start's speed and each of PARTS reach."""
    by_size = defaultdict(list)
    for row in misses:
        by_size[len(row)].append(row)
    groups = [(step.effects(size // 2 - 1), np.transpose(rows)) for size, rows in by_size.items()]

    def covariance(effects: list[Array], spreads: Array) -> Array:
        scaled = np.hstack([g * spread for g, spread in zip(effects, spreads, strict=True)])
        return np.asarray(scaled @ scaled.T)

    def surprise(logarithms: Array) -> float:
        total = 0.0
        for effects, rows in groups:
            matrix = covariance(effects, np.r_[START_SPREAD_M_S, np.exp(logarithms)])
            total += rows.shape[1] * np.linalg.slogdet(matrix)[1]
            total += np.trace(np.linalg.solve(matrix, rows @ rows.T))
        return total / len(misses)

    bounds = np.tile(np.log(SPREAD_LIMITS), (len(PARTS), 1))
    fitted = np.exp(minimize(surprise, np.log(FIRST_SPREADS), bounds=bounds).x)
    granted = np.where(np.array(PARTS) == "position_noise", position_noise / GRANTED_REACH, 0.0)
    spreads = np.r_[START_SPREAD_M_S, np.maximum(fitted, granted)]
    # The likeliest values are smaller than the true ones, which the spreads still show.
    largest = np.r_[0.0, UNIFORM_REACH * fitted]
    for effects, rows in groups:
        weights = np.linalg.solve(covariance(effects, spreads), rows)
        values = [s**2 * np.abs(g.T @ weights).max() for g, s in zip(effects, spreads, strict=True)]
        largest = np.maximum(largest, values)
    return np.asarray(largest)


def _least_scale(missed: Array, step: _Step, stated: Array) -> float:
    """A linear program, in each part's unit coordinates and the scale."""
    effects = step.effects(len(missed) // 2 - 1)
    scaled = np.repeat(
        [name in SCALED for name in ("start", *PARTS)], [g.shape[1] for g in effects]
    )
    matrix = np.hstack([g * width for g, width in zip(effects, stated, strict=True)])
    within = np.eye(len(scaled))[scaled]
    found = linprog(
        np.eye(1, len(scaled) + 1, len(scaled))[0],
        np.c_[np.r_[within, -within], -np.ones(2 * len(within))],
        np.zeros(2 * len(within)),
        np.c_[matrix, np.zeros(len(matrix))],
        missed,
        [(None, None) if free else (-1, 1) for free in (*scaled, True)],
    )
    return float(found.fun) if found.success else np.inf
