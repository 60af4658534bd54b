"""From a line of corners to nominal inputs that fly it, and end at rest.

The speed along the line is the fastest that a pass forward and a pass backward allow. The path is
then smoothed in time, which rounds its corners, and the model is inverted for the inputs.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, Indices
from uaro.models.route import check_duration
from uaro.route.axis import Axis, F, P, U, V
from uaro.route.course import Course
from uaro.route.tube import LEVEL, UP

MOST_ACCELERATION = 2.0, 1.0  # m/s², level and vertical: gentle enough for a camera
SMOOTHING_S = 1.2
TURN_S = SMOOTHING_S / 5  # A corner changes the velocity by this much of the acceleration.
SETTLING_S = 0.5  # at the end
NODE_M, FEWEST_NODES = 0.5, 4
# Of the input's room. A top speed must be reached in good time, and a push must outrun the lag.
CRUISE_SHARE, ONSET_SHARE = 0.96, 0.75


@dataclass(frozen=True, eq=False)
class Line:
    """A course's waypoints, shifted to clear its obstacles, with more corners between them."""

    corners: Array
    waypoints: Indices  # which corner each is

    @property
    def legs(self) -> Indices:
        """Of each side."""
        sides = np.arange(len(self.corners) - 1)
        return np.asarray(np.searchsorted(self.waypoints, sides, "right") - 1)


@dataclass(frozen=True, eq=False)
class Pace:
    """By side of the line. `push` is what the input's room gives the weakest vehicle."""

    most_speed_m_s: Array
    most_acceleration: Array
    push: Array
    drag: float

    @functools.cached_property
    def speed_m_s(self) -> Array:
        return np.minimum(self.most_speed_m_s, CRUISE_SHARE * self.push / self.drag)

    @functools.cached_property
    def acceleration(self) -> Array:
        return np.minimum(self.most_acceleration, ONSET_SHARE * self.push)

    @classmethod
    def fastest(
        cls, line: Line, course: Course, axes: tuple[Axis, Axis], room: Array, climb_m_s: float
    ) -> "Pace":
        """`room` is what the feedback leaves of the level input and of the vertical one."""
        ways = np.diff(line.corners, axis=0)
        parts = np.c_[np.hypot(*ways[:, LEVEL].T), np.abs(ways[:, UP])]
        parts[~parts.any(axis=1), 0] = 1.0
        shares = np.maximum(parts / np.hypot(*parts.T)[:, None], 1e-9)
        push = (room * [axis.scale[0] for axis in axes] / shares).min(axis=1)
        drag = max(axes[0].drag[1], 1e-9)
        asked = np.array([item.speed_m_s for item in course.waypoints[1:]])[line.legs]
        speed_m_s = np.minimum(asked, climb_m_s / shares[:, 1])
        return cls(speed_m_s, (MOST_ACCELERATION / shares).min(axis=1), push, drag)

    def slowed(self, speed: Array, acceleration: Array, push: Array) -> "Pace":
        """By these factors."""
        slower = self.speed_m_s * speed, self.acceleration * acceleration
        return Pace(*slower, self.push * push, self.drag)


@dataclass(frozen=True, eq=False)
class Paced:
    inputs: Array
    passes: Indices
    sides: Indices  # of each step


