"""What a subcommand is made of: its answer, the progress that it shows, and its output.

A subcommand is a module with `add_arguments(parser)` and `run(arguments) -> Answer`.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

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


def say(line: str) -> None:
    """Print a line at once, in place of the progress if the terminal shows that."""
    if sys.stderr.isatty():
        sys.stderr.write("\x1b[K")
        sys.stderr.flush()
    print(line, flush=True)


class _Output:
    """A stream that goes to the null device once its reader has left."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except BrokenPipeError:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def outliving_readers() -> Iterator[None]:
    """Under `| head` a command still ends its work, a flight above all, and keeps its exit code."""
    with contextlib.ExitStack() as stack:
        for name in ("stdout", "stderr"):
            if (stream := getattr(sys, name)) is not None:
                output = _Output(stream)
                setattr(sys, name, output)
                stack.callback(setattr, sys, name, stream)
                stack.callback(output.flush)
        yield
