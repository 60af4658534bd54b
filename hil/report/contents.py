"""The section on an autopilot's own log as a file: its gaps, its damage and its records."""

import numpy as np

from hil.autopilot_logs.history import History
from hil.report import link, words
from hil.report.markup import Html, folded, section

GAP_STEPS = 3  # a longer wait does not count toward a rate
USUAL_CUT_BYTES = 256  # a logger writes whole blocks, so most logs end within a record


def damage_clause(log: History) -> str:
    damage = log.contents.damage
    # Neither format has checksums, so finding none is not the same as there being none.
    if not damage.size_bytes:
        return "no damage was found"
    at_the_end = (damage.places, damage.end) == (1, log.contents.size_bytes)
    if at_the_end and damage.size_bytes < USUAL_CUT_BYTES:
        return f"it ends with {words.counted(damage.size_bytes, 'byte')} of an unfinished record"
    return link.skipped_clause(damage.size_bytes, log.contents.size_bytes, damage.places)


def contents_section(log: History) -> Html:
    contents, sentences = log.contents, []
    for name, rows in (("attitude", log.signals.attitude), ("position", log.signals.motion)):
        steps_s = np.diff(rows.time_s)
        if len(steps_s) and np.median(steps_s) > 0:
            usual_s = steps_s[steps_s < GAP_STEPS * np.median(steps_s)].mean()
            sentences.append(
                f"The {name} was logged at {1 / usual_s:.0f} Hz, and its longest gap was "
                f"{steps_s.max():.2f} s."
            )
    if contents.dropped:
        sentences.append(f"The logger could not keep up, and dropped {contents.dropped}.")
    damage = damage_clause(log)
    sentences.append(f"{damage[0].upper()}{damage[1:]}.")
    listing = link.rates_table(contents.counts, log.duration_s)
    kinds = words.counted(len(contents.counts), "kind")
    return section(
        "contents", "The log", " ".join(sentences), folded(f"{kinds} of record", listing)
    )
