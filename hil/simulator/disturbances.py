"""The piecewise-constant disturbance."""

import numpy as np

from hil.simulator.scenario import Scenario
from uaro.arrays import Array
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
        rng = np.random.default_rng([self._seed, flight, step])
        if self._kind == "random":
            return self._stretched(self._allowed.sample(rng, 1)[0])
        if self._kind == "corners":
            return self._stretched(self._extremes[rng.integers(len(self._extremes))])
        return self._least()

    def of(self, scenario: Scenario, step: int) -> tuple[float, ...]:
        """Before and after the manoeuvre there is none."""
        if step in range(len(scenario.disturbances)):
            return self._stretched(np.array(scenario.disturbances[step]))
        return self._least()

    def _stretched(self, point: Array) -> tuple[float, ...]:
        centre = self._allowed.centre
        return tuple((centre + self._scale * (point - centre)).tolist())

    def _least(self) -> tuple[float, ...]:
        """Where W does not hold zero, "none" still has to be a disturbance that it allows."""
        return tuple(self._allowed.project(np.zeros((1, self._allowed.dimension)))[0].tolist())
