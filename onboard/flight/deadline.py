"""A decision by its deadline, whatever the solver's thread does."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from onboard.controller import Controller
from onboard.decision import Decision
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
            solve = _solving(self.controller, state, allowed_s)
            while not solve.done() and (left_s := due_s - time.monotonic()) > 0:
                if serve:
                    serve(min(POLL_S, left_s))
                else:
                    wait([solve], left_s)
            if solve.done():
                return solve.result(), allowed_s
        self.controller = twin
        return dataclasses.replace(fallback, solve_s=time.monotonic() - began_s), allowed_s


def _solving(controller: Controller, state: Array, deadline_s: float) -> Future[Decision]:
    solve: Future[Decision] = Future()

    def run() -> None:
        try:
            solve.set_result(controller.step(state, deadline_s=deadline_s))
        except BaseException as error:
            solve.set_exception(error)

    threading.Thread(target=run, name="controller", daemon=True).start()
    return solve
