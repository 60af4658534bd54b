"""A decision by its deadline, whatever the solver's thread does."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable

from onboard.controller import Controller
from onboard.decision import Decision
from onboard.solver.worker import Call
from uaro.arrays import Array

POLL_S = 0.002


class Decider:
    """The fallback is worked out before each solve, by a twin of the controller.

    If the solve is late, the twin flies on. The late thread can then only change a controller that
    is no longer read.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller = controller

    def decide(
        self, state: Array, deadline_s: float, due_s: float, serve: Callable[[float], None] | None
    ) -> tuple[Decision, float]:
        """The decision by `due_s` on the monotonic clock, and the time that the solver was allowed.

        Meanwhile `serve` is called, with the seconds that it may take.
        """
        if math.isinf(due_s):
            return self.controller.step(state, deadline_s=deadline_s), deadline_s
        began_s = time.monotonic()
        twin, fallback = self.controller.fallen_back(state)
        allowed_s = min(deadline_s, max(due_s - time.monotonic(), 0.0))
        if allowed_s > 0:
            solve = Call(functools.partial(self.controller.step, state, deadline_s=allowed_s))
            while serve and not solve.ends_within(0) and (left_s := due_s - time.monotonic()) > 0:
                serve(min(POLL_S, left_s))
            if solve.ends_within(due_s - time.monotonic()):
                return solve.result(), allowed_s
        self.controller = twin
        return dataclasses.replace(fallback, solve_s=time.monotonic() - began_s), allowed_s
