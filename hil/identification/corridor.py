"""corridor-climb, revised: one value for each constant, and a W and a tolerance for the rest."""

from collections.abc import Sequence

import numpy as np

from hil.identification import cover, response, revision
from hil.identification.estimate import FEW_STEPS, Estimate
from hil.identification.fit import LIMITS
from hil.identification.response import Constants
from hil.identification.revision import Parameters, Revision, rounded_up
from hil.identification.sources import Source
from hil.identification.tracks import INTERVALS
from uaro.models import CorridorClimb

# The shortest that the model's five substeps integrate at a step of 0.25 s. A shorter lag would
# add substeps to every solve, so it is raised to this, and W takes up the difference.
SHORTEST_LAG_S = 0.025
HOVER_SPREAD = (0.0, 0.1, 0.0, 0.1, 0.03, 0.0)  # of a steady hover; positions count from the start
LEAST_WIND_M_S2 = 0.05
PHASES = 5


def constants(before: Parameters) -> Constants:
    return Constants(**{name: before[name] for name in LIMITS})


def revise(
    result: Estimate, sources: Sequence[Source], before: Parameters, *, each_axis: bool, flown: bool
) -> Revision:
    """`flown` says that `before` is of a flight, so that someone has stated its corridor."""

    # In someone else's log a plan's step could have started anywhere. In a few flights of our
    # own, steps that start in between stand in for the gusts and inputs that were not met.
    def missed(stride: int) -> list[response.Misses]:
        batches = response.cut(result.tracks, stride)
        return [response.misses(batch, result.constants) for batch in batches]

    sliding = missed(INTERVALS // PHASES)
    judged = missed(INTERVALS) if all(track.as_flown for track in result.tracks) else sliding
    tolerance = cover.widened_tolerance(judged, np.array(before["tolerance"]), result.margin)
    largest = cover.largest_disturbance(sliding if result.steps < FEW_STEPS else judged, tolerance)
    winds = [rounded_up(max((1 + result.margin) * value, LEAST_WIND_M_S2)) for value in largest]

    allowance, told = revision.allowance(result, before)
    fitted = {name: round(getattr(result.constants, name), 4) for name in result.errors}
    fitted |= {"wind": winds if each_axis else max(winds)} | allowance
    remarks = revision.constant_remarks(result)
    remarks |= {"wind": revision.wind_remark(largest.tolist(), result.margin)} | told
    adjusted: dict[str, object] = {}
    default = CorridorClimb()
    if not flown and (ratio := max(winds) / np.max(default.wind)) > 1:
        adjusted["c"] = rounded_up(ratio * default.c)
        remarks["c"] = "m, scaled with the wind; --set c=…"
    spread = np.maximum(before["x0_spread"], HOVER_SPREAD).tolist()
    if not all(source.exact_start for source in sources) and spread != list(before["x0_spread"]):
        adjusted["x0_spread"], remarks["x0_spread"] = spread, "no hover is exact"
    if (tolerance > before["tolerance"]).any():
        adjusted["tolerance"] = [rounded_up(value) for value in tolerance]
        remarks["tolerance"] = "no disturbance explains that much of a step"
    unseen = cover.largest_disturbance(result.unseen, tolerance)
    return Revision(fitted, adjusted, remarks, largest.tolist(), unseen.tolist())
