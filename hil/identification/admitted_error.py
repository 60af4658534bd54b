"""The error of its estimate that the autopilot admitted to, which no fit can find: an estimate
that drifts smoothly looks just like a vehicle that does."""

from types import SimpleNamespace

import numpy as np

from firmware_bridge.estimate import Accuracy
from onboard.flight.accuracy import POSITION_DEVIATIONS, SPEED_DEVIATIONS
from onboard.flight_log import Flight
from onboard.flight_log.tlog import Sender
from uaro.arrays import Array

HOVER_S = 3.0  # before the manoeuvre, in which `fly` reads the figures too
UNKNOWN = np.full((2, 2), np.nan)


def admitted_error(flight: Flight) -> Array:
    """What `estimate_covered` asked of bias and noise together. The rows are position and speed,
    the columns horizontal and vertical; NaN where the autopilot did not say."""
    log, vehicle = flight.telemetry, flight.notes.get("vehicle")
    times_s = flight.path_unix_s[np.isfinite(flight.path_unix_s)]
    if not (isinstance(vehicle, dict) and len(times_s)):
        return UNKNOWN
    sender = Sender(vehicle.get("system", 0), vehicle.get("component", 0))
    readers = {"ODOMETRY": Accuracy.of_estimator, "GPS_RAW_INT": Accuracy.of_receiver}
    for name, read in readers.items():
        rows = log.rows(name, sender)
        stamps_s = log.records["time_us"][rows] / 1e6
        rows = rows[(times_s.min() - HOVER_S <= stamps_s) & (stamps_s <= times_s.max())]
        fields = log.decode(name, rows).fields
        names = fields.dtype.names or ()
        reports = [
            read(SimpleNamespace(**dict(zip(names, row, strict=True)))) for row in fields.tolist()
        ]
        figures = [[[r.level_m, r.height_m], [r.level_m_s, r.climb_m_s]] for r in reports if r]
        if figures:
            worst = np.fmax.reduce(np.array(figures, dtype=float))
            return np.asarray(worst * [[POSITION_DEVIATIONS], [SPEED_DEVIATIONS]])
    return UNKNOWN
