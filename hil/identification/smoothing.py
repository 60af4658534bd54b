"""Gusts and the estimate's error, told apart: a gust moves the vehicle, and an error does not.

With the constants fixed, the commands give the angles and the thrust, and each axis is linear:

    measured positions and speeds − those that the commands give = G (start, w, bias, noise)

The spread of each part is found by maximum likelihood, and then its likeliest values. These explain
every measurement exactly, so the onboard monitor finds nothing wrong with sets that hold them.
Where w is clearly correlated from step to step, a part of it is taken for a slow wind.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog, minimize

from hil.identification import response, slow_wind
from hil.identification.response import Constants
from hil.identification.tracks import INTERVALS, Track
from uaro.arrays import Array

PARTS = ("wind", "position_bias", "position_noise", "speed_bias", "speed_noise")
SLOW = ("slow_wind", "slow_wind_s")
SCALED = ("wind", "speed_noise")
FIRST_SPREADS = (0.3, 0.02, 0.02, 0.05, 0.05)
SPREAD_LIMITS = (2e-3, 50.0)
FIRST_SLOW_WIND = (0.3, 2.0)  # its spread, and its time constant in s
SLOW_LAGS_S = (1.0, 20.0)
CLEARLY_SLOW = 14.0  # twice the log of the likelihood ratio: chance gives it once in a thousand
START_SPREAD_M_S = 0.1  # of the true speed, about the hover that a flight starts in
UNIFORM_REACH = np.sqrt(3)  # in standard deviations
GRANTED_REACH = 4.0  # likewise: so many that the likeliest noise stays within what is granted


@dataclass(frozen=True)
class Reach:
    """The half-widths that the tracks need, with no margin."""

    parts: dict[str, Array]  # for each of PARTS and SLOW: horizontal and vertical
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
    `stated` has the mission's values for those two: the start's speed, PARTS and SLOW."""
    step = _Step.of(constants.drag, tracks[0].interval_s)
    windows = [
        window
        for track in tracks
        for window in _windows(track, constants, step, horizon, start_angle)
    ]
    misses = [row for window in windows for row in window.horizontal], [w.vertical for w in windows]
    start, *parts = np.column_stack(
        [_smooth(misses[i], step, position_noise[i], bool(stated[-2, i])) for i in (0, 1)]
    )
    scales = [max(_least_scale(row, step, stated[:, i]) for row in misses[i]) for i in (0, 1)]
    return Reach(
        dict(zip((*PARTS, *SLOW), parts, strict=True)),
        max(window.angle_miss for window in windows),
        float(start.max()),
        np.array(scales),
    )


@dataclass(frozen=True)
class _Step:
    """(position, speed) on one axis becomes `carried` @ that + `pushed` × w."""

    carried: Array
    pushed: Array
    seconds: float

    @classmethod
    def of(cls, drag: float, interval_s: float) -> "_Step":
        pushes = np.outer([0.0, 1.0], np.ones(INTERVALS))
        coasted, pushed = np.transpose(response.coast(np.array([1.0, 0]), pushes, drag, interval_s))
        return cls(np.column_stack([[1.0, 0.0], coasted]), pushed, INTERVALS * interval_s)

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


