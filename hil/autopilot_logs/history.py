"""What an autopilot's own log says of a flight, in the same terms for every make and version."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.streams import SET_MESSAGE_INTERVAL
from hil import rotations
from hil.autopilot_logs.doubts import Doubt
from hil.autopilot_logs.walk import Damage
from hil.series import Series
from onboard.flight_log import dialect, timeline
from onboard.flight_log.senders import Identity
from uaro.arrays import Array
from uaro.errors import BadInput

# No checksum guards the values, so those that no vehicle reaches are taken for damage.
FURTHEST_M = 1e6
FASTEST_M_S = 1000.0
HIGHEST_V = 1000.0
MOST_THRUST = 2.0
LONGEST_S = 7 * 86_400.0
WARNING_SEVERITY = 4  # of syslog, as MAVLink and ULog count it
ACCEPTED_OR_IN_PROGRESS = (0, 5)


@dataclass(frozen=True, slots=True)
class Entry:
    elapsed_s: float  # since the log began
    kind: str
    text: str
    alarming: bool = False


@dataclass(frozen=True)
class Signals:
    """A value that is not known is NaN. A signal that was not logged has no rows."""

    motion: Series  # position (m) and velocity (m/s): north, east and down
    attitude: Series  # a quaternion
    targets: Series  # samples of the attitude controller's aim: a quaternion, and a thrust
    setpoints: Series  # the same from a companion computer, each logged as it arrived
    thrust: Series  # as a share of the most
    battery_v: Series


@dataclass(frozen=True)
class States:
    """Each row holds until the next."""

    armed: Series
    airborne: Series
    mode: Series


@dataclass(frozen=True)
class Contents:
    """The file, apart from the flight."""

    format: str
    firmware: str
    size_bytes: int
    damage: Damage
    counts: Mapping[str, int]  # of each kind of record
    dropped: str  # what the logger says that it could not write; empty if nothing


@dataclass(frozen=True)
class History:
    """Times are seconds since the log began."""

    vehicle: Identity
    contents: Contents
    signals: Signals
    states: States
    entries: Sequence[Entry]
    duration_s: float
    start_unix_s: float | None
    doubts: Sequence[Doubt]

    def vehicle_of(self, system: int | None) -> Identity:
        if system not in (None, own := self.vehicle.sender.system):
            raise BadInput(f"the log has no vehicle with system id {system}. It has: {own}.")
        return self.vehicle

    @property
    def armed_s(self) -> float | None:
        armed = self.states.armed
        spans_s = np.diff(armed.time_s, append=self.duration_s)
        return float(spans_s @ armed.values[:, 0]) if len(armed) else None


def series(time_s: Array, *columns: NDArray[Any]) -> Series:
    with np.errstate(invalid="ignore"):
        values = np.column_stack(columns).astype(float)
    values[~np.isfinite(values)] = np.nan
    return Series(time_s, values)


def whole_rows(rows: Series) -> Iterator[tuple[float, list[int]]]:
    rows = rows.take(np.flatnonzero(np.isfinite(rows.values).all(axis=1)))
    for time_s, values in zip(rows.time_s.tolist(), rows.values.tolist(), strict=True):
        yield time_s, [int(value) for value in values]


def refusals(answers: Series) -> Iterator[Entry]:
    """From rows of a MAVLink command and its result."""
    refused = answers.take(~np.isin(answers.values[:, 1], ACCEPTED_OR_IN_PROGRESS))
    streams = refused.values[:, 0] == SET_MESSAGE_INTERVAL
    if streams.any():  # `fly` asks for every stream that any firmware has.
        text = f"requests for telemetry that it does not send: {streams.sum()}"
        yield Entry(float(refused.time_s[streams][0]), "command", text)
    for time_s, (command, result) in whole_rows(refused.take(~streams)):
        outcome = dialect.enum_name("MAV_RESULT", result).lower().replace("_", " ")
        yield Entry(time_s, "command", f"{dialect.enum_name('MAV_CMD', command)}: {outcome}")


def assemble(
    vehicle: Identity,
    contents: Contents,
    signals: Signals,
    states: States,
    entries: Iterable[Entry],
    doubts: Iterable[Doubt],
    mode_names: Mapping[int, str],
    span_s: tuple[float, float],
    boot_unix_s: float | None,
) -> History:
    """From times on the vehicle's clock, on which the log's first and last record span `span_s`."""
    start_s, end_s = span_s
    sampled = {name: _in_order(rows, start_s) for name, rows in vars(_possible(signals)).items()}
    entries = [dataclasses.replace(e, elapsed_s=max(e.elapsed_s - start_s, 0.0)) for e in entries]
    reported_s = [rows.time_s - start_s for rows in vars(states).values()]
    sampled_s = max((float(rows.time_s[-1]) for rows in sampled.values() if len(rows)), default=0.0)
    # Sampling may stop on disarming, while events go on.
    times_s = np.concatenate(
        [[sampled_s, end_s - start_s], [entry.elapsed_s for entry in entries], *reported_s]
    )
    duration_s = float(times_s[times_s <= sampled_s + timeline.LONELY_S].max())
    if not (duration_s or entries or any(map(len, sampled.values()))):
        raise BadInput(
            f"it is a {contents.format} log that ends before any flight data. "
            "Check that the copy finished."
        )
    states = States(*(_changes(rows, start_s, duration_s) for rows in vars(states).values()))
    entries = [entry for entry in entries if entry.elapsed_s <= duration_s]
    entries += _state_entries(states, mode_names)
    return History(
        vehicle=vehicle,
        contents=contents,
        signals=Signals(**sampled),
        states=states,
        entries=sorted(entries, key=lambda entry: entry.elapsed_s),
        duration_s=duration_s,
        start_unix_s=None if boot_unix_s is None else boot_unix_s + start_s,
        doubts=[Doubt(doubt.cause, doubt.spans_s - start_s) for doubt in doubts],
    )


def _possible(signals: Signals) -> Signals:
    def within(rows: Series, limits: float | list[float]) -> Series:
        return Series(rows.time_s, np.where(np.abs(rows.values) <= limits, rows.values, np.nan))

    def turning(rows: Series) -> Series:
        thrust = within(rows, MOST_THRUST).values[:, 4:]
        return Series(rows.time_s, np.hstack([rotations.only_unit(rows.values[:, :4]), thrust]))

    return Signals(
        motion=within(signals.motion, [FURTHEST_M] * 3 + [FASTEST_M_S] * 3),
        attitude=turning(signals.attitude),
        targets=turning(signals.targets),
        setpoints=turning(signals.setpoints),
        thrust=within(signals.thrust, MOST_THRUST),
        battery_v=within(signals.battery_v, HIGHEST_V),
    )


def _in_order(rows: Series, start_s: float) -> Series:
    """Without rows whose time is damaged, or from before the log began."""
    time_s = rows.time_s - start_s
    kept = np.flatnonzero((time_s >= 0) & (time_s < LONGEST_S))
    kept = np.delete(kept, timeline.strays(time_s[kept])[0])
    # What is left to fall back by much is an older log's data, on the card's reused blocks.
    kept = kept[time_s[kept] >= np.maximum.accumulate(time_s[kept]) - timeline.JITTER_S]
    return Series(time_s, rows.values).take(kept[np.argsort(time_s[kept], kind="stable")])


def _changes(rows: Series, start_s: float, duration_s: float) -> Series:
    time_s = np.maximum(rows.time_s - start_s, 0.0)
    kept = np.flatnonzero((time_s <= duration_s) & np.isfinite(rows.values[:, 0]))
    return Series(time_s, rows.values).take(kept[np.argsort(time_s[kept], kind="stable")]).changes()


def _state_entries(states: States, mode_names: Mapping[int, str]) -> list[Entry]:
    entries = [
        Entry(time_s, "mode", mode_names.get(mode, f"mode {mode}"))
        for time_s, (mode,) in whole_rows(states.mode)
    ]
    armed = states.armed.values[:, 0] > 0
    for row in np.flatnonzero(np.diff(armed, prepend=False)):
        text = "armed" if armed[row] else "disarmed"
        entries.append(Entry(float(states.armed.time_s[row]), "arming", text))
    return entries
