"""A route's observer and feedback for all three directions at once, and where they will lead."""

import numpy as np

from onboard.route.leg_solver import STEPS
from uaro.arrays import Array
from uaro.route.axis import STATES, F, P, S, U, V, W
from uaro.route.tube import Loop, Tube


class Law:
    """States are by kind and direction, and a measurement is the first two kinds. Each direction
    has its own matrices, on the last axis."""

    def __init__(self, tube: Tube) -> None:
        loops = tube.level, tube.level, tube.vertical
        self.steps = np.stack([loop.axis.nominal for loop in loops], axis=-1)
        self.feedback = np.array([loop.feedback for loop in loops]).T
        self.correction = np.stack([loop.correction for loop in loops], axis=-1)
        self.lags_s = np.array([sum(loop.axis.lag_s) / 2 for loop in loops])
        self.drag = sum(tube.level.axis.drag) / 2
        self._forecast = np.stack([_forecast(loop) for loop in loops], axis=-1)

    def first(self, y: Array, wind: Array) -> Array:
        """The estimate before the first measurement: a hover there, leaning against `wind`."""
        return np.array([y[P], y[V], -wind, wind])

    def corrected(self, expected: Array, y: Array) -> Array:
        return np.asarray(expected + (self.correction * (y - expected[:F])).sum(axis=1))

    def advanced(self, z: Array, u: Array) -> Array:
        """`z` may lack the wind."""
        kinds = len(z)
        return np.asarray((self.steps[:kinds, :kinds] * z).sum(axis=1) + self.steps[:kinds, U] * u)

    def forecast(self, error: Array, estimate: Array, push: Array) -> tuple[Array, Array]:
        """The errors of the position and of the input at the next steps, under a lasting `push`.
        `error` is that of the position, speed and thrust, and `estimate` that of z."""
        found = (self._forecast * np.concatenate([error, estimate, push[None]])).sum(axis=2)
        return found[:, 0], found[:, 1]


def _forecast(loop: Loop) -> Array:
    step, feedback, correction = loop.axis.nominal, np.array(loop.feedback), loop.correction
    error, estimate, (push,) = np.split(np.eye(S + STATES + 1), [S, S + STATES])
    rows = []
    for _ in range(STEPS):
        u = feedback @ estimate
        rows.append((error[P], u))
        error = step[:S, :S] @ error + np.outer(step[:S, U], u) + np.outer(step[:S, W], push)
        expected = step[:, :STATES] @ estimate + np.outer(step[:, U], u)
        estimate = expected + correction @ (error[:F] - expected[:F])
    return np.array(rows)
