"""Whether a policy gets an observer, and the relaxed problem as one of the model that has it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from offline.initial.multistart import Optima
from offline.initial.optimistic import Relaxed
from offline.proving.closing import Lessons
from offline.setting import Setting
from offline.steady.design import design
from offline.steady.excursions import LinearLoop
from offline.steady.prices import Prices
from offline.tree.relaxation import Optimum
from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import MAX_LIFTED_STATES, Model
from uaro.modelling.observing import observed
from uaro.modelling.paths import Paths

WORTHWHILE = 0.05  # of the price of the excursions: an observer doubles the work of every step


@dataclass(frozen=True, eq=False)
class Steady:
    model: Model  # the stated one, with any observer
    feedback: Array


def steady_design(setting: Setting, stated: Model, relaxed: Relaxed, margin: float = 1.0) -> Steady:
    """It has an observer if a state has no sensor, or if that lowers the bound. Excursions are
    taken as `margin` times those of the linear model."""
    setting.progress("designing the feedback")
    nominal, nx = relaxed.nominal, stated.nx
    sizes = dataclasses.replace(relaxed.scaling.sizes, states=relaxed.scaling.sizes.states[:nx])
    loop = LinearLoop.about(setting.evaluator, nominal, np.r_[sizes.states, sizes.inputs])
    own = Paths(nominal.xs[..., :nx], nominal.us, nominal.ws[..., : stated.nw])
    prices = Prices(Evaluator(stated), own, sizes, margin)
    movable = (stated.inputs.wide & setting.corrects).astype(float)
    plain = design(loop, prices, movable, None, setting.clock) if stated.ny == nx else None
    if plain and not (stated.uncertain and stated.lifted.nx + nx <= MAX_LIFTED_STATES):
        return Steady(stated, plain.gains.feedback)
    observing = design(loop, prices, movable, stated.measured, setting.clock)
    if plain and not observing.price < plain.price - WORTHWHILE * abs(plain.price):
        return Steady(stated, plain.gains.feedback)
    gains = observing.gains
    return Steady(observed(stated, gains.correction[:, stated.measured]), gains.feedback)


def with_estimates(setting: Setting, relaxed: Relaxed) -> Relaxed:
    """For the `setting` of a model with an observer. A relaxed problem knows every state."""
    nx = setting.model.layout.states

    def widened(paths: Paths) -> Paths:
        return Paths(np.concatenate([paths.xs, paths.xs[..., :nx]], axis=2), paths.us, paths.ws)

    def each(optima: list[Optimum]) -> list[Optimum]:
        return [dataclasses.replace(item, paths=widened(item.paths)) for item in optima]

    typical = widened(relaxed.typical)
    return dataclasses.replace(
        relaxed,
        optima=Optima(each(relaxed.optima.found), each(relaxed.optima.smooth)),
        nominal=widened(relaxed.nominal),
        typical=typical,
        scaling=setting.scaling(typical),
        lessons=Lessons.none(setting.model),
    )
