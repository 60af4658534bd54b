"""What an autopilot's estimator says of itself. Both autopilots stream positions that it disowns.

PX4's ESTIMATOR_STATUS and ArduPilot's EKF_STATUS_REPORT give these ten flags the same meanings.
Only PX4 says how accurate its estimate is. The "variances" of EKF_STATUS_REPORT are test ratios
with no unit, so ArduPilot's only figures are those of its satellite receiver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

ATTITUDE, LEVEL_SPEED, VERTICAL_SPEED = 1, 2, 4
LOCAL_POSITION, GLOBAL_POSITION = 8, 16
HEIGHT = 32 | 64  # above the origin or the ground
HELD_STILL = 128  # which PX4 also sets at rest on the ground
AIDED = 256 | 512
# Beyond those ten they differ: ArduPilot's 1024 means that it has not started yet.
PX4_TROUBLES = {1024: "flagged a GPS glitch", 2048: "flagged its accelerometer as bad"}
ARDUPILOT_TROUBLES = {32768: "flagged a GPS glitch"}
# Each report's flags of trouble, and its test ratios.
REPORTS = {
    "ESTIMATOR_STATUS": (PX4_TROUBLES, ("pos_horiz_ratio", "pos_vert_ratio", "vel_ratio")),
    "EKF_STATUS_REPORT": (
        ARDUPILOT_TROUBLES,
        ("pos_horiz_variance", "pos_vert_variance", "velocity_variance"),
    ),
}
REJECTED_RATIO = 1.0  # of an innovation to its gate: beyond it, the filter ignores the sensor
FIX_3D = 3
VARIANCES = (0, 6, 11)  # of x, y and z, in the upper triangle of a covariance of six

_NEEDS = {
    "position": LOCAL_POSITION | GLOBAL_POSITION,
    "speed": LEVEL_SPEED,
    "height": HEIGHT,
    "climb rate": VERTICAL_SPEED,
    "attitude": ATTITUDE,
}


@dataclass(frozen=True)
class Estimate:
    flags: int
    time_s: float  # of the newest state when these flags came
    position_ratio: float = 0.0  # the level innovation, as a share of the one that is rejected
    trouble: str | None = None  # completes the sentence "the estimator …"

    @classmethod
    def of(cls, name: str, field: Callable[[str], Any], time_s: float) -> "Estimate":
        """From one of REPORTS. `field` gives each of its fields by name."""
        troubles, ratio_names = REPORTS[name]
        flags, ratios = int(field("flags")), [float(field(name)) for name in ratio_names]
        found = [text for flag, text in troubles.items() if flags & flag]
        parts = zip(("position", "height", "speed"), ratios, strict=True)
        rejected = (part for part, ratio in parts if ratio > REJECTED_RATIO)
        found += [f"rejected a measurement of its {part}" for part in rejected]
        # PX4 gives no number where it measures nothing.
        position_ratio = ratios[0] if math.isfinite(ratios[0]) else 0.0
        return cls(flags, time_s, position_ratio, found[0] if found else None)

    @property
    def lacking(self) -> str | None:
        """The first part of the state that is not valid."""
        if self.flags & HELD_STILL and not self.flags & AIDED:
            return "position"
        return next((part for part, flags in _NEEDS.items() if not self.flags & flags), None)

    @property
    def is_global(self) -> bool:
        return not self.lacking and bool(self.flags & GLOBAL_POSITION)

    @property
    def is_only_local(self) -> bool:
        """As on motion capture or optical flow."""
        return not self.lacking and not self.flags & GLOBAL_POSITION


@dataclass(frozen=True)
class Accuracy:
    """Standard deviations on one axis, as the autopilot reports them. None where it does not."""

    level_m: float
    height_m: float | None
    level_m_s: float | None
    climb_m_s: float | None

    @classmethod
    def of_estimator(cls, odometry: Any) -> "Accuracy | None":
        place, speed = map(_deviations, (odometry.pose_covariance, odometry.velocity_covariance))
        return place and cls(*place, *(speed or (None, None)))

    @classmethod
    def of_receiver(cls, gps: Any) -> "Accuracy | None":
        """From GPS_RAW_INT, where zero is unknown. The height is taken to be a barometer's."""
        if gps.fix_type < FIX_3D or not gps.h_acc:
            return None
        speed_m_s = gps.vel_acc / 1e3 or None
        return cls(gps.h_acc / 1e3 / math.sqrt(2), None, speed_m_s, speed_m_s)  # from a radius


def _deviations(covariance: list[float]) -> tuple[float, float] | None:
    """On the worse level axis, and on the vertical one."""
    x, y, z = variances = [covariance[index] for index in VARIANCES]
    known = all(0 <= variance < math.inf for variance in variances)
    return (math.sqrt(max(x, y)), math.sqrt(z)) if known else None
