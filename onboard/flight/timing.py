"""When to solve, so that an input takes effect at its sample.

state measured     solve starts          input leaves   sample
──────┼─────────────────┼───────────────┼───────┼──────────┼──▶ the vehicle's clock
      └ latency, period ┴── deadline ───┴margin─┴─latency──┘
"""

import math
from dataclasses import dataclass

from firmware_bridge.connection import SETPOINT_PERIOD_S

DEADLINE_SHARE = 0.2  # of a step
LONGEST_DEADLINE_S = 0.1
MARGIN_SHARE = 0.1
LONGEST_MARGIN_S = 0.03
# A scheduled setpoint loses nothing by leaving early, and can then be sent several times.
SCHEDULED_MARGIN_SHARE = 0.2
LONGEST_SCHEDULED_MARGIN_S = 0.1


@dataclass(frozen=True)
class Timing:
    step_s: float
    deadline_s: float  # on the wall's clock
    solving_s: float  # what a solve takes on the vehicle's clock: nothing in lockstep
    margin_s: float

    @classmethod
    def choose(
        cls, step_s: float, deadline_s: float | None, *, lockstep: bool, scheduled: bool
    ) -> "Timing":
        if scheduled:
            margin_s = min(SCHEDULED_MARGIN_SHARE * step_s, LONGEST_SCHEDULED_MARGIN_S)
        else:
            margin_s = 0.0 if lockstep else min(MARGIN_SHARE * step_s, LONGEST_MARGIN_S)
        if lockstep:
            return cls(step_s, math.inf if deadline_s is None else deadline_s, 0.0, margin_s)
        if deadline_s is None:
            deadline_s = min(DEADLINE_SHARE * step_s, LONGEST_DEADLINE_S)
        return cls(step_s, deadline_s, deadline_s, margin_s)

    @property
    def longest_round_trip_s(self) -> float:
        """Beyond this, a solve would start from a state older than the sample before."""
        return self.step_s - self.solving_s - self.margin_s - SETPOINT_PERIOD_S

    def lead_s(self, latency_s: float) -> float:
        """How long before its sample a solve starts."""
        return self.solving_s + self.margin_s + latency_s

    def next_sample_s(self, earliest_s: float) -> float:
        """Samples fall on multiples of the step, as the simulator's disturbances do."""
        return math.ceil(earliest_s / self.step_s) * self.step_s
