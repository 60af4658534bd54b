"""What really happened in a simulated flight, and its two files in the flight's folder."""

import contextlib
import dataclasses
import io
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.simulator.airframe import Motion
from hil.simulator.frames import Track
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.files import read_text, write_atomically

FORMAT, VERSION = "uaro-simulation", 1
DESCRIPTION, TABLE = "simulation.json", "truth.csv"
COLUMNS = (
    *("time_s", "north", "east", "down", "v_north", "v_east", "v_down"),
    *("roll", "pitch", "yaw", "pitch_rate", "specific_thrust"),
)
LIMIT_BYTES = 200_000_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TruePath:
    """`rows` are in the order of COLUMNS, from the manoeuvre's first step at time zero."""

    rig: str  # what was flown, in words
    settings: Mapping[str, object]
    from_hover: bool  # The plan's places count from where it began, and not from the origin.
    rows: Array

    @classmethod
    def rows_of(cls, points: Sequence[tuple[int, Motion]], track: Track) -> Array:
        rows = [
            (
                time_us / 1e6,
                *track.to_ned(motion.position),
                *track.to_ned(motion.velocity),
                *(motion.angles[0], -motion.angles[1], track.heading + motion.angles[2]),
                *(-motion.angle_rates[1], motion.specific_thrust),
            )
            for time_us, motion in points
        ]
        return np.array(rows).reshape(-1, len(COLUMNS))

    def column(self, *names: str) -> Array:
        return self.rows[:, [COLUMNS.index(name) for name in names]].T

    def save(self, folder: Path) -> None:
        table = io.BytesIO()
        np.savetxt(table, self.rows, "%.6f", ",", header=",".join(COLUMNS), comments="")
        write_atomically(folder / TABLE, table.getvalue())
        facts = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        del facts["rows"]
        document = {"format": FORMAT, "version": VERSION} | facts
        write_atomically(folder / DESCRIPTION, json.dumps(document, indent=1).encode() + b"\n")

    @classmethod
    def load(cls, folder: Path) -> "TruePath | None":
        """None for a flight that no campaign flew. A damaged table leaves no rows."""
        if not (folder / DESCRIPTION).exists():
            return None
        version, facts = VERSION, None
        with contextlib.suppress(ValueError, LookupError, TypeError):
            document = json.loads(read_text(folder / DESCRIPTION, "description", LIMIT_BYTES))
            version = document["version"]
            facts = str(document["rig"]), dict(document["settings"]), bool(document["from_hover"])
        if version != VERSION:
            raise BadInput(
                f"{folder / DESCRIPTION} has format version {version!r}, and this release reads "
                f"version {VERSION}. Upgrade uaro."
            )
        rows = _read_table(folder / TABLE) if facts else None
        if rows is None:
            _log.warning("Warning: the true path in %s is damaged, and was left out.", folder)
            rows = np.empty((0, len(COLUMNS)))
        return cls(*(facts or ("a simulator", {}, True)), rows)


def _read_table(path: Path) -> Array | None:
    try:
        head, *lines = read_text(path, "true path", LIMIT_BYTES).split()
        rows = np.array([line.split(",") for line in lines], float).reshape(
            len(lines), len(COLUMNS)
        )
    except ValueError:
        return None
    whole = np.isfinite(rows).all() and (np.diff(rows[:, 0]) > 0).all()
    return rows if whole and tuple(head.split(",")) == COLUMNS else None
