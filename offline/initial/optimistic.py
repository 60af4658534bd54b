"""Two easier problems, whose optima show where to look: no disturbance, and a tree of a few."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from offline.initial import starts, survey
from offline.initial.multistart import Optima, multistart
from offline.proving.closing import Lessons
from offline.setting import Scaling, Setting
from offline.shape import Shape
from offline.tree.relaxation import Relaxation
from offline.tree.starts import extreme_disturbances, leaves
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.sets import Box


@dataclass(frozen=True, eq=False)
class Relaxed:
    stated: Model  # as a plan will have it, with any observer
    shape: Shape
    relaxation: Relaxation
    optima: Optima
    nominal: Paths  # the best path with no disturbance
    typical: Paths  # those that `scaling` is measured on
    resolution: int
    scaling: Scaling
    lessons: Lessons
    steady: Array | None = None  # gains that were designed together with the observer

    @property
    def optimistic_bound(self) -> float | None:
        best = self.optima.lowest
        return best.cost - best.doubt if best.holds and best.converged else None


def solve_nominal(setting: Setting, useful: Box) -> Optima:
    """With no disturbance. `useful` is the part of the inputs' range that starts are drawn from."""
    setting.progress("solving without disturbances")
    evaluator = setting.evaluator
    held = starts.held_inputs(evaluator, useful)
    scaling = setting.scaling(starts.jolted(evaluator, held[:1]) + starts.most_moderate(held))
    inputs = np.where(useful.wide, useful.axes.diagonal(), 1)
    scaling = dataclasses.replace(scaling, sizes=dataclasses.replace(scaling.sizes, inputs=inputs))
    undisturbed = Relaxation(evaluator, held.ws[:1], shared_inputs=False)
    return multistart(setting, undisturbed, held, scaling, len(held))


def relax(
    setting: Setting, stated: Model, shape: Shape, useful: Box, undisturbed: Optima
) -> Relaxed:
    """On a tree of the disturbances that push the nominal path furthest."""
    setting.progress("solving the scenario tree")
    model, evaluator = setting.model, setting.evaluator
    held = starts.held_inputs(evaluator, useful)
    nominal = undisturbed.best.paths if np.isfinite(undisturbed.best.cost) else held[:1]
    resolution = shape.resolution(survey.resolution(evaluator, nominal, setting.rng))
    points = [extreme_disturbances(evaluator, k, nominal, resolution) for k in range(model.horizon)]
    ws = leaves(points, shape.relaxed_edges(setting.budget))
    typical = starts.jolted(evaluator, nominal, ws)
    scaling = setting.scaling(typical)
    tree = Relaxation(evaluator, ws, shared_inputs=not setting.corrects)
    guesses = starts.toward_the_middle(evaluator, useful, nominal) + nominal + held
    optima = shape.optima(setting, tree, guesses, useful, scaling)
    if good := next((o for o in optima.smooth + optima.found if np.isfinite(o.cost)), None):
        typical = shape.typical(setting, good.paths, typical)
        scaling = setting.scaling(typical)
    return Relaxed(
        stated, shape, tree, optima, nominal, typical, resolution, scaling, Lessons.none(model)
    )
