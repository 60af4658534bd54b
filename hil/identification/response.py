"""The built-in missions' equations, driven by logged commands, over many steps at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.identification.tracks import INTERVALS, Track
from uaro.arrays import Array
from uaro.models.corridor_climb import GRAVITY

LONGEST_MEMORY = 4 * INTERVALS  # of commands before a step
BATCH_STEPS = 10_000


@dataclass(frozen=True)
class Constants:
    tilt_lag: float
    thrust_lag: float
    drag: float
    thrust_scale: float
    unscaled_thrust: float = 0.0  # the scale acts on what is commanded beyond this, m/s²


@dataclass(frozen=True)
class Steps:
    """S stretches of one step each. In a planar log the second axis is not `real`."""

    interval_s: float
    real: NDArray[np.bool_]  # (S, 3)
    travel: Array  # (S, 3) from the first position to the last
    velocity: Array  # (S, INTERVALS + 1, 3)
    tilt: Array  # (S, INTERVALS + 1, 2)
    tilt_command: Array  # (S, INTERVALS, 2)
    thrust_command: Array  # (S, INTERVALS)
    # The commands before the step, oldest first: two tilts and the thrust. Zero before any.
    earlier: Array  # (S, LONGEST_MEMORY, 3)
    remembered: Array  # (S,) how many of those there are
    oldest_tilt: Array  # (S, 2) measured where they begin
    oldest_thrust: Array  # (S,) taken to be its command, except at the track's start
    from_start: NDArray[np.bool_]  # (S,)
    wind: Array  # (S, 3) the steady part, m/s²
    log: NDArray[np.intp]  # (S,)
    time_s: Array  # (S,) of its start

    def __len__(self) -> int:
        return len(self.real)

    def take(self, chosen: NDArray[np.intp] | NDArray[np.bool_]) -> "Steps":
        arrays = {key: value[chosen] for key, value in vars(self).items() if key != "interval_s"}
        return Steps(self.interval_s, **arrays)


def cut(tracks: Sequence[Track], stride: int = INTERVALS) -> Iterator[Steps]:
    """In batches: the steps of a log of hours would fill gigabytes."""
    for track in tracks:
        starts = np.array(track.starts(stride))
        for first in range(0, len(starts), BATCH_STEPS):
            yield Steps(track.interval_s, *_cut(track, starts[first : first + BATCH_STEPS]))


def joined(batches: Sequence[Steps]) -> Steps:
    names = [name for name in vars(batches[0]) if name != "interval_s"]
    arrays = {name: np.concatenate([getattr(steps, name) for steps in batches]) for name in names}
    return Steps(batches[0].interval_s, **arrays)


def _cut(track: Track, starts: NDArray[np.intp]) -> tuple[NDArray[Any], ...]:
    planar = track.tilt.shape[1] == 1

    def spatial(values: Array) -> Array:
        return np.insert(values, 1, 0.0, axis=1) if planar else values

    points = starts[:, None] + np.arange(INTERVALS + 1)
    position = spatial(track.position)
    commands = np.column_stack([spatial(track.tilt_command), track.thrust_command])
    padded = np.vstack([np.zeros((LONGEST_MEMORY, 3)), commands])
    wind = np.zeros(0) if track.wind is None else track.wind
    oldest = np.maximum(starts - LONGEST_MEMORY, 0)
    return (
        np.tile([True, not planar, True], (len(starts), 1)),
        position[points[:, -1]] - position[starts],
        spatial(track.velocity)[points],
        spatial(track.tilt)[points],
        spatial(track.tilt_command)[points[:, :-1]],
        track.thrust_command[points[:, :-1]],
        padded[starts[:, None] + np.arange(LONGEST_MEMORY)],
        starts - oldest,
        spatial(track.tilt)[oldest],
        np.where(oldest == 0, track.start_thrust, track.thrust_command[oldest]),
        oldest == 0,
        np.tile(np.pad(wind, (0, 3 - len(wind))), (len(starts), 1)),
        np.full(len(starts), track.log),
        track.start_s + track.interval_s * starts,
    )


def lagged(start: Array, commands: Array, lag: float) -> tuple[Array, Array]:
    """A first-order lag of `lag` intervals: its values on the grid, and its means between."""
    decay = np.exp(-1 / lag)
    points = [start]
    for command in np.moveaxis(commands, 1, 0):
        points.append(command + decay * (points[-1] - command))
    values = np.stack(points, axis=1)
    return values, commands - lag * np.diff(values, axis=1)


def free_tilts(steps: Steps, tilt_lag: float) -> Array:
    """The tilts from the commands alone, without starting each step at its measured tilt."""
    lag = tilt_lag / steps.interval_s
    weights, fading = _memory(steps, lag)
    start = weights @ steps.earlier[:, :, :2] + fading[:, None] * steps.oldest_tilt
    return lagged(start, steps.tilt_command, lag)[0]


def _mean_thrusts(steps: Steps, constants: Constants) -> Array:
    """No sensor measures the thrust alone, so it follows from the commands so far."""
    lag, scale = constants.thrust_lag / steps.interval_s, constants.thrust_scale
    weights, fading = _memory(steps, lag)
    offset = (1 - scale) * constants.unscaled_thrust
    start = scale * (steps.earlier[:, :, 2] @ weights) + (1 - fading) * offset
    oldest = steps.oldest_thrust
    start += fading * np.where(steps.from_start, oldest, scale * oldest + offset)
    return lagged(start, scale * steps.thrust_command + offset, lag)[1]


def _memory(steps: Steps, lag: float) -> tuple[Array, Array]:
    """What a lag keeps of each earlier command, and of its value before them."""
    decay = np.exp(-1 / lag)
    return (1 - decay) * decay ** np.arange(LONGEST_MEMORY)[::-1], decay**steps.remembered


def pushes(steps: Steps, tilt: Array, constants: Constants) -> Array:
    """The acceleration from thrust, gravity and the steady wind, along the three axes."""
    thrust = _mean_thrusts(steps, constants)
    slopes = np.concatenate([np.tan(tilt), np.ones_like(tilt[..., :1])], axis=-1)
    along = slopes / np.linalg.norm(slopes, axis=-1, keepdims=True)
    return np.asarray(thrust[..., None] * along - [0.0, 0.0, GRAVITY] + steps.wind[:, None])


@dataclass(frozen=True)
class Misses:
    """How far each step ends from the model's prediction, made at its start with no disturbance."""

    position: Array  # (S, 3)
    velocity: Array  # (S, 3)
    tilt: Array  # (S, 2)
    mean_tilt: Array  # (S, 2) over the step
    position_per_w: float
    velocity_per_w: float


def misses(steps: Steps, constants: Constants) -> Misses:
    lag = constants.tilt_lag / steps.interval_s
    tilt, mean_tilt = lagged(steps.tilt[:, 0], steps.tilt_command, lag)
    push = pushes(steps, mean_tilt, constants)
    travel, velocity = coast(steps.velocity[:, 0], push, constants.drag, steps.interval_s)
    per_w = coast(np.zeros(1), np.ones((1, INTERVALS)), constants.drag, steps.interval_s)
    return Misses(
        steps.travel - travel,
        steps.velocity[:, -1] - velocity,
        steps.tilt[:, -1] - tilt[:, -1],
        (steps.tilt - tilt)[:, 1:].mean(axis=1),
        per_w[0].item(),
        per_w[1].item(),
    )


def coast(velocity: Array, push: Array, drag: float, interval_s: float) -> tuple[Array, Array]:
    """The distance covered and the final velocity."""
    travel, half = np.zeros_like(velocity), drag * interval_s / 2
    for acceleration in np.moveaxis(push, 1, 0):
        following = (velocity * (1 - half) + acceleration * interval_s) / (1 + half)
        travel = travel + (velocity + following) * interval_s / 2
        velocity = following
    return travel, velocity
