"""What a vehicle's telemetry says against its own estimate and its flight."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from hil.autopilot_logs import doubts
from hil.autopilot_logs.doubts import Cause, Doubt
from hil.series import Series
from onboard.flight_log.plain import wire_text
from onboard.flight_log.tlog import Messages
from uaro.arrays import Array

_ARDUPILOT_GLITCHING = 32768
# Each report's flags of a fault, and its ratios of an innovation to its gate.
_REPORTS = {
    "ESTIMATOR_STATUS": (
        doubts.PX4_GLITCH_OR_BAD_ACCELEROMETER,
        ("vel_ratio", "pos_horiz_ratio", "pos_vert_ratio"),
    ),
    "EKF_STATUS_REPORT": (
        _ARDUPILOT_GLITCHING,
        ("velocity_variance", "pos_horiz_variance", "pos_vert_variance"),
    ),
}
# ArduPilot announces these only in words.
_RESET = re.compile(r"lane switch|primary changed|yaw (reset|re-aligned|align)")
_FAILURE = re.compile(r"Crash: |Potential Thrust Loss")


def tlog_doubts(read: Callable[[str], tuple[Array, Messages]]) -> Iterator[Doubt]:
    """`read` gives the vehicle's messages of one name, after their times on its clock."""
    for name, (faults, ratios) in _REPORTS.items():
        time_s, reports = read(name)
        flags = reports["flags"].astype(float)
        if flags.any() or name != "ESTIMATOR_STATUS":  # PX4's other estimators set no flag.
            yield Doubt.during(Cause.NO_POSITION, time_s, doubts.lacks_a_state(flags))
        rejecting = np.any([reports[ratio] > doubts.REJECTED_RATIO for ratio in ratios], axis=0)
        yield Doubt.during(Cause.ESTIMATOR_FAULT, time_s, doubts.any_bit(flags, faults) | rejecting)
    time_s, odometry = read("ODOMETRY")
    yield Doubt.of_resets(Series(time_s, odometry["reset_counter"].astype(float)[:, None]))
    time_s, said = read("STATUSTEXT")
    texts = [wire_text(text) for text in said["text"]]
    resets, failures = (
        np.array([bool(words.search(text)) for text in texts], bool) for words in (_RESET, _FAILURE)
    )
    yield Doubt.at(Cause.RESET, time_s[resets])
    yield Doubt.at(Cause.FAILURE, time_s[failures], doubts.CRASH_CHECK_S)
