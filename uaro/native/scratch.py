"""Folders to build in. Each is locked while in use, so one that a killed process left is known."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

PREFIX = ".building-"
_ALL_PREFIXES = PREFIX, ".c-export-"  # the second is an earlier release's


@contextlib.contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`. Those that nobody uses are cleared first, to free the disk."""
    with contextlib.ExitStack() as stack:
        with _locked(parent, wait=True):
            _clear_abandoned(parent)
            folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
            stack.enter_context(_locked(folder, wait=True))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


def _clear_abandoned(parent: Path) -> None:
    for folder in parent.iterdir():
        if folder.name.startswith(_ALL_PREFIXES):
            with contextlib.suppress(OSError), _locked(folder, wait=False) as abandoned:
                if abandoned:
                    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path, *, wait: bool) -> Iterator[bool]:
    """Whether the lock was had. It is on the folder itself, so it needs no space on the disk. Where
    a file system has no such locks, none is ever had, and nothing is cleared."""
    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            had = False
        else:
            had = True
        yield had
    finally:
        os.close(handle)
