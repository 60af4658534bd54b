"""Child processes that cannot outlive us, however we end."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any

# It leads the child's process group, and kills that group when our end of its input closes.
_KEEPER = ["/bin/sh", "-c", "read _; kill -s KILL 0"]


@contextlib.contextmanager
def tethered(
    command: Sequence[str], patience_s: float = 0.0, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `command`, and whatever it starts, until the block ends. A terminal's Ctrl-C does not
    reach it. With `patience_s` it is asked to end, that long before it is killed."""
    with subprocess.Popen(_KEEPER, stdin=subprocess.PIPE, process_group=0) as keeper:
        options = {"stdin": subprocess.DEVNULL} | options
        with subprocess.Popen(command, process_group=keeper.pid, **options) as process:
            try:
                yield process
            finally:
                try:
                    if patience_s:
                        process.terminate()
                        with contextlib.suppress(subprocess.TimeoutExpired):
                            process.wait(patience_s)
                finally:
                    os.killpg(keeper.pid, signal.SIGKILL)
                    process.wait()
                    keeper.wait()


def ending(exit_code: int) -> str:
    """How a process ended, as the rest of a sentence."""
    if exit_code >= 0:
        return f"exited with code {exit_code}"
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-exit_code).name}"
    return f"was killed by signal {-exit_code}"
