"""A compiled solver's memory. A solve that was abandoned keeps its workspace until it ends."""

import weakref
from collections.abc import Callable

from uaro.errors import Unavailable

COUNT = 2


class Workspaces:
    def __init__(self, create: Callable[[], int | None], destroy: Callable[[int], None]) -> None:
        self._idle: list[int] = []
        for _ in range(COUNT):
            if not (workspace := create()):
                raise Unavailable("there is not enough memory for the solver.")
            # Not at exit: an abandoned solve may still be using it.
            weakref.finalize(self, destroy, workspace).atexit = False
            self._idle.append(workspace)

    def run(self, solve: Callable[[int], int]) -> int | None:
        """The status of `solve` on an idle workspace, or None if none is idle."""
        try:
            workspace = self._idle.pop()
        except IndexError:
            return None
        try:
            return solve(workspace)
        finally:
            self._idle.append(workspace)
