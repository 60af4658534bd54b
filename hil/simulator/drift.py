"""`--estimate-error`: an estimate that wanders about the truth, as PX4's does in SITL."""

from dataclasses import replace

import numpy as np

from hil.simulator.airframe import Motion, Vector, added
from hil.simulator.waves import Waves

# Amplitudes and periods, sized to PX4's errors within three seconds.
POSITION_M = ((0.13, 19.0), (0.03, 6.0))
SPEED_M_S = ((0.13, 17.0), (0.1, 3.0), (0.045, 1.1))  # beyond the rate of the position's error
# The standard deviations that PX4 reports there, on two level axes and the vertical one.
REPORTED_M = (0.21, 0.21, 0.3)
REPORTED_M_S = (0.12, 0.12, 0.12)


class Drift:
    def __init__(self, factor: float, rng: np.random.Generator) -> None:
        self._factor = factor
        self._position, self._speed = (
            Waves([(factor * amplitude, period_s) for amplitude, period_s in parts], rng)
            for parts in (POSITION_M, SPEED_M_S)
        )

    def believed(self, motion: Motion, time_s: float) -> Motion:
        if not self._factor:
            return motion
        speed_error = added(self._position.rate_at(time_s), self._speed.at(time_s))
        return replace(
            motion,
            position=added(motion.position, self._position.at(time_s)),
            velocity=added(motion.velocity, speed_error),
        )

    def reported(self) -> tuple[Vector, Vector]:
        """The standard deviations of position and velocity that the vehicle admits to."""
        f = self._factor
        position, velocity = ((f * x, f * y, f * z) for x, y, z in (REPORTED_M, REPORTED_M_S))
        return position, velocity
