"""The relaxed problem's local minima, from several starts."""

from dataclasses import dataclass, field

from offline.setting import Scaling, Setting
from offline.tree.relaxation import ACCURACY, Optimum, Relaxation
from uaro.modelling.paths import Paths
from uaro.worst_case.rows import COST

TIME_SHARE = 0.15  # of a time limit, after which no further start begins


@dataclass(frozen=True, eq=False)
class Optima:
    found: list[Optimum]  # distinct, the best first
    smooth: list[Optimum] = field(default_factory=list)  # with inputs that are nearly affine

    @property
    def best(self) -> Optimum:
        return self.found[0]

    @property
    def lowest(self) -> Optimum:
        """A smooth optimum is a point of the same program, and may be in a better basin."""
        free = self.best
        lower = [item for item in self.smooth if item.holds and item.cost < free.cost - free.doubt]
        return lower[0] if lower else free


def multistart(
    setting: Setting,
    relaxation: Relaxation,
    guesses: Paths,
    scaling: Scaling,
    count: int,
    affine: bool = False,
) -> Optima:
    """From the first `count` guesses, and from the others for as long as none has held."""
    clock, found = setting.clock, list[Optimum]()
    last_start, last_moment = clock.share(TIME_SHARE), clock.share()
    for index in range(len(guesses)):
        held = affine or any(optimum.holds for optimum in found)
        if found and held and (index >= count or clock.cuts_short(last_start)):
            break
        clock.check()
        found.append(relaxation.solve(guesses[[index]], scaling, last_moment, affine=affine))
        if clock.cuts_short(last_moment):
            break
    return Optima(distinct(found, scaling))


def distinct(found: list[Optimum], scaling: Scaling) -> list[Optimum]:
    same = ACCURACY * scaling.sizes.outputs[COST]
    kept: list[Optimum] = []
    for optimum in sorted(found, key=lambda item: item.rank):
        if not kept or (optimum.holds and optimum.cost > kept[-1].cost + same):
            kept.append(optimum)
    return kept
