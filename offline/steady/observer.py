"""Whether a policy gets an observer, and the relaxed problem as one of the model that has it."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from offline.initial.multistart import Optima
from offline.initial.optimistic import Relaxed
from offline.proving.closing import Lessons
from offline.setting import Setting
from offline.steady.design import Design, design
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


class Designer:
    """Excursions are taken as `margin` times those of the linear model."""

    def __init__(self, setting: Setting, relaxed: Relaxed, margin: float = 1.0) -> None:
        setting.progress("designing the feedback")
        self._setting, self._stated = setting, relaxed.stated
        stated, nominal, sizes = relaxed.stated, relaxed.nominal, relaxed.scaling.sizes
        sizes = dataclasses.replace(sizes, states=sizes.states[: stated.nx])
        self._loop = LinearLoop.about(setting.evaluator, nominal, np.r_[sizes.states, sizes.inputs])
        own = Paths(nominal.xs[..., : stated.nx], nominal.us, nominal.ws[..., : stated.nw])
        self._prices = Prices(Evaluator(stated), own, sizes, margin)

    def best(self) -> Steady:
        return self.observer(has_a_plan=False) or Steady(self._stated, self._plain.gains.feedback)

    def observer(self, *, has_a_plan: bool) -> Steady | None:
        """If a state has no sensor, or an observer may lower the bound. Against a plan in hand, a
        design counts only if it fits: the price of a violation says little about a bound."""
        stated = self._stated
        if stated.ny == stated.nx and not may_observe(self._setting, stated):
            return None
        observing = self._designed(stated.measured)
        if stated.ny == stated.nx and (
            (has_a_plan and not observing.fits)
            or not observing.price < self._plain.price - WORTHWHILE * abs(self._plain.price)
        ):
            return None
        gains = observing.gains
        return Steady(observed(stated, gains.correction[:, stated.measured]), gains.feedback)

    @functools.cached_property
    def _plain(self) -> Design:
        return self._designed(None)

    def _designed(self, measured: list[int] | None) -> Design:
        movable = (self._stated.inputs.wide & self._setting.corrects).astype(float)
        return design(self._loop, self._prices, movable, measured, self._setting.clock)


def may_observe(setting: Setting, stated: Model) -> bool:
    fits = stated.lifted.nx + stated.nx <= MAX_LIFTED_STATES
    return setting.corrects and stated.uncertain and fits


def with_observer(setting: Setting, relaxed: Relaxed, steady: Steady) -> Relaxed:
    """For the `setting` of the model with that observer. A relaxed problem knows every state."""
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
        stated=steady.model,
        steady=steady.feedback,
    )
