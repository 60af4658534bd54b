"""What happened, in order: the flight's own events, and what the telemetry shows."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pymavlink import mavutil

from firmware_bridge.autopilots.generic import Generic
from firmware_bridge.autopilots.px4 import Px4
from hil.autopilot_logs.history import (
    ACCEPTED_OR_IN_PROGRESS,
    WARNING_SEVERITY,
    Entry,
    refusals,
    series,
)
from hil.report import words
from hil.report.markup import Html, folded, section, table, tag
from onboard.flight_log import Flight, Tlog, dialect
from onboard.flight_log.plain import wire_text
from onboard.flight_log.senders import Identity

SHOWN = 40
MOST_ROWS = 1000
MOST_OF_A_KIND = 50_000
ARMED = 128
RESTART_MS = 2000
WRAP_MS = 60_000
_ALARMS = ("aborted", "refused", "void")

_log = logging.getLogger(__name__)


def telemetry_entries(log: Tlog, vehicle: Identity | None) -> list[Entry]:
    entries = list(_texts(log, vehicle))
    if vehicle is not None:
        entries += [*_modes(log, vehicle), *_refusals(log, vehicle), *_restarts(log, vehicle)]
    return sorted(entries, key=lambda entry: entry.elapsed_s)


def flight_entries(flight: Flight, vehicle: Identity | None) -> list[Entry]:
    start_s = flight.telemetry.start_unix_s or min((e.unix_s for e in flight.events), default=0.0)
    own = [
        Entry(max(event.unix_s - start_s, 0.0), event.kind, event.text, event.kind in _ALARMS)
        for event in flight.events
    ]
    # The flight repeats some of what the vehicle says.
    said = {event.text for event in flight.events}
    heard = [e for e in telemetry_entries(flight.telemetry, vehicle) if e.text not in said]
    return sorted(own + heard, key=lambda entry: entry.elapsed_s)


def events_section(entries: Sequence[Entry]) -> Html:
    if not entries:
        return section("events", "Events", "The log holds no event.")
    alarms = [index for index, entry in enumerate(entries) if entry.alarming]
    finding = f"{words.counted(len(entries), 'event')}, {len(alarms) or 'none'} of them alarming."
    if len(entries) > MOST_ROWS:
        finding += f" Only {MOST_ROWS:,} are listed, the alarming ones by preference."
        order = dict.fromkeys([*alarms, *range(len(entries))])
        entries = [entries[index] for index in sorted(list(order)[:MOST_ROWS])]
    rows = [
        (words.NOT_KNOWN if np.isnan(e.elapsed_s) else f"{e.elapsed_s:.2f}", e.kind, text)
        for e in entries
        for text in [tag("strong", e.text) if e.alarming else e.text]
    ]
    head = "time in the log (s)", "kind", "what happened"
    body = [table(head, rows[:SHOWN], numeric=[0])]
    if rest := rows[SHOWN:]:
        body.append(folded(f"{len(rest):,} more", table(head, rest, numeric=[0])))
    return section("events", "Events", finding, *body)


def armed_seconds(log: Tlog, vehicle: Identity) -> float:
    beats = log.messages("HEARTBEAT", vehicle.sender)
    return float(np.diff(beats.elapsed_s)[beats["base_mode"][:-1] & ARMED > 0].sum())


def _limited(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    if len(rows) <= MOST_OF_A_KIND:
        return rows
    _log.warning(
        "Warning: of %d events of one kind, only the last %d are read.", len(rows), MOST_OF_A_KIND
    )
    return rows[-MOST_OF_A_KIND:]


def _texts(log: Tlog, vehicle: Identity | None) -> Iterator[Entry]:
    rows = _limited(log.rows("STATUSTEXT"))
    texts = log.decode("STATUSTEXT", rows)
    whole: list[tuple[float, int, tuple[int, int], bytearray]] = []
    unfinished: dict[tuple[tuple[int, int], int], bytearray] = {}
    senders = log.records[["system", "component"]][rows].tolist()
    for time_s, sender, (severity, text, key, chunk) in zip(
        texts.elapsed_s.tolist(), senders, texts.fields.tolist(), strict=True
    ):
        # A long text comes in chunks of 50 bytes, which may split a character.
        if key and chunk and (sender, key) in unfinished:
            unfinished[sender, key] += text
        else:
            unfinished[sender, key] = bytearray(text)
            whole.append((time_s, severity, sender, unfinished[sender, key]))
    for time_s, severity, sender, joined in whole:
        kind = dialect.enum_name("MAV_SEVERITY", severity).lower()
        if vehicle is None or sender != vehicle.sender:
            kind += f" from {sender[0]}/{sender[1]}"
        yield Entry(time_s, kind, wire_text(bytes(joined)), severity <= WARNING_SEVERITY)


def _modes(log: Tlog, vehicle: Identity) -> Iterator[Entry]:
    beats = log.messages("HEARTBEAT", vehicle.sender)
    modes, armed = beats["custom_mode"].astype(np.int64), beats["base_mode"] & ARMED > 0
    for row in _limited(np.flatnonzero(np.diff(modes, prepend=-1))):
        yield Entry(float(beats.elapsed_s[row]), "mode", _mode_name(vehicle, int(modes[row])))
    for row in _limited(np.flatnonzero(np.diff(armed, prepend=False))):
        yield Entry(float(beats.elapsed_s[row]), "arming", "armed" if armed[row] else "disarmed")


def _mode_name(vehicle: Identity, mode: int) -> str:
    if vehicle.autopilot == "ardupilot":
        names = mavutil.mode_mapping_bynumber(vehicle.mav_type) or {}
    else:
        names = {"px4": Px4.mode_names, "generic": Generic.mode_names}.get(vehicle.autopilot, {})
    return str(names.get(mode, f"mode {mode}"))


def _refusals(log: Tlog, vehicle: Identity) -> Iterator[Entry]:
    answers = log.messages("COMMAND_ACK", vehicle.sender)
    rows = _limited(np.flatnonzero(~np.isin(answers["result"], ACCEPTED_OR_IN_PROGRESS)))
    return refusals(series(answers.elapsed_s, answers["command"], answers["result"]).take(rows))


def _restarts(log: Tlog, vehicle: Identity) -> Iterator[Entry]:
    attitudes = log.messages("ATTITUDE", vehicle.sender)
    steps_ms = np.diff(attitudes["time_boot_ms"].astype(np.int64))
    # After 49.7 days the counter wraps, which takes it only a little way on.
    for row in _limited(np.flatnonzero((steps_ms < -RESTART_MS) & (steps_ms + 2**32 > WRAP_MS))):
        yield Entry(float(attitudes.elapsed_s[row + 1]), "reboot", "the clock restarted", True)
