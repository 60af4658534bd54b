"""Whether a policy gets an observer, and the relaxed problem as one of the model that has it."""

import dataclasses

import numpy as np

from offline.initial.multistart import Optima
from offline.initial.optimistic import Relaxed
from offline.proving.closing import Lessons
from offline.setting import Setting
from offline.steady.design import Design, design
from offline.steady.excursions import LinearLoop
from offline.steady.prices import Prices
from offline.tree.relaxation import Optimum
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import MAX_LIFTED_STATES, Model
from uaro.modelling.paths import Paths

WORTHWHILE = 0.05  # of the price of the excursions: an observer doubles the work of every step


def steady_design(setting: Setting, stated: Model, relaxed: Relaxed) -> tuple[Design, bool]:
    """And whether it has an observer: if a state has no sensor, or if that lowers the bound."""
    setting.progress("designing the feedback")
    nominal, nx = relaxed.nominal, stated.nx
    sizes = dataclasses.replace(relaxed.scaling.sizes, states=relaxed.scaling.sizes.states[:nx])
    loop = LinearLoop.about(setting.evaluator, nominal, np.r_[sizes.states, sizes.inputs])
    own = Paths(nominal.xs[..., :nx], nominal.us, nominal.ws[..., : stated.nw])
    prices, movable = Prices(Evaluator(stated), own, sizes), stated.inputs.wide * setting.corrects

    def designed(measured: list[int] | None) -> Design:
        return design(loop, prices, movable.astype(float), measured, setting.clock)

    if stated.ny < nx:
        return designed(stated.measured), True
    plain = designed(None)
    if stated.uncertain and stated.lifted.nx + nx <= MAX_LIFTED_STATES:
        observing = designed(stated.measured)
        if observing.price < plain.price - WORTHWHILE * abs(plain.price):
            return observing, True
    return plain, False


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