def paced(line: Line, pace: Pace, course: Course, axes: tuple[Axis, Axis], wait_s: float) -> Paced:
    """It first hovers for `wait_s`."""
    h = axes[0].step_s
    holds_s = np.zeros(len(line.corners))
    # The smoothing would take its own length off a hold.
    holds_s[line.waypoints] = [w.hold_s and w.hold_s + SMOOTHING_S for w in course.waypoints]
    holds_s[0] += wait_s
    along_m, speeds, corner_nodes = _speeds(line, pace, holds_s > 0)
    spans_s = 2 * np.diff(along_m) / np.maximum(speeds[:-1] + speeds[1:], 1e-12)
    waits_s = np.zeros(len(along_m))
    np.add.at(waits_s, corner_nodes, holds_s)
    leaves_s = np.r_[0.0, spans_s.cumsum()] + waits_s.cumsum()
    check_duration(leaves_s[-1] + SMOOTHING_S + SETTLING_S + 5 * h, h)
    times_s = np.arange(math.ceil(leaves_s[-1] / h) + 2) * h
    node = np.clip(np.searchsorted(leaves_s, times_s, "right") - 1, 0, len(spans_s) - 1)
    since_s = np.clip(times_s - leaves_s[node], 0.0, spans_s[node])
    rise = np.diff(speeds)[node] / np.maximum(spans_s[node], 1e-12)
    gone_m = along_m[node] + since_s * (speeds[node] + rise * since_s / 2)
    places = np.array([np.interp(gone_m, along_m[corner_nodes], c) for c in line.corners.T]).T
    window = np.hanning(2 * round(SMOOTHING_S / h / 2) + 1)
    inputs = np.empty((len(places) + len(window), 3))
    for axis, own in zip(axes, (LEVEL, UP), strict=True):
        taps = np.convolve(window / window.sum(), _inverse(axis))
        inputs[:, own] = np.array([np.convolve(d, taps) for d in np.diff(places[:, own].T)]).T
    inputs = np.pad(inputs, ((0, round(SETTLING_S / h)), (0, 0)))
    # The path lags by half of the window, and by one step for the inverse.
    lag = len(window) // 2 + 1
    passed = np.round(leaves_s[corner_nodes] / h).astype(np.intp) + lag
    held = (holds_s > 0) * (len(window) // 2)
    passed = np.maximum.accumulate(np.minimum(passed - held, len(inputs)))
    passed[-1] = len(inputs)
    sides = np.searchsorted(passed[1:-1], np.arange(len(inputs)), "right")
    return Paced(inputs, passed[line.waypoints], np.asarray(sides))


def _speeds(line: Line, pace: Pace, stops: npt.NDArray[np.bool_]) -> tuple[Array, Array, Indices]:
    """The distance and the speed at nodes along the line, and the node of each corner."""
    ways = np.diff(line.corners, axis=0)
    lengths_m = np.linalg.norm(ways, axis=1)
    counts = np.maximum(np.ceil(lengths_m / NODE_M), FEWEST_NODES).astype(np.intp)
    corner_nodes, side = np.r_[0, counts.cumsum()], np.arange(len(ways)).repeat(counts)
    gaps_m = (lengths_m / counts)[side]
    turns = np.linalg.norm(np.diff(ways / np.maximum(lengths_m, 1e-12)[:, None], axis=0), axis=1)
    turning = TURN_S * np.minimum(pace.acceleration[:-1], pace.acceleration[1:])
    most = np.r_[pace.speed_m_s[side], 0.0]
    at_corners = pace.speed_m_s[:-1], pace.speed_m_s[1:], turning / np.maximum(turns, 1e-12)
    most[corner_nodes[1:-1]] = np.min(at_corners, axis=0)
    most[0] = most[corner_nodes[stops]] = 0.0
    speeds, gaps = most.tolist(), gaps_m.tolist()
    changes, pushes = pace.acceleration[side].tolist(), pace.push[side].tolist()
    for i, gap in enumerate(gaps):
        rise = max(min(changes[i], pushes[i] - pace.drag * speeds[i]), 0.0)
        speeds[i + 1] = min(speeds[i + 1], math.sqrt(speeds[i] ** 2 + 2 * rise * gap))
    for i in reversed(range(len(gaps))):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i + 1] ** 2 + 2 * changes[i] * gaps[i]))
    return np.r_[0.0, gaps_m.cumsum()], np.array(speeds), corner_nodes


def _inverse(axis: Axis) -> Array:
    """Taps from a path's differences to inputs. They cancel the model's poles and leave its zeros,
    so the position is a mean of three neighbours on the path."""
    a, b = axis.nominal[:3, :3], axis.nominal[:3, U]
    poles = np.poly([a[V, V], a[F, F]])
    pulse = [(np.linalg.matrix_power(a, k) @ b)[P] for k in range(3)]
    return np.asarray(poles / np.convolve(np.convolve(poles, [1, -1]), pulse)[:3].sum())
