"""Starts and stops `uaro sim` from Python."""

import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from uaro.errors import BadInput, Unavailable

START_TIMEOUT_S = 120.0
STOP_TIMEOUT_S = 10.0


@dataclass
class Simulator:
    """`url` is what a client connects to."""

    url: str
    pid: int
    _truth_file: Path | None = None
    _records: list[dict[str, Any]] = field(default_factory=list)

    def truth(self) -> list[dict[str, Any]]:
        """What has really happened so far. It can still be read once the simulator has stopped."""
        if self._truth_file is not None:
            whole_lines = self._truth_file.read_text().split("\n")[:-1]
            self._records = [json.loads(line) for line in whole_lines]
        return self._records


@contextlib.contextmanager
def running(*words: object, listen: str = "pty", truth: bool = True) -> Iterator[Simulator]:
    """Run `uaro sim WORDS --listen LISTEN` until the block ends. `truth=False` keeps no record."""
    with tempfile.TemporaryDirectory(prefix="uaro-sim-") as folder:
        errors, truth_file = Path(folder, "errors"), Path(folder, "truth.jsonl")
        # -P: a file in the user's folder must not shadow one of our imports.
        command = [sys.executable, "-P", "-m", "uaro", "sim", *map(str, words)]
        command += ["--listen", listen, "--attached", *(["--truth", str(truth_file)] * truth)]
        with errors.open("wb") as stderr:
            # In a session of its own it outlives Ctrl-C, so the flight can still hand back to it.
            # It ends when its standard input closes, as that does however this process ends.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr,
                start_new_session=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        simulator = None
        try:
            url = _first_line(process, errors)
            simulator = Simulator(url, process.pid, truth_file if truth else None)
            yield simulator
        finally:
            _stop(process, STOP_TIMEOUT_S if simulator else 0.0)
            if simulator is not None:
                simulator.truth()
                simulator._truth_file = None
        if process.returncode > 0:
            raise _failure(process.returncode, errors)


def _first_line(process: subprocess.Popen[bytes], errors: Path) -> str:
    assert process.stdout is not None
    if not select.select([process.stdout], [], [], START_TIMEOUT_S)[0]:
        raise Unavailable("the simulator did not start. Run `uaro sim` by hand to see why.")
    url = process.stdout.readline().decode().strip()
    if not url:
        raise _failure(process.wait(), errors)
    return str(url)


def _failure(exit_code: int, errors: Path) -> Exception:
    lines = errors.read_text(errors="replace").strip().splitlines() or [f"exit code {exit_code}."]
    kind = BadInput if exit_code == BadInput.exit_code else Unavailable
    return kind(f"the simulator stopped: {lines[-1].removeprefix('uaro: ')}")


def _stop(process: subprocess.Popen[bytes], patience_s: float) -> None:
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=patience_s)
    finally:
        process.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            if pipe is not None:
                pipe.close()
