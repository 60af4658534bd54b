"""What every step of one planning run shares."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uaro import kinks
from uaro.arrays import Array
from uaro.evaluation import Batched, Evaluator
from uaro.model import Model
from uaro.paths import Paths
from uaro.worst_case import sizes
from uaro.worst_case.closed_loop import OutOfTime

USUAL_SIZES = (0.03, 100.0)  # within these, the guarantee's tolerance is in an output's own unit


@dataclass(frozen=True, eq=False)
class Scaling:
    sizes: sizes.Sizes
    kinks: Array  # the usual size of what each kink is a kink in

    @property
    def output_scales(self) -> Array:
        """1 for an output of a usual size, and otherwise what brings it to one."""
        return np.asarray(self.sizes.outputs / np.clip(self.sizes.outputs, *USUAL_SIZES))


@dataclass(frozen=True, eq=False)
class Setting:
    evaluator: Evaluator
    corrects: bool  # False for the paper's RO baseline, which plans one input sequence
    budget: int
    rng: np.random.Generator
    deadline: float  # on the monotonic clock
    progress: Callable[[str], None]

    @property
    def model(self) -> Model:
        return self.evaluator.model

    def share_of_time(self, share: float) -> float:
        """The time at which `share` of what is left will have passed."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def scaling(self, paths: Paths) -> Scaling:
        found = sizes.measure(self.model, paths, self.evaluator.outputs)
        if not kinks.count(self.model):
            return Scaling(found, np.zeros(0))
        distances = Batched(kinks.distances(self.model))
        return Scaling(
            found,
            sizes.response(lambda *path: distances(*path)[0], paths, found.states, found.inputs),
        )
