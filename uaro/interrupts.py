"""Keeping Ctrl-C from being lost in IPOPT, held up by C, or sent to a worker that is starting."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

SIGNALS = (signal.SIGINT, signal.SIGTERM)

Result = TypeVar("Result")


@contextlib.contextmanager
def collected(numbers: Iterable[int]) -> Iterator[list[int]]:
    """Inside, these signals only add to the yielded list. Off the main thread it stays empty."""
    caught: list[int] = []
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                before = signal.signal(number, lambda received, _: caught.append(received))
                stack.callback(signal.signal, number, before)
        yield caught


@contextlib.contextmanager
def deferred() -> Iterator[list[int]]:
    """Collect interrupts in the yielded list, and deliver them when the block ends.

    CasADi swallows a KeyboardInterrupt that is raised inside a solver, and carries on.
    """
    caught: list[int] = []
    try:
        with collected(n for n in SIGNALS if callable(signal.getsignal(n))) as caught:
            yield caught
    finally:
        if caught:
            signal.raise_signal(caught[0])


def interruptible(call: Callable[[], Result]) -> Result:
    """Wait for a long call into C where Python can still see an interrupt."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


@contextlib.contextmanager
def masked() -> Iterator[None]:
    """Processes started in this block never see a terminal's Ctrl-C; their parent ends them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
