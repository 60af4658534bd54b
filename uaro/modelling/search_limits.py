"""How finely W is scanned and time is cut, offline and onboard alike."""

from uaro.arrays import Array
from uaro.modelling.model import SEARCHED_HORIZON, Model
from uaro.sets import ConvexSet

SMOOTH_RESOLUTION = 5  # up to here a disturbance's effect has no peak that a gradient would miss
MAX_SCAN_POINTS = 4096
FEW_DIMENSIONS = 10  # up to here a search tries nearly every corner, and a plan is a tree
LAST_STEPS = 32
FLOW_SUBSTEPS = 10  # of RK4, for a part of a step


def scan_points(region: ConvexSet, resolution: int) -> Array:
    """Points of W to try in turn, for an effect that `resolution` points across it resolve."""
    free = int(region.wide.sum())
    side = 2 * resolution - 1 if resolution > SMOOTH_RESOLUTION else 5 if free == 1 else 3
    return region.lattice(min(side**free, MAX_SCAN_POINTS))


def scan_spacing(region: ConvexSet, resolution: int) -> float:
    """The distance between neighbouring scan points, in W's unit coordinates."""
    side = len(scan_points(region, resolution)) ** (1 / max(1, int(region.wide.sum())))
    return float(2 / max(1.0, side - 1))


def is_rough(model: Model, resolution: int) -> bool:
    """Whether worst cases must be scanned for, because gradients would miss a peak or a root."""
    return resolution > SMOOTH_RESOLUTION or model.implicit


def is_long(model: Model) -> bool:
    """Whether it has too many steps for a search of them all, whose work grows as their square."""
    return model.horizon > SEARCHED_HORIZON


def solved_steps(model: Model) -> int:
    """For how many of its last steps a flight solves again."""
    return LAST_STEPS if is_long(model) else model.horizon


def has_few_dimensions(model: Model, steps: int, start_known: bool = True) -> bool:
    """Whether few uncertain values remain, with `steps` steps to go."""
    start = 0 if start_known else int(model.start.wide.sum())
    return start + steps * int(model.disturbances.wide.sum()) <= FEW_DIMENSIONS
