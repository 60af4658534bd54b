"""`--wind` and `--gust`: the air's velocity in the track frame, in m/s."""

import numpy as np

from hil.simulator.airframe import Vector
from hil.simulator.waves import Waves

GUST_PERIODS_S = (1.3, 3.1, 7.0)
VERTICAL_SHARE = 0.5


class Air:
    """Gusts add at most `gust_m_s` to `steady` on each level axis."""

    def __init__(self, steady: Vector, gust_m_s: float, rng: np.random.Generator) -> None:
        self.steady = steady
        amplitude = gust_m_s / len(GUST_PERIODS_S)
        self._gusts = Waves([(amplitude, period_s) for period_s in GUST_PERIODS_S], rng)

    def at(self, time_s: float) -> Vector:
        forward, right, up = self._gusts.at(time_s)
        return self.steady[0] + forward, self.steady[1] + right, VERTICAL_SHARE * up
