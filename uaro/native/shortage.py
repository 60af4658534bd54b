"""Whether a tool failed for want of disk space or memory, which no reinstalling would mend."""

import errno
import os
import signal
import subprocess
from pathlib import Path

from uaro.errors import Unavailable
from uaro.native.scratch import PREFIX

ENVIRONMENT = {"LC_ALL": "C"}  # in which tools use these words
_DISK = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]
_DISK += ["File size limit exceeded"]
_MEMORY = os.strerror(errno.ENOMEM), "out of memory", "MemoryError", "Killed"


def check(done: "subprocess.CompletedProcess[str]", folder: Path, tool: str) -> None:
    """Of a tool that has failed in `folder`, which is inside the cache."""
    said = done.stdout + done.stderr
    if done.returncode == -signal.SIGXFSZ:
        said += _DISK[-1]
    for words in _DISK:
        if words in said:
            scratches = (up for up in (folder, *folder.parents) if up.name.startswith(PREFIX))
            cache = next((scratch.parent for scratch in scratches), folder)
            raise Unavailable(
                f"{tool} could not write to the disk that holds {cache}: {words}. "
                "Free some space, or set UARO_CACHE_DIR to a folder on another disk."
            )
    if done.returncode == -signal.SIGKILL or any(words in said for words in _MEMORY):
        raise Unavailable(
            f"{tool} was killed, or ran out of memory. Free some memory, or use fewer substeps."
        )
