"""Signals as a flag that the guard reads, so that none lands in the middle of a hand-back."""

import contextlib
import signal
from collections.abc import Callable, Iterator

from uaro.interrupts import SIGNALS, collected


@contextlib.contextmanager
def deferred_signals() -> Iterator[Callable[[], str | None]]:
    """Yields a function that names the first signal received, if there was one."""
    # Under nohup a hang-up is meant to pass.
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    with collected([*SIGNALS, *hang_up]) as received:
        yield lambda: signal.Signals(received[0]).name if received else None