class _Spreads:
    """The likeliest of each part. A slow wind's spread and time constant come last, if any."""

    def __init__(self, misses: Sequence[Array], step: _Step, slow: bool) -> None:
        by_size = defaultdict(list)
        for row in misses:
            by_size[len(row)].append(row)
        self._groups = [
            (step.effects(n // 2 - 1), np.transpose(rows)) for n, rows in by_size.items()
        ]
        self._step_s = step.seconds
        first = [*FIRST_SPREADS, *FIRST_SLOW_WIND * slow]
        limits = [*[SPREAD_LIMITS] * (len(PARTS) + 1), np.maximum(SLOW_LAGS_S, step.seconds)]
        found = minimize(
            lambda logarithms: self._surprise(np.exp(logarithms)) / len(misses),
            np.log(first),
            bounds=np.log(np.array(limits[: len(first)])),
        )
        self.values, self.surprise = np.exp(found.x), float(found.fun) * len(misses)

    def _scaled(self, values: Array) -> Iterator[tuple[list[Array], Array]]:
        """For each length of window: the effects of parts of variance 1, and the misses."""
        spreads = np.r_[START_SPREAD_M_S, values[: len(PARTS) + 1]]
        for effects, rows in self._groups:
            if len(values) > len(PARTS):
                root = slow_wind.correlation(effects[1].shape[1], values[-1] / self._step_s)
                effects = [*effects, effects[1] @ root]
            yield [g * spread for g, spread in zip(effects, spreads, strict=True)], rows

    def _surprise(self, values: Array) -> float:
        total = 0.0
        for effects, rows in self._scaled(values):
            matrix = np.hstack(effects) @ np.hstack(effects).T
            total += rows.shape[1] * np.linalg.slogdet(matrix)[1]
            total += np.trace(np.linalg.solve(matrix, rows @ rows.T))
        return total

    def likeliest(self, values: Array) -> Iterator[list[Array]]:
        """For each length of window: each part's values under these spreads, a window a column."""
        spreads = np.r_[START_SPREAD_M_S, values[: len(PARTS) + 1]]
        for effects, rows in self._scaled(values):
            weights = np.linalg.solve(np.hstack(effects) @ np.hstack(effects).T, rows)
            parts = [spread * g.T @ weights for g, spread in zip(effects, spreads, strict=True)]
            if len(values) > len(PARTS):
                parts[-1] = (
                    slow_wind.correlation(len(parts[1]), values[-1] / self._step_s) @ parts[-1]
                )
            yield parts


def _smooth(misses: Sequence[Array], step: _Step, position_noise: float, slow: bool) -> Array:
    """How far the start's speed, each of PARTS and a slow wind reach, and its time constant. It has
    one if `slow` says so, or if the misses do."""
    plain, lasting = _Spreads(misses, step, slow=False), _Spreads(misses, step, slow=True)
    lasts_long = lasting.values[-1] > 1.01 * SLOW_LAGS_S[0]  # at its limit, it is a quick gust
    slow = slow or (lasts_long and plain.surprise - lasting.surprise > CLEARLY_SLOW)
    fitted = lasting if slow else plain
    spreads, granted = fitted.values.copy(), PARTS.index("position_noise")
    spreads[granted] = max(spreads[granted], position_noise / GRANTED_REACH)
    found = list(fitted.likeliest(spreads))
    # The likeliest values are smaller than the true ones, which the spreads still show.
    least = np.r_[0.0, UNIFORM_REACH * fitted.values[: len(PARTS) + 1]]
    largest = np.max([least, *([np.abs(part).max() for part in parts] for parts in found)], axis=0)
    if not slow:
        return np.asarray(np.r_[largest, 0.0, np.nan])
    gusts = [window for parts in found for window in (parts[1] + parts[-1]).T]
    largest[1], lasts = slow_wind.split(gusts, step.seconds, spreads[-1], least[1])
    return np.asarray(np.r_[largest[:-1], max(lasts, least[-1]), spreads[-1]])


def _least_scale(missed: Array, step: _Step, stated: Array) -> float:
    """A linear program, in each part's unit coordinates and the scale."""
    *widths, lag_s = stated
    effects = step.effects(steps := len(missed) // 2 - 1)
    effects.append(effects[1] @ slow_wind.response(steps, max(lag_s / step.seconds, 1.0)))
    scaled = np.repeat(
        [name in SCALED for name in ("start", *PARTS, SLOW[0])], [g.shape[1] for g in effects]
    )
    matrix = np.hstack([g * width for g, width in zip(effects, widths, strict=True)])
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
