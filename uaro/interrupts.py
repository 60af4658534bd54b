"""Keeping Ctrl-C from being lost in IPOPT, held up by C, or sent to a worker that is starting."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

SIGNALS = (signal.SIGINT, signal.SIGTERM)

Result = TypeVar("Result")


@contextlib.contextmanager
def deferred() -> Iterator[list[int]]:
    """Collect interrupts in the yielded list, and deliver them when the block ends.

    CasADi swallows a KeyboardInterrupt that is raised inside a solver, and carries on.
    """
    caught: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    handled = [number for number in SIGNALS if callable(signal.getsignal(number))]
    before = [signal.signal(number, lambda number, _: caught.append(number)) for number in handled]
    try:
        yield caught
    finally:
        for number, handler in zip(handled, before, strict=True):
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def interruptible(call: Callable[[], Result]) -> Result:
    """Wait for a long call into C, which cannot fail, where Python can still see an interrupt."""
    results: list[Result] = []
    thread = threading.Thread(target=lambda: results.append(call()), daemon=True)
    thread.start()
    thread.join()
    return results[0]


@contextlib.contextmanager
def masked() -> Iterator[None]:
    """Processes started in this block never see a terminal's Ctrl-C; their parent ends them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
