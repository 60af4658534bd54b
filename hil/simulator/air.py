"""`--wind` and `--gust`: the air's velocity in the track frame, in m/s."""

import math

import numpy as np

from hil.simulator.airframe import Vector
from hil.simulator.gauss_markov import GaussMarkov
from hil.simulator.waves import Waves

GUST_PERIODS_S = (1.3, 3.1, 7.0)
VERTICAL_SHARE = 0.5


class Air:
    """Gusts add at most `gust_m_s` to `steady` on each level axis.

    With `gust_time_s` they are random instead, and `gust_m_s` is their standard deviation.
    """

    def __init__(
        self,
        steady: Vector,
        gust_m_s: float,
        rng: np.random.Generator,
        gust_time_s: float | None = None,
    ) -> None:
        self.steady = steady
        self._gusts: Waves | GaussMarkov
        if gust_time_s is None:
            amplitude = gust_m_s / len(GUST_PERIODS_S)
            self._gusts = Waves([(amplitude, period_s) for period_s in GUST_PERIODS_S], rng)
        else:
            self._gusts = GaussMarkov(gust_m_s, gust_time_s, rng)

    def at(self, time_s: float) -> Vector:
        forward, right, up = self._gusts.at(time_s)
        return self.steady[0] + forward, self.steady[1] + right, VERTICAL_SHARE * up


def blowing(speed_m_s: float, from_degrees: float) -> Vector:
    """A wind's velocity, north, east and down."""
    bearing = math.radians(from_degrees)
    return -speed_m_s * math.cos(bearing), -speed_m_s * math.sin(bearing), 0.0
