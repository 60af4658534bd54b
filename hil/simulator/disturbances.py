"""The piecewise-constant disturbance."""

import numpy as np

from uaro.sets import ConvexSet

KINDS = ("random", "corners", "none")


class Disturbances:
    """A step's disturbance depends on the seed and on its own numbers, never on earlier draws."""

    def __init__(self, allowed: ConvexSet, kind: str, scale: float, seed: int) -> None:
        self._allowed = allowed
        self._kind = kind
        self._scale = scale
        self._seed = seed
        self._extremes = allowed.extremes() if kind == "corners" else np.empty(0)

    def at(self, flight: int, step: int) -> tuple[float, ...]:
        centre = self._allowed.centre
        rng = np.random.default_rng([self._seed, flight, step])
        if self._kind == "random":
            point = self._allowed.sample(rng, 1)[0]
        elif self._kind == "corners":
            point = self._extremes[rng.integers(len(self._extremes))]
        else:
            # Where W does not hold zero, "none" still has to be a disturbance that it allows.
            return tuple(self._allowed.project(np.zeros((1, len(centre))))[0].tolist())
        return tuple((centre + self._scale * (point - centre)).tolist())
