"""How far one axis can be from its nominal path, for every disturbance and every constant.

The loop is linear, so its error is a sum of two responses:

- To the gusts, the sensors, the start and the onboard moves. Its largest size is the sum of the
  absolute impulse responses, which is the same at every step: the `reach`.
- To the nominal path, which a vehicle with other constants follows badly: the `Drift`.

Both are found at each node of a grid of the constants. Between the nodes, the true signals are the
multilinear blend of the nodes' own, plus a remainder ε. With M the loop's matrix and X its state,

    ε⁺ = M ε + (M − blend of M) (blend of X) − covariance of M and X over the cell's corners.

Both terms are of second order in the cell's size, and the small-gain theorem bounds ε from them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro.arrays import Array
from uaro.route.axis import OMEGA, STATES, F, P, S, U, V, W
from uaro.route.tube import Loop

# The signals are the four states, with the position as it is measured; the input; and f + s.
PUSH = 5
SIGNALS = 6
FELT = [V, F, U]  # those that a constant multiplies, and that differ from node to node
PLANT = slice(3)  # the rows that a constant enters
BLOCK = 128  # steps that are kept in memory at once
TAIL = 2e-3  # of a reach: what is left of the responses is then bounded, and not summed
LONGEST_MEMORY = 32 * BLOCK  # A loop that has not forgotten by then is not shown stable.
FORGOTTEN = 0.05  # of a gust's largest effect on the position
ROUNDING = 1e-6  # far more than the rounding of a stable loop
# Nodes for the lag, the drag and the scale. The first grid that leaves FINE_ENOUGH is taken.
GRIDS = (9, 4, 6), (18, 4, 14)
FINE_ENOUGH = 0.02
NARROW = 1.05  # A range whose ends are nearer than this ratio has no nodes between them.
_NODES = (0, 1, 2)


@dataclass(frozen=True, eq=False)
class Drift:
    """Where a level axis has two directions, they are along the present leg and across it."""

    boxes: Array  # of the position less the nominal, by sample, side and direction
    inputs: Array  # by step: the least and the most; for a level axis, of its size
    final_speed: float
    peaks: Array  # of each signal's size at each node, with the nominal's own
    changes: list[Array]  # for each constant, likewise of the change from node to node


@dataclass(frozen=True, eq=False)
class Widths:
    """What is added to a `Drift`, in any direction. Infinite if the loop is not shown stable."""

    measured_m: float
    true_m: float  # between the samples too
    speed_m_s: float
    input: float
    early: Array  # by step, what the start adds to the position's width and to the input's
    remainder: float  # the largest share of these that a finer grid would save


class Enclosure:
    """`counts` are the nodes for the lag, the drag and the scale."""

    reach: Array  # by node and signal
    _peaks: Array

    def __init__(self, loop: Loop, counts: tuple[int, int, int]) -> None:
        self.loop, self.counts, axis = loop, counts, loop.axis
        self._grid = axis.grid(*counts)
        self._plants = plants = axis.step(*self._grid)
        feedback, correction = np.array(loop.feedback), np.array(loop.correction)
        # The loop's state is the error, and then its estimate before the measurement.
        heard = np.pad(correction, ((0, 0), (0, STATES - 2)))
        reading = np.hstack([heard, np.eye(STATES) - heard])
        expected = axis.nominal[:, :STATES] + np.outer(axis.nominal[:, U], feedback)
        by_estimate = np.concatenate(
            [plants[..., U, None] * feedback, np.broadcast_to(expected, (*counts, STATES, STATES))],
            -2,
        )
        self._closed = by_estimate @ reading
        self._closed[..., :STATES, :STATES] += plants[..., :STATES]
        own = np.eye(STATES, 2 * STATES)
        self._signals = np.vstack([own, feedback @ reading, own[F] + own[S]])
        self._mismatch = _in_loop((plants - axis.nominal)[..., FELT])
        noise = np.array([axis.noise_m, axis.noise_m_s])
        columns = (
            _in_loop(plants[..., [W, OMEGA]] * [axis.gust, axis.slow_wind]),
            by_estimate @ correction * noise,
            self._mismatch * loop.move[1:],
        )
        direct = np.r_[loop.move[:3], 0.0, loop.move[3], loop.move[2]]
        direct[P] += axis.noise_m
        direct[U] += np.abs(feedback @ correction) @ noise
        with np.errstate(all="ignore"):
            self._sum_responses(np.concatenate(columns, -1), starts_of(loop))
        self.reach, self._peaks = (
            _or_infinite(part) + direct for part in (self.reach, self._peaks)
        )

    @classmethod
    def fine(cls, loop: Loop) -> "Enclosure":
        ranges = loop.axis.lag_s, loop.axis.drag, loop.axis.scale
        for grid in GRIDS:
            lags, drags, scales = (
                n if b > NARROW * a else 2 for n, (a, b) in zip(grid, ranges, strict=True)
            )
            made = cls(loop, (lags, drags, scales))
            if made.hovering().remainder <= FINE_ENOUGH:
                break
        return made

    def hovering(self) -> Widths:
        return self.widths(self.drift(np.zeros((2, STATES, 1)), np.zeros((1, 1)), None))

    def _sum_responses(self, repeated: Array, starts: Array) -> None:
        """Sets `reach`, which holds once the start is forgotten, and `early`, by which that is
        passed until then. Also `_peaks` over all steps, their `_changes` from node to node, and the
        `_gains` from a unit push on each row of the plant."""
        count, size = repeated.shape[-1], self._closed.shape[-1]
        once, rest = slice(count, count + starts.shape[1]), np.c_[starts, np.eye(size)]
        columns = np.concatenate([repeated, np.tile(rest, (*self.counts, 1, 1))], -1)
        # Of the nodes themselves, and then of their changes along each constant.
        sums: list[Any] = [0.0] * 4
        peaks: list[Any] = [0.0] * 4
        from_states: Any = 0.0
        by_step, gusted = [], []
        for done in range(1, LONGEST_MEMORY + 1):
            responses = self._signals @ columns
            columns = self._closed @ columns
            from_states = from_states + np.abs(responses[..., once.stop :])
            own = responses[..., : once.stop]
            for i, part in enumerate([own, *(np.diff(own, axis=j) for j in range(3))]):
                sizes = np.abs(part)
                now = sums[i] + sizes[..., once] @ np.ones(starts.shape[1])
                peaks[i] = np.maximum(peaks[i], now)
                sums[i] = sums[i] + sizes[..., :count] @ np.ones(count)
                if not i:
                    by_step.append(now[..., [P, U]].max(axis=_NODES))
                    gusted.append(np.abs(responses[..., P, once.stop + V]).max())
            if done % BLOCK == 0:
                tails = _tails(from_states, columns, size)
                tail = tails[..., : once.stop].sum(axis=-1)
                has_diverged = not (np.abs(columns) < 1 / ROUNDING).all()
                if has_diverged or (tail <= TAIL * sums[0].max(axis=_NODES) + ROUNDING).all():
                    break
        self.reach = sums[0] + tail
        self.early = np.maximum(
            np.nan_to_num(by_step - self.reach[..., [P, U]].max(axis=_NODES)), 0
        )
        self.memory_steps = int(np.flatnonzero(~(np.array(gusted) < FORGOTTEN * max(gusted)))[-1])
        self._peaks = np.maximum(peaks[0], self.reach)
        self._changes = [
            np.maximum(peaks[1 + j], sums[1 + j] + 2 * _larger_neighbour(tail, j)) for j in _NODES
        ]
        self._gains = (from_states + tails[..., once.stop :])[..., PLANT]

    def drift(self, states: Array, inputs: Array, bearings: Array | None) -> Drift:
        """Along nominal `states` and `inputs`. A level axis has a bearing for each sample."""
        count, directions = len(states), states.shape[2]
        nominal = np.concatenate(
            [states, np.pad(inputs, ((0, 1), (0, 0)))[:, None], states[:, [F]]], 1
        )
        closed, mismatch = (
            part.reshape(-1, *part.shape[3:]) for part in (self._closed, self._mismatch)
        )
        boxes, ranges = np.empty((count, 2, directions)), np.empty((count, 2))
        state = np.zeros((len(closed), closed.shape[1], directions))
        peaks: list[Any] = [0.0] * 4
        for first in range(0, count, BLOCK):
            own = slice(first, first + BLOCK)
            # By sample, direction, node and signal.
            errors = np.einsum(
                "nij,kjd->knid", mismatch, nominal[own][:, FELT], optimize=True
            ).copy()
            for pushed in errors:
                after = closed @ state + pushed
                pushed[:], state = state, after
            signals = np.tensordot(self._signals, errors, (1, 2)).transpose(3, 1, 0, 2)
            places = signals[:, :, P]
            if bearings is not None:
                cos, sin = bearings[own].T[..., None]
                places = np.array(
                    [cos * places[0] + sin * places[1], cos * places[1] - sin * places[0]]
                )
            boxes[own] = np.transpose([places.min(axis=2), places.max(axis=2)], (2, 0, 1))
            signals = signals + nominal[own].transpose(2, 0, 1)[..., None]
            squares = (signals**2).sum(axis=0)
            demands = signals[0, :, U] if bearings is None else np.sqrt(squares[:, U])
            ranges[own] = np.c_[demands.min(axis=1), demands.max(axis=1)]
            peaks[0] = np.maximum(peaks[0], squares.max(axis=0).reshape(SIGNALS, *self.counts))
            felt = signals[:, :, FELT].reshape(*signals.shape[:2], len(FELT), *self.counts)
            for j in range(3):
                changes = (np.diff(felt, axis=3 + j) ** 2).sum(axis=0).max(axis=0)
                peaks[1 + j] = np.maximum(peaks[1 + j], changes)
        most, *changed = (np.moveaxis(np.sqrt(part), 0, -1) for part in peaks)
        return Drift(boxes, ranges[:-1], math.sqrt(squares[-1, V].max()), most, changed)

    def widths(self, drift: Drift) -> Widths:
        axis = self.loop.axis
        sizes = self._peaks + drift.peaks
        remainder = self._remainder(sizes, drift)
        reach = (_cell_max(self.reach) + remainder).max(axis=_NODES) + ROUNDING
        most = (_cell_max(sizes) + remainder).max(axis=_NODES)
        # Within a step f and s each move one way, and a path stays within h²/8 × its acceleration
        # of its chord.
        h, drag = axis.step_s, axis.drag[1]
        wind_change = (most[S] + axis.slow_wind) * h / axis.slow_wind_s
        acceleration = (most[PUSH] + wind_change + axis.gust + drag * most[V]) / (1 - drag * h)
        # The true position's width has the sensor's whole error on top of the measured one's. So
        # a flight that is measured inside its sleeve has kept its promise, whatever the air did.
        true_m = reach[P] + axis.error_m + h**2 / 8 * acceleration
        if not np.isfinite([true_m, *reach]).all():
            return Widths(math.inf, math.inf, math.inf, math.inf, self.early, 1.0)
        saved = (1 - self.reach.max(axis=_NODES) / reach)[[P, U]].max()
        speed_m_s = (_cell_max(self._peaks) + remainder)[..., V].max() + ROUNDING
        widths = float(reach[P]), float(true_m), float(speed_m_s), float(reach[U])
        return Widths(*widths, self.early, float(saved))

    def _remainder(self, sizes: Array, drift: Drift) -> Array:
        """ε, by cell and signal. Each entry of a step is monotone in each constant, so it is at its
        extremes at a cell's corners."""
        axis, plants = self.loop.axis, self._plants[..., PLANT, :]
        highest, gains = _cell_max(plants), _cell_max(self._gains)
        spread = (highest + _cell_max(-plants))[..., FELT]
        feeding = gains[..., FELT, :] @ spread
        if (
            not (np.isfinite(feeding).all() and np.isfinite(sizes).all())
            or np.abs(np.linalg.eigvals(feeding)).max() >= 1
        ):
            return np.full((*highest.shape[:3], SIGNALS), np.inf)
        # An entry is a mean of exp(−t drag) and exp(−t / lag) over times up to h, so its second
        # derivative is at most h² times itself. The input's column is scale × (a constant − f's).
        lags_s, drags, _ = self._grid
        by_lag = np.zeros_like(highest)
        by_lag[..., F], by_lag[..., U] = highest[..., F], axis.scale[1] * highest[..., F]
        lag_sides, drag_sides = (_sides(1 / lags_s, 0), _sides(drags, 0))
        bends = (
            axis.step_s**2
            / 8
            * (
                lag_sides[..., None, None] ** 2 * by_lag
                + drag_sides[..., None, None] ** 2 * highest
            )
        )
        felt = np.zeros((*highest.shape[:3], OMEGA + 1))
        felt[..., V : U + 1], felt[..., W], felt[..., OMEGA] = (
            _cell_max(sizes)[..., V : U + 1],
            axis.gust,
            axis.slow_wind,
        )
        defect = bends @ felt[..., None]
        for j in range(3):
            others = [i for i in range(3) if i != j]
            changes = _cell_max(self._changes[j][..., FELT] + drift.changes[j], others)
            defect += (
                _cell_max(np.abs(np.diff(plants[..., FELT], axis=j)), others)
                @ changes[..., None]
                / 4
            )
        fed = np.linalg.solve(np.eye(len(FELT)) - feeding, gains[..., FELT, :] @ defect)
        return np.asarray(gains @ (defect + spread @ fed))[..., 0]


