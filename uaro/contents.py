"""What a file holds, by its content. An output may replace only a file of its own kind, or one that
holds none of these."""

import re
from pathlib import Path

PLAN, ROUTE, MISSION, CAMPAIGN = "plan", "ground station's route", "mission", "campaign"
LOG, MCAP, TRUTH, PROGRAM = "flight log", "MCAP log", "simulator's record", "Python file"
HEAD_BYTES = 65_536
JOURNAL, FLIGHTS_OWN = "flight.jsonl", ("flight.plan", "flight.tlog")

_BINARY = {
    MCAP: re.compile(rb"\x89MCAP"),
    # ULog, DataFlash in both forms, and a MAVLink frame behind the time of a .tlog.
    LOG: re.compile(rb"ULog|\xa3\x95|FMT, |\0[\0-\x1f].{6}[\xfd\xfe]", re.DOTALL),
}
_TEXT = {
    PLAN: r'\A\s*\{.*"uaro-plan"',
    LOG: r'\A\s*\{.*"uaro-flight"',
    TRUTH: r'\A\{"time_s": [^,]*, "kind": "version"',
    ROUTE: r'\A\s*\{.*"(groundStation|fileType|plannedHomePosition|geoFence)"|^\s*QGC\s+WPL\b',
    CAMPAIGN: r"^\s*\[\[?\s*flights\s*\]",
    MISSION: r"""^\s*["']?model["']?\s*=\s*["']|^\s*\[\s*parameters\s*\]""",
}
_BY_ENDING = {".py": PROGRAM, ".tlog": LOG, ".ulg": LOG, ".bin": LOG}


def kind_of(path: Path) -> str | None:
    path = path.resolve()
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return None
    if path.name in FLIGHTS_OWN and path.with_name(JOURNAL).exists():
        return LOG
    if not head:
        return None
    # Without its zeros and its mark, UTF-16 reads like ASCII.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    flags = re.DOTALL | re.MULTILINE | re.IGNORECASE
    kinds = [_BY_ENDING.get(path.suffix.lower())]
    kinds += [kind for kind, mark in _BINARY.items() if mark.match(head)]
    if not text.lstrip().startswith("<"):  # A page may quote any of them.
        kinds += [kind for kind, mark in _TEXT.items() if re.search(mark, text, flags)]
    return next(filter(None, kinds), None)
