"""What PX4's topics say against its own estimate and its flight."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.estimate import PX4_TROUBLES, REJECTED_RATIO
from hil.autopilot_logs import doubts
from hil.autopilot_logs.doubts import Cause, Doubt
from hil.autopilot_logs.px4_topics import Topics
from hil.series import Series

STATUS, SELECTOR = "estimator_status", "estimator_selector_status"
_POSITION = "vehicle_local_position"
_VALID = ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid")
_COUNTERS = tuple(f"{part}_reset_counter" for part in ("xy", "z", "vxy", "vz", "heading"))
_RATIOS = ("vel_test_ratio", "pos_test_ratio", "hgt_test_ratio")
_FAILURES = 0xFF & ~64  # An imbalanced propeller is only a warning.


def read_doubts(topics: Topics) -> Iterator[Doubt]:
    valid, reckoning = topics.read(_POSITION, *_VALID), topics.read(_POSITION, "dead_reckoning")
    lost = (valid.values == 0).any(axis=1) | (reckoning.values[:, 0] == 1)
    yield Doubt.during(Cause.NO_POSITION, valid.time_s, lost)
    yield Doubt.of_resets(topics.read(_POSITION, *_COUNTERS))
    yield Doubt.of_resets(topics.read("vehicle_attitude", "quat_reset_counter"))
    primary = topics.read(SELECTOR, "primary_instance")
    primary = Series.tidy(primary.time_s, primary.values)
    for instance in topics.instances(STATUS):
        status = topics.read(STATUS, "solution_status_flags", *_RATIOS, instance=instance)
        faulty = doubts.any_bit(status.values[:, 0], sum(PX4_TROUBLES))
        faulty |= (status.values[:, 1:] > REJECTED_RATIO).any(axis=1)
        in_use = primary.held_at(status.time_s)[:, 0] if len(primary) else np.zeros(len(status))
        yield Doubt.during(Cause.ESTIMATOR_FAULT, status.time_s, faulty & (in_use == instance))
    detected = topics.read("vehicle_status", "failure_detector_status")
    failed = doubts.any_bit(detected.values[:, 0], _FAILURES)
    yield Doubt.during(Cause.FAILURE, detected.time_s, failed)
