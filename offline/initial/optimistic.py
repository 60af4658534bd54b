"""The relaxed problem's optima, from starts that differ: with no disturbance, then on a tree."""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from offline.initial import starts, survey
from offline.proving.closing import Lessons
from offline.setting import Scaling, Setting
from offline.tree.relaxation import Optimum, Relaxation
from offline.tree.starts import extreme_disturbances, leaves
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import has_few_dimensions
from uaro.sets import Box

TREE_EDGES = 400
MULTISTART_EDGES = 450  # over all starts: a larger tree gets fewer
MANY_OPTIMA, FAR_FROM_SMOOTH = 3, 0.1  # the second, of the cost's size
RUGGED_EFFORT = 3  # times as many starts again
RAMPS = 3
SHAKEN = 24
SMOOTH_STARTS = 4
ROOM_TO_CORRECT = 0.3  # of the way from the undisturbed optimum to the middle of the inputs
SAME_OPTIMUM = 1e-5  # of the cost's size
TIME_SHARE = 0.15  # of a time limit, after which no further start begins


@dataclass(frozen=True, eq=False)
class Relaxed:
    relaxation: Relaxation
    optima: list[Optimum]  # distinct, the best first
    smooth: list[Optimum]  # the same, with inputs that are nearly affine in the disturbances
    nominal: Paths  # the best path with no disturbance
    resolution: int
    scaling: Scaling
    hurried: bool  # a time limit left some start untried or unfinished
    lessons: Lessons

    @property
    def lowest(self) -> Optimum:
        """A smooth optimum is a point of the same program, and may be in a better basin."""
        free = self.optima[0]
        lower = [item for item in self.smooth if item.holds and item.cost < free.cost - free.doubt]
        return lower[0] if lower else free

    @property
    def optimistic_bound(self) -> float | None:
        best = self.lowest
        return best.cost - best.doubt if best.holds and best.converged else None


def relax(setting: Setting, useful: Box) -> Relaxed:
    """`useful` is the part of the inputs' range that starts are drawn from."""
    model, evaluator = setting.model, setting.evaluator
    held = starts.held_inputs(evaluator, useful)
    plain = held + starts.ramps(evaluator, useful, setting.rng, RAMPS)

    setting.progress("solving without disturbances")
    scaling = setting.scaling(starts.jolted(evaluator, held[:1]) + starts.most_moderate(held))
    sizes = dataclasses.replace(
        scaling.sizes, inputs=np.where(useful.wide, useful.axes.diagonal(), 1)
    )
    undisturbed = Relaxation(evaluator, held.ws[:1], shared_inputs=False)
    found, hurried = multistart(
        setting, undisturbed, plain, dataclasses.replace(scaling, sizes=sizes)
    )
    nominal = found[0].paths if np.isfinite(found[0].cost) else held[:1]

    setting.progress("solving the scenario tree")
    resolution = survey.resolution(evaluator, nominal, setting.rng)
    points = [extreme_disturbances(evaluator, k, nominal, resolution) for k in range(model.horizon)]
    few = has_few_dimensions(model, model.horizon, start_known=False)
    ws = leaves(points, max(TREE_EDGES, 2 * setting.budget) if few else 0)
    jolted = starts.jolted(evaluator, nominal, ws)
    scaling = setting.scaling(jolted)
    tree = Relaxation(evaluator, ws, shared_inputs=not setting.corrects)
    guesses = (
        starts.toward_the_middle(evaluator, useful, nominal, ROOM_TO_CORRECT) + nominal + plain
    )
    smooth: list[Optimum] = []
    optima, cut = multistart(setting, tree, guesses, scaling, few)
    if few and tree.can_bend and optima[0].holds:
        smooth, _ = multistart(setting, tree, guesses[:SMOOTH_STARTS], scaling, affine=True)
        if not cut and _is_rugged(optima, smooth, scaling):
            shaken = starts.shaken(evaluator, useful, nominal, SHAKEN)
            more, cut = multistart(setting, tree, shaken, scaling, effort=RUGGED_EFFORT)
            optima = _distinct(optima + more, scaling)
    good = next((item for item in (*smooth, *optima) if np.isfinite(item.cost)), None)
    if good is not None:
        whole = few and not model.start.wide.any()  # the tree shows all that can happen
        flown = good.paths if whole else good.paths + jolted
        scaling = setting.scaling(flown + starts.corrected(evaluator, useful, nominal))
    return Relaxed(
        tree, optima, smooth, nominal, resolution, scaling, hurried or cut, Lessons.none(model)
    )


def multistart(
    setting: Setting,
    relaxation: Relaxation,
    guesses: Paths,
    scaling: Scaling,
    ranked: bool = True,
    affine: bool = False,
    effort: int = 1,
) -> tuple[list[Optimum], bool]:
    """The distinct local minima, best first, and whether time ran short. The guesses are tried in
    turn while they are affordable, or none has held. Unless `ranked`, one that holds is enough."""
    affordable = max(1, MULTISTART_EDGES // relaxation.edges) if ranked else 1
    last_start, last_moment = setting.share_of_time(TIME_SHARE), setting.share_of_time(0.5)
    found: list[Optimum] = []
    hurried = False
    for index in range(len(guesses)):
        held = affine or any(optimum.holds for optimum in found)
        if held and index >= effort * affordable:
            break
        if found and time.monotonic() > (last_start if held else last_moment):
            hurried = True
            break
        setting.check_time()
        found.append(
            relaxation.solve(guesses[index : index + 1], scaling, last_moment, affine=affine)
        )
    return _distinct(found, scaling), hurried or time.monotonic() > last_moment


def _is_rugged(optima: list[Optimum], smooth: list[Optimum], scaling: Scaling) -> bool:
    """Whether there are many optima, and the best lies far from any with smooth inputs."""
    lead = (smooth[0].cost - optima[0].cost) / scaling.sizes.outputs[0]
    return len(optima) >= MANY_OPTIMA and bool(lead > FAR_FROM_SMOOTH)


def _distinct(found: list[Optimum], scaling: Scaling) -> list[Optimum]:
    same = SAME_OPTIMUM * scaling.sizes.outputs[0]
    distinct: list[Optimum] = []
    for optimum in sorted(found, key=lambda item: item.rank):
        if not distinct or (optimum.holds and optimum.cost > distinct[-1].cost + same):
            distinct.append(optimum)
    return distinct
