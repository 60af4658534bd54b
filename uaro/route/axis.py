"""One axis of a multirotor, written in its thrust vector, so that it is linear at any heading:

    ṗ = v      v̇ = f − drag v + s + w      ḟ = (scale u − f) / lag      ṡ = (ω − s) / τ

u is the commanded thrust less gravity, w the gust and s the slow wind. North and east share one
`Axis`, and its widths are the radii of discs. So one axis bounds every level direction.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array

# A step is a matrix whose rows are the first four of these, and whose columns are all.
P, V, F, S, U, W, OMEGA = range(7)
STATES = 4
SERIES_TERMS = 14  # exact to rounding, for a matrix whose norm is under a quarter

Range = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    step_s: float
    lag_s: Range
    drag: Range  # 1/s
    scale: Range
    gust: float  # m/s²
    slow_wind: float  # m/s²
    slow_wind_s: float
    bias_m: float
    noise_m: float
    noise_m_s: float

    @property
    def error_m(self) -> float:
        """How far a measured position may be from the true one."""
        return self.bias_m + self.noise_m

    @functools.cached_property
    def nominal(self) -> Array:
        """The step at the middle of the constants."""
        return self.step(*(sum(ends) / 2 for ends in (self.lag_s, self.drag, self.scale)))

    def step(self, lag_s: npt.ArrayLike, drag: npt.ArrayLike, scale: npt.ArrayLike) -> Array:
        """Exact, with u, w and ω held. The constants may be arrays, whose axes then come first."""
        lags, drags, scales = np.broadcast_arrays(lag_s, drag, scale)
        rates = np.zeros((*lags.shape, OMEGA + 1, OMEGA + 1))
        rates[..., P, V] = rates[..., V, F] = rates[..., V, S] = rates[..., V, W] = 1.0
        rates[..., V, V], rates[..., F, F], rates[..., F, U] = -drags, -1 / lags, scales / lags
        rates[..., S, S], rates[..., S, OMEGA] = -1 / self.slow_wind_s, 1 / self.slow_wind_s
        return _exponential(self.step_s * rates)[..., :STATES, :]

    def grid(self, lags: int, drags: int, scales: int) -> tuple[Array, Array, Array]:
        """So many values of each constant, from end to end, to broadcast against each other."""
        return (
            np.geomspace(*self.lag_s, lags)[:, None, None],
            np.linspace(*self.drag, drags)[:, None],
            np.linspace(*self.scale, scales),
        )

    def flown(self, start: Array, inputs: Array) -> Array:
        """The nominal states, by step, state and direction, from rest at `start` in still air."""
        a, states = self.nominal[:, :STATES], np.zeros((len(inputs) + 1, STATES, len(start)))
        states[1:] = self.nominal[:, U, None] * inputs[:, None]
        for k in range(len(inputs)):
            states[k + 1] += a @ states[k]
        states[:, P] += start
        return states


def _exponential(matrices: Array) -> Array:
    """By scaling and squaring. SciPy has one too, but a bundle flies without it."""
    halvings = max(0, math.ceil(math.log2(np.abs(matrices).sum(axis=-1).max())) + 2)
    small, identity = matrices / 2**halvings, np.eye(matrices.shape[-1])
    total = identity
    for order in range(SERIES_TERMS, 0, -1):
        total = identity + small @ total / order
    return np.asarray(np.linalg.matrix_power(total, 2**halvings))
