"""Closed loops on this machine's cores. Where a job runs never changes its result."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol, TypeVar

import joblib

from hil.campaigns.closed_loop import ClosedLoop
from hil.campaigns.route_loop import RouteLoop
from uaro import interrupts
from uaro.errors import Unavailable
from uaro.plan import Plan

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_PROCESSES_S = 2.0  # about what it costs to start them
CHUNK_S = 1.0

_own = threading.local()
_building = threading.Lock()  # CasADi builds its expressions in shared tables


class Workers(Protocol):
    def map(self, job: Callable[[Any, Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """The results, in the order of `items`. `job` is given the plan's kind of loop."""


def _loop(data: bytes, solver: bool) -> ClosedLoop | RouteLoop:
    plan = Plan.from_bytes(data)
    return ClosedLoop(plan, solver) if plan.route is None else RouteLoop(plan, solver)


def run_chunk(
    plan: bytes, solver: bool, job: Callable[[Any, Item], Result], items: Sequence[Item]
) -> list[Result]:
    """What a worker runs. Each of its threads keeps a controller for the last plan it saw."""
    if getattr(_own, "key", None) != (plan, solver):
        with _building:
            _own.loop = _loop(plan, solver)
        _own.key = plan, solver
    return [job(_own.loop, item) for item in items]


class LocalWorkers:
    """Works in this process until the work has proved long enough to share."""

    def __init__(self, plan: Plan, solver: bool = True, count: int | None = None) -> None:
        self.solver = solver
        self._plan = plan.to_bytes()
        self._count = count or joblib.cpu_count()
        # Built here first, so that the solver is compiled once.
        self._loop = _loop(self._plan, solver)
        self._done, self._spent_s = 0, 0.0

    def map(self, job: Callable[[Any, Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        for index, item in enumerate(items):
            if self._count > 1 and self._spent_s > WORTH_PROCESSES_S:
                yield from self._share(job, items[index:])
                return
            started = time.perf_counter()
            result = job(self._loop, item)
            if self._done:  # the first job also pays for imports
                self._spent_s += time.perf_counter() - started
            self._done += 1
            yield result

    def _share(self, job: Callable[[Any, Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        even = -(-len(items) // (2 * self._count))
        size = max(1, min(even, int(CHUNK_S * self._done / self._spent_s)))
        calls = (
            joblib.delayed(run_chunk)(self._plan, self.solver, job, items[first : first + size])
            for first in range(0, len(items), size)
        )
        try:
            with interrupts.masked():
                chunks = joblib.Parallel(self._count, return_as="generator", batch_size=1)(calls)
            for results in chunks:
                yield from results
        except BrokenExecutor:
            raise Unavailable(
                "a worker process died, perhaps for lack of memory. Try fewer --workers."
            ) from None
