"""The relaxed problem's local minima, from several starts."""

import time
from dataclasses import dataclass, field

from offline.setting import Scaling, Setting
from offline.tree.relaxation import ACCURACY, Optimum, Relaxation
from uaro.modelling.paths import Paths
from uaro.worst_case.rows import COST

TIME_SHARE = 0.15  # of a time limit, after which no further start begins


@dataclass(frozen=True, eq=False)
class Optima:
    found: list[Optimum]  # distinct, the best first
    hurried: bool  # a time limit left some start untried or unfinished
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
    last_start, last_moment = setting.share_of_time(TIME_SHARE), setting.share_of_time(0.5)
    found: list[Optimum] = []
    hurried = False
    for index in range(len(guesses)):
        held = affine or any(optimum.holds for optimum in found)
        if held and index >= count:
            break
        if found and time.monotonic() > (last_start if held else last_moment):
            hurried = True
            break
        setting.check_time()
        found.append(
            relaxation.solve(guesses[index : index + 1], scaling, last_moment, affine=affine)
        )
    return Optima(distinct(found, scaling), hurried or time.monotonic() > last_moment)


def distinct(found: list[Optimum], scaling: Scaling) -> list[Optimum]:
    same = ACCURACY * scaling.sizes.outputs[COST]
    kept: list[Optimum] = []
    for optimum in sorted(found, key=lambda item: item.rank):
        if not kept or (optimum.holds and optimum.cost > kept[-1].cost + same):
            kept.append(optimum)
    return kept
