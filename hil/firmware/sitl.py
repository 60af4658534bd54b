"""A SITL binary's process: starting it, waiting for it, and saying why it failed."""

import contextlib
import os
import re
import select
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.tether import ending, tethered
from uaro.errors import Unavailable

LOOPBACK = "127.0.0.1"
HUNG_S = 20.0  # on the wall's clock, without an answer to the physics
LOOK_EVERY_S = 0.2
LAST_LINES, LAST_BYTES = 8, 4000
CONSOLE = "firmware.log"
OWN_LOGS = ("**/*.BIN", "**/*.ulg")
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class Sitl:
    """It runs in a new `folder`, so it starts from its defaults. `stack` ends it, and then moves
    its console and any logs that it wrote into `logs`."""

    def __init__(
        self, name: str, binary: Path, logs: Path | None, stack: contextlib.ExitStack
    ) -> None:
        self._name = name
        if not binary.is_file():
            raise Unavailable(
                f"{name}'s SITL binary {binary} does not exist. Build it, and check the path."
            )
        if not os.access(binary, os.X_OK):
            raise Unavailable(f"{binary} is not executable. Name {name}'s SITL binary.")
        self.binary = binary.resolve()
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="uaro-sitl-")))
        self._stack = stack
        if logs is not None:
            stack.callback(self._keep_logs, logs)

    def bind(self, kind: socket.SocketKind) -> socket.socket:
        """A socket on a free port of the loopback. One for a stream listens."""
        try:
            ours = self._stack.enter_context(socket.socket(socket.AF_INET, kind))
            ours.bind((LOOPBACK, 0))
            if kind == socket.SOCK_STREAM:
                ours.listen()
        except OSError as error:
            raise Unavailable(
                f"cannot open a port on {LOOPBACK} for {self._name}: {error.strerror}. "
                "Check that the loopback is up, and fly fewer at once."
            ) from None
        return ours

    def accept(self, server: socket.socket) -> socket.socket:
        connection = self._stack.enter_context(server.accept()[0])
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        return connection

    def start(self, words: Sequence[object], environment: Mapping[str, str] | None = None) -> None:
        with (self.folder / CONSOLE).open("wb") as console:
            try:
                self._process = self._stack.enter_context(
                    tethered(
                        [str(word) for word in (self.binary, *words)],
                        cwd=self.folder,
                        env=environment,
                        stdout=console,
                        stderr=subprocess.STDOUT,
                    )
                )
            except OSError as error:
                raise Unavailable(
                    f"cannot run {self.binary}: {error.strerror}. "
                    f"Name {self._name}'s SITL binary, built for this machine."
                ) from None

    def wait_for(self, *sockets: socket.socket) -> list[socket.socket]:
        """Those that can be read, once any can."""
        waited_s = 0.0
        while not (ready := select.select(sockets, [], [], LOOK_EVERY_S)[0]):
            waited_s += LOOK_EVERY_S  # Counted so, a suspended laptop is no hung firmware.
            if self._process.poll() is not None or waited_s >= HUNG_S:
                raise self.failure(f"did not answer the physics for {HUNG_S:g} s")
        return ready

    def check_alive(self) -> None:
        if self._process.poll() is not None:
            raise self.failure("stopped")

    def failure(self, what: str) -> Unavailable:
        time.sleep(LOOK_EVERY_S)  # A process closes its sockets just before it is seen to end.
        if (exit_code := self._process.poll()) is not None:
            what = ending(exit_code)
        return Unavailable(f"{self._name} {what}. {self._last_words()}")

    def _last_words(self) -> str:
        with (self.folder / CONSOLE).open("rb") as console:
            console.seek(max(console.seek(0, os.SEEK_END) - LAST_BYTES, 0))
            text = _COLOURS.sub("", console.read().decode(errors="replace"))
        lines = ["".join(c for c in line if c.isprintable()).strip() for line in text.splitlines()]
        if not (last := list(dict.fromkeys(filter(None, lines[::-1])))[:LAST_LINES]):
            return f"It printed nothing. Check that {self.binary} is its SITL binary."
        return "Its last lines:" + "".join(f"\n  {line}" for line in reversed(last))

    def _keep_logs(self, logs: Path) -> None:
        for pattern in (CONSOLE, *OWN_LOGS):
            for path in list(self.folder.glob(pattern)):
                shutil.move(path, logs / path.name)
