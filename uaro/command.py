"""What a subcommand is made of: its answer, and the progress that it shows meanwhile.

A subcommand is a module with `add_arguments(parser)` and `run(arguments) -> Answer`.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

QUIET_S = 1.0
REDRAW_S = 0.2
REPEAT_S = 5.0


@dataclass(frozen=True)
class Answer:
    """`yes` decides between exit 0 and 1; `data` is printed under --json, `text` otherwise."""

    yes: bool
    data: Mapping[str, object]
    text: str


@contextlib.contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """Show `title` on standard error once the block has taken a second.

    Yields a function that sets the detail shown after the title. It never blocks.
    """
    detail = [""]
    done = threading.Event()
    started = time.monotonic()

    def show() -> None:
        terminal = sys.stderr.isatty()
        wait_s = QUIET_S
        with contextlib.suppress(OSError, ValueError):
            while not done.wait(wait_s):
                line = f"{title}{detail[0]} ({time.monotonic() - started:.0f} s)"
                sys.stderr.write(f"\x1b[K{line[:100]}\r" if terminal else f"{line}\n")
                sys.stderr.flush()
                wait_s = REDRAW_S if terminal else REPEAT_S
            if terminal:
                sys.stderr.write("\x1b[K")
                sys.stderr.flush()

    def update(text: str) -> None:
        detail[0] = f": {text}" if text else ""

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        done.set()
        thread.join()
