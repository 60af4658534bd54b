"""A flight's telemetry as the evidence that `fly` judges by, so that old folders are too."""

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge import estimate
from firmware_bridge.estimate import Accuracy, Estimate
from firmware_bridge.evidence import Evidence, announces_reset
from firmware_bridge.frames import Position
from firmware_bridge.telemetry import WRAP_S
from onboard.flight import doubts
from onboard.flight.stop import LONGEST_STOP_S
from onboard.flight_log import Flight
from uaro.arrays import Array

CLOCK_SLACK_S = 2.0  # between a decision and the telemetry of its sample
GENERIC = 0  # MAV_AUTOPILOT


@dataclass(frozen=True)
class Heard:
    evidence: Evidence
    span: doubts.Span
    accuracies: list[Accuracy | None]


def heard_of(flight: Flight) -> Heard | None:
    """From the hover before the manoeuvre to the stop after it. None if that is not in the log."""
    times_s = np.concatenate([flight.time_s, flight.path_time_s])
    times_s, heading = times_s[np.isfinite(times_s)], flight.notes.get("heading_rad")
    if not (len(times_s) and isinstance(heading, int | float) and math.isfinite(heading)):
        return None
    log = _Log(flight, float(times_s.min()), float(times_s.max()))
    if not log.positions:
        return None
    estimates = sorted(
        (
            Estimate.of(name, row.__getitem__, at_s)
            for name in estimate.REPORTS
            for at_s, row in log.of(name)
        ),
        key=lambda item: item.time_s,
    )
    odometry = log.of("ODOMETRY")
    counted = itertools.pairwise(odometry)
    resets_s = [
        at_s for (_, old), (at_s, new) in counted if old["reset_counter"] != new["reset_counter"]
    ]
    texts = (
        (at_s, bytes(row["text"]).decode(errors="replace")) for at_s, row in log.of("STATUSTEXT")
    )
    resets_s += [at_s for at_s, text in texts if announces_reset(text)]
    evidence = Evidence(deque(log.positions), deque(estimates), deque(resets_s))
    on_gps = any(item.is_global for item in estimates) and log.on_globe
    span = doubts.Span(log.first_s, log.last_s, heading, log.from_hover, on_gps)
    figures = [Accuracy.of_estimator(row) for _, row in odometry]
    figures = figures or [Accuracy.of_receiver(row) for _, row in log.of("GPS_RAW_INT")]
    return Heard(evidence, span, figures)


class _Log:
    def __init__(self, flight: Flight, first_s: float, last_s: float) -> None:
        self.first_s, self.last_s = first_s, last_s
        self._log = log = flight.telemetry
        noted = flight.notes.get("vehicle")
        vehicle = noted if isinstance(noted, dict) else {}
        flown = vehicle.get("system"), vehicle.get("component")
        self._sender = next((sender for sender in log.senders() if tuple(sender) == flown), None)
        self.from_hover = vehicle.get("autopilot", GENERIC) != GENERIC
        claims_it = len(log.rows("ESTIMATOR_STATUS", self._sender)) > 0  # PX4 may, indoors too
        self.on_globe = not claims_it or len(log.rows("GLOBAL_POSITION_INT", self._sender)) > 0
        rows = log.rows("LOCAL_POSITION_NED", self._sender)
        found, heard_s = log.decode("LOCAL_POSITION_NED", rows), self._heard_s(rows)
        time_s = found["time_boot_ms"] / 1e3
        time_s += WRAP_S * np.round((first_s - time_s) / WRAP_S)
        # An earlier or later boot has the same stamps, so the recorder's clock has to agree.
        lag_s = heard_s - np.fmin.reduce(flight.decided_unix_s, initial=np.inf) - (time_s - first_s)
        near = np.abs(lag_s) < CLOCK_SLACK_S
        near &= (time_s > first_s - doubts.HOVER_S - 1) & (time_s < last_s + LONGEST_STOP_S + 1)
        values = np.column_stack([found[name] for name in ("x", "y", "z", "vx", "vy", "vz")])
        near &= np.isfinite(values).all(axis=1)
        time_s, firsts = np.unique(time_s[near], return_index=True)
        self._clock = np.maximum.accumulate(heard_s[near][firsts]), time_s
        self.positions = [
            Position(at_s, (x, y, z), (vx, vy, vz))
            for at_s, (x, y, z, vx, vy, vz) in zip(
                time_s.tolist(), values[near][firsts].tolist(), strict=True
            )
        ]

    def of(self, name: str) -> list[tuple[float, Any]]:
        """Those that came among the positions, each with the vehicle's time then."""
        rows = self._log.rows(name, self._sender)
        heard_s, ends_s = self._heard_s(rows), self._clock[0][[0, -1]]
        rows = rows[(heard_s >= ends_s[0]) & (heard_s <= ends_s[1])]
        times_s = np.interp(self._heard_s(rows), *self._clock).tolist()
        return list(
            zip(times_s, self._log.decode(name, rows).fields.view(np.recarray), strict=True)
        )

    def _heard_s(self, rows: Any) -> Array:
        return np.asarray(self._log.records["time_us"][rows] / 1e6)
