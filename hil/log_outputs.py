"""Checks on the files that a log command is about to write."""

from collections.abc import Sequence
from pathlib import Path

from onboard.flight_log import layout
from uaro.errors import BadInput
from uaro.files import check_writable

LOG_SUFFIXES = (".tlog", ".ulg", ".bin")


def check_outputs(
    outputs: Sequence[Path | None], logs: Sequence[Path], kind: str | None = None
) -> None:
    """A flight cannot be flown again, so no output may replace a log. The last output is of
    that `kind`."""
    given = {path.resolve() for path in logs}
    taken: set[Path] = set()
    for path in filter(None, outputs):
        real = path.resolve()
        recorded = real.name in (layout.JOURNAL, layout.PLAN, layout.TELEMETRY)
        in_flight = recorded and (real.parent / layout.JOURNAL).exists()
        if real in given or in_flight or (real.suffix.lower() in LOG_SUFFIXES and real.exists()):
            raise BadInput(f"writing {path} would destroy a log. Choose another name.")
        check_writable(path, kind if path is outputs[-1] else None)
        if real in taken:
            raise BadInput(f"{path} is named for two outputs. Give each its own file.")
        taken.add(real)
