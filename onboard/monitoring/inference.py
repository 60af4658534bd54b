"""How closely a step's disturbance is fitted, by the monitor and by the exported C alike.

Every tolerance is a share of how far a state moves. Only rounding grows with its distance from its
origin.
"""

from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array, rounding
from uaro.modelling.search_limits import is_rough
from uaro.plan import Plan, ranges
from uaro.sets import Box, ConvexSet, Polytope

EXACT = 1e-7  # of a state's range: nearer than this is on the model
DEFAULT_TOLERANCE = 1e-3  # of a state's range, for a problem that states none
ENOUGH = 1e-2  # of EXACT: a fit need come no nearer
LEAST_PROBE, LONGEST_PROBE = 1e-6, 1e-2  # of W's half-widths
ITERATIONS, ROUGH_ITERATIONS = 12, 36


@dataclass(frozen=True, eq=False)
class Fit:
    """The settings of onboard/solver/csrc/disturbance_fit.h."""

    tolerance: Array  # for each state, how far a step may end from the model
    exact: Array  # a miss that is only rounding
    enough: Array  # a miss that needs no better fit
    faces: Array  # of W in its unit coordinates; a ball has none
    probe: float
    iterations: int

    @classmethod
    def of(cls, plan: Plan) -> "Fit":
        model, blur = plan.model, _blur(plan)
        # A difference is most accurate over the root of its rounding.
        probe = np.sqrt(blur / plan.state_sizes).max()
        return cls(
            tolerance=tolerances(plan),
            exact=EXACT * ranges(plan) + blur,
            enough=ENOUGH * EXACT * ranges(plan) + blur / 8,
            faces=_unit_faces(model.disturbances),
            probe=float(np.clip(probe, LEAST_PROBE, LONGEST_PROBE)),
            iterations=ROUGH_ITERATIONS if is_rough(model, plan.resolution) else ITERATIONS,
        )


def tolerances(plan: Plan) -> Array:
    """For each state, how far a step may end from the model."""
    if plan.model.vehicle is not None:
        return np.array(plan.model.vehicle.tolerance)
    return np.asarray(DEFAULT_TOLERANCE * ranges(plan) + _blur(plan))


def _blur(plan: Plan) -> Array:
    return np.asarray(rounding(plan.trajectories).max(axis=(0, 1)))


def _unit_faces(region: ConvexSet) -> Array:
    if isinstance(region, Box):
        return np.vstack([np.eye(region.dimension), -np.eye(region.dimension)])
    faces = region.faces if isinstance(region, Polytope) else np.zeros((0, region.dimension))
    return np.ascontiguousarray(faces)
