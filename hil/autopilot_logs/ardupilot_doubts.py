"""What ArduPilot's records say against its own estimate and its flight."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.estimate import FIX_3D, REJECTED_RATIO
from hil.autopilot_logs import doubts
from hil.autopilot_logs.dataflash import DataFlash
from hil.autopilot_logs.doubts import Cause, Doubt
from hil.series import Series

_GLITCHING, _DEAD_RECKONING = 1 << 14, 1 << 18  # in a filter's SS
_HEIGHT_RESET, _YAW_RESET = 60, 62  # in EV
_GPS, _CRASH, _EKF_CHECK, _EKF_PRIMARY, _THRUST_LOSS, _VIBRATION = 11, 12, 16, 24, 25, 29  # in ERR


def in_use(log: DataFlash, prefix: str, number: int, *fields: str) -> Series:
    """The rows of a filter's record that are of the lane which flew the vehicle."""
    rows = log.read(f"{prefix}{number}", *fields)
    if not (len(rows) and len(lanes := log.read(f"{prefix}{number}", "C"))):
        return rows
    primary = log.read(f"{prefix}4", "PI")
    primary = Series.tidy(primary.time_s, primary.values)
    return rows.take((lanes.values == (primary.held_at(rows.time_s) if len(primary) else 0))[:, 0])


def read_doubts(log: DataFlash, prefix: str, fixes: Series) -> Iterator[Doubt]:
    """`prefix` names the filter that gives the motion, if any. `fixes` is the GPS's status."""
    if len(status := in_use(log, prefix, 4, "SS")):
        flags = status.values[:, 0]
        lost = doubts.lacks_a_state(flags) | doubts.any_bit(flags, _DEAD_RECKONING)
        yield Doubt.during(Cause.NO_POSITION, status.time_s, lost)
        yield Doubt.during(Cause.ESTIMATOR_FAULT, status.time_s, doubts.any_bit(flags, _GLITCHING))
    else:  # Filters from before those flags had no other source of position.
        yield Doubt.during(Cause.NO_POSITION, fixes.time_s, fixes.values[:, 0] < FIX_3D)
    ratios = in_use(log, prefix, 4, "SV", "SP", "SH")
    rejecting = np.asarray((ratios.values > REJECTED_RATIO).any(axis=1))
    yield Doubt.during(Cause.ESTIMATOR_FAULT, ratios.time_s, rejecting)
    yield Doubt.of_resets(log.read(f"{prefix}4", "PI"))
    if prefix != "EKF":  # In the first filter these were an offset that decays.
        yield Doubt.of_resets(in_use(log, prefix, 4, "OFN", "OFE"))
    events = log.read("EV", "Id")
    resets = np.isin(events.values[:, 0], (_HEIGHT_RESET, _YAW_RESET))
    yield Doubt.at(Cause.RESET, events.time_s[resets])
    yield from _errors(log.read("ERR", "Subsys", "ECode"))


def _errors(errors: Series) -> Iterator[Doubt]:
    subsystems = errors.values[:, 0]
    for subsystem in (_GPS, _EKF_CHECK, _VIBRATION):
        said = errors.take(subsystems == subsystem)
        yield Doubt.during(Cause.ESTIMATOR_FAULT, said.time_s, said.values[:, 1] > 0)
    yield Doubt.at(Cause.RESET, errors.time_s[subsystems == _EKF_PRIMARY])
    failed_s = errors.time_s[np.isin(subsystems, (_CRASH, _THRUST_LOSS))]
    yield Doubt.at(Cause.FAILURE, failed_s, doubts.CRASH_CHECK_S)
