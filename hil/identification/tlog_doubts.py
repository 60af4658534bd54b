"""What a vehicle's telemetry says against its own estimate and its flight."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from firmware_bridge.estimate import REJECTED_RATIO, REPORTS
from firmware_bridge.evidence import announces_reset
from hil.autopilot_logs import doubts
from hil.autopilot_logs.doubts import Cause, Doubt
from hil.series import Series
from onboard.flight_log.plain import wire_text
from onboard.flight_log.tlog import Messages
from uaro.arrays import Array

# ArduPilot announces these only in words.
_YAW_RESET = re.compile(r"yaw (reset|re-aligned|align)")
_FAILURE = re.compile(r"Crash: |Potential Thrust Loss")


def tlog_doubts(read: Callable[[str], tuple[Array, Messages]]) -> Iterator[Doubt]:
    """`read` gives the vehicle's messages of one name, after their times on its clock."""
    for name, (troubles, ratios) in REPORTS.items():
        time_s, reports = read(name)
        flags = reports["flags"].astype(float)
        if flags.any() or name != "ESTIMATOR_STATUS":  # PX4's other estimators set no flag.
            yield Doubt.during(Cause.NO_POSITION, time_s, doubts.lacks_a_state(flags))
        rejecting = np.any([reports[ratio] > REJECTED_RATIO for ratio in ratios], axis=0)
        flagged = doubts.any_bit(flags, sum(troubles))
        yield Doubt.during(Cause.ESTIMATOR_FAULT, time_s, flagged | rejecting)
    time_s, odometry = read("ODOMETRY")
    yield Doubt.of_resets(Series(time_s, odometry["reset_counter"].astype(float)[:, None]))
    time_s, said = read("STATUSTEXT")
    texts = [wire_text(text) for text in said["text"]]
    resets = np.array([announces_reset(t) or bool(_YAW_RESET.search(t)) for t in texts], bool)
    failures = np.array([bool(_FAILURE.search(text)) for text in texts], bool)
    yield Doubt.at(Cause.RESET, time_s[resets])
    yield Doubt.at(Cause.FAILURE, time_s[failures], doubts.CRASH_CHECK_S)
