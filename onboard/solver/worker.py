"""A thread for calls that may have to be abandoned. It is kept between steps, since starting one
takes as long as a short solve."""

import contextlib
import math
import os
import queue
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

IDLE_S = 1.0  # after which a thread ends

_Result = TypeVar("_Result")


class Call(Generic[_Result]):
    """It begins at once. RuntimeError if there is no thread to be had."""

    def __init__(self, function: Callable[[], _Result]) -> None:
        self._function, self._running = function, threading.Lock()
        self._results: list[_Result] = []
        self._error: BaseException | None = None
        self._running.acquire()
        try:
            worker = _idle.pop()
        except IndexError:
            worker = _Worker()
        worker.calls.put(self)

    def ends_within(self, seconds: float) -> bool:
        ended = self._running.acquire(timeout=min(max(seconds, 0.0), threading.TIMEOUT_MAX))
        if ended:
            self._running.release()
        return ended

    def result(self) -> _Result:
        """Of a call that has ended."""
        if self._error is not None:
            raise self._error
        return self._results[0]

    def run(self, then: Callable[[], None]) -> None:
        try:
            self._results.append(self._function())
        except BaseException as error:
            self._error = error
        then()
        self._running.release()


def within(seconds: float, function: Callable[[], _Result]) -> _Result | None:
    """The result, or None if it is late. Inside a `Call`, the clock is its maker's to watch."""
    if math.isinf(seconds) or isinstance(threading.current_thread(), _Worker):
        return function()
    try:
        call = Call(function)
    except RuntimeError:
        return None
    return call.result() if call.ends_within(seconds) else None


class _Worker(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="solver", daemon=True)
        self.calls: queue.SimpleQueue[Call[Any]] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        while True:
            try:
                self.calls.get(timeout=IDLE_S).run(then=lambda: _idle.append(self))
            except queue.Empty:
                with contextlib.suppress(ValueError):  # It has just been taken.
                    _idle.remove(self)
                    return


_idle: list[_Worker] = []
os.register_at_fork(after_in_child=_idle.clear)
