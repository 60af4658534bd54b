"""What counts as holding, for the planner, the onboard solver, the monitor and the prover alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """In an output's scale, `Plan.output_scales`. Each leaves the one before it room."""

    guarantee: float  # on the bound and on each constraint
    audit: float  # the violation that a policy in hand may have
    back_off: float  # added to the worst cost found, for the rounding of a search


@dataclass(frozen=True)
class Reserves:
    """In many dimensions the next hill may be a little higher than any found. These shares of a
    row's nonlinearity are kept back for it."""

    bound: float  # added to the worst cost found
    kept: float  # the room that a constraint needs, for a policy to pass
    aimed: float  # and the room that a step aims for


TOLERANCES = Tolerances(guarantee=1e-3, audit=1e-4, back_off=1e-5)
PLANNED = Reserves(bound=0.01, kept=0.05, aimed=0.15)
# Its search is much shorter than a plan's audit.
ONBOARD = Reserves(bound=0.15, kept=0.2, aimed=0.35)
