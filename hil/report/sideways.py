"""How far a flight went across its heading, which a planar plan's states do not show."""

import math

import numpy as np

from firmware_bridge.frames import Plane
from firmware_bridge.telemetry import WRAP_S
from hil.series import Series
from onboard.flight_log import Flight

CLOCK_SLACK_S = 2.0  # between a decision and the telemetry of its sample


def largest_sideways_m(flight: Flight) -> float | None:
    """From the journal; for one that is older or was cut short, from the telemetry."""
    noted = flight.summary.get("largest_sideways_m")
    if isinstance(noted, int | float) and math.isfinite(noted):
        return float(noted)
    times_s = np.concatenate([flight.time_s, flight.path_time_s])
    times_s = times_s[np.isfinite(times_s)]
    if not len(times_s) or not len(rights := _rights(flight, times_s.min(), times_s.max())):
        return None
    during_s = np.append(times_s.min(), rights.time_s.clip(times_s.min(), times_s.max()))
    rights_m = rights.at(during_s)[:, 0]
    return float(np.abs(rights_m - rights_m[0]).max())


def _rights(flight: Flight, first_s: float, last_s: float) -> Series:
    """The position across the heading, around that span of the vehicle's clock."""
    log, heading, vehicle = flight.telemetry, *map(flight.notes.get, ("heading_rad", "vehicle"))
    if not (isinstance(heading, int | float) and math.isfinite(heading)):
        return Series.empty()
    flown = isinstance(vehicle, dict) and (vehicle.get("system"), vehicle.get("component"))
    senders = [sender for sender in log.senders() if flown == tuple(sender)]
    rows = log.rows("LOCAL_POSITION_NED", senders[0] if senders else None)
    positions = log.decode("LOCAL_POSITION_NED", rows)
    time_s = positions["time_boot_ms"] / 1e3
    time_s += WRAP_S * np.round((first_s - time_s) / WRAP_S)
    # An earlier or later boot has the same stamps, so the recorder's clock has to agree.
    began_s = np.fmin.reduce(flight.decided_unix_s, initial=np.inf)
    lag_s = log.records["time_us"][rows] / 1e6 - began_s - (time_s - first_s)
    near = (np.abs(lag_s) < CLOCK_SLACK_S) & (time_s > first_s - 1) & (time_s < last_s + 1)
    plane = Plane(heading_rad=heading)
    places = zip(positions["x"][near].tolist(), positions["y"][near].tolist(), strict=True)
    rights_m = np.array([plane.turn(north, east, 0.0)[1] for north, east in places])
    return Series.tidy(time_s[near], rights_m[:, None])
