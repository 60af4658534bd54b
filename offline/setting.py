"""What every step of one planning run shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offline.clock import Clock
from uaro.arrays import Array
from uaro.modelling import kinks, step_kinks
from uaro.modelling.evaluation import Batched, Evaluator
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.worst_case import sizes

USUAL_SIZES = (0.03, 100.0)  # within these, the guarantee's tolerance is in an output's own unit


@dataclass(frozen=True, eq=False)
class Scaling:
    sizes: sizes.Sizes
    kinks: Array  # the usual size of what each kink is a kink in
    step_kinks: Array  # and each of the dynamics'

    @property
    def has_kinks(self) -> bool:
        return bool(len(self.kinks) or len(self.step_kinks))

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
    clock: Clock
    progress: Callable[[str], None]

    @property
    def model(self) -> Model:
        return self.evaluator.model

    def scaling(self, paths: Paths) -> Scaling:
        found = sizes.measure(self.model, paths, self.evaluator.outputs)
        return Scaling(found, self._kink_sizes(paths, found), self._step_kink_sizes(paths, found))

    def _kink_sizes(self, paths: Paths, usual: sizes.Sizes) -> Array:
        if not kinks.count(self.model):
            return np.zeros(0)
        distances = Batched(kinks.distances(self.model))
        return sizes.response(lambda *path: distances(*path)[0], paths, usual.states, usual.inputs)

    def _step_kink_sizes(self, paths: Paths, usual: sizes.Sizes) -> Array:
        if not step_kinks.count(self.model):
            return np.zeros(0)
        found = []
        for index, distances in enumerate(map(Batched, step_kinks.distances(self.model))):
            at = self.model.steps_of(index)
            # Each step of each path counts as a path of one step.
            parts = paths.xs[:, np.c_[at, at + 1]], paths.us[:, at, None], paths.ws[:, at, None]
            steps = Paths(*map(np.concatenate, parts))

            def of_step(xs: Array, us: Array, ws: Array, distances: Batched = distances) -> Array:
                return distances(xs[:, 0], us, ws, xs[:, 1])[0]

            found.append(sizes.response(of_step, steps, usual.states, usual.inputs))
        return np.concatenate(found)