def _or_infinite(values: Array) -> Array:
    return np.where(np.isnan(values), np.inf, values)


def _in_loop(columns: Array) -> Array:
    """Pushes on the plant, as pushes on the loop."""
    return np.concatenate([columns, np.zeros_like(columns)], axis=-2)


def starts_of(loop: Loop) -> Array:
    """The observer begins on the first measurement, and on the wind that it was told."""
    axis, (place, speed, wind, thrust) = loop.axis, loop.start
    true, believed = np.split(np.eye(2 * STATES), 2)
    both = true + believed
    measured = place * both[P], speed * both[V], axis.noise_m * true[P], axis.noise_m_s * true[V]
    winds = loop.told_wind * (both[S] - both[F]), wind * (true[S] - true[F])
    return np.column_stack([*measured, *winds, thrust * true[F]])


def _tails(from_states: Array, columns: Array, size: int) -> Array:
    """Bounds on all later responses. `columns` have been carried T steps, and end with Mᵀ itself:
    the sum over k ≥ T of |C Mᵏ E| is at most that over k < T of |C Mᵏ|, × (I − |Mᵀ|)⁻¹ |Mᵀ E|."""
    power = np.abs(columns[..., -size:])
    if not np.isfinite(power).all() or np.abs(np.linalg.eigvals(power)).max() >= 1:
        return np.full((*from_states.shape[:-1], columns.shape[-1]), np.inf)
    return np.asarray(from_states @ np.linalg.solve(np.eye(size) - power, np.abs(columns)))


def _larger_neighbour(values: Array, axis: int) -> Array:
    moved = np.moveaxis(values, axis, 0)
    return np.moveaxis(np.maximum(moved[:-1], moved[1:]), 0, axis)


def _cell_max(values: Array, axes: Sequence[int] = _NODES) -> Array:
    for axis in axes:
        values = _larger_neighbour(values, axis)
    return values


def _sides(nodes: Array, axis: int) -> Array:
    return np.abs(np.diff(nodes, axis=axis))
