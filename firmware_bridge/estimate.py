"""What an autopilot's estimator says of itself. Both autopilots stream positions that it disowns.

PX4's ESTIMATOR_STATUS and ArduPilot's EKF_STATUS_REPORT give these ten flags the same meanings.
"""

from dataclasses import dataclass

ATTITUDE, LEVEL_SPEED, VERTICAL_SPEED = 1, 2, 4
LOCAL_POSITION, GLOBAL_POSITION = 8, 16
HEIGHT = 32 | 64  # above the origin or the ground
HELD_STILL = 128  # which PX4 also sets at rest on the ground
AIDED = 256 | 512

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
