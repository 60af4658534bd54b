"""What the user allows a flight to do, and the limits that end it."""

import math
from dataclasses import dataclass
from pathlib import Path

from uaro.errors import BadInput

LEAST_TAKE_OFF_M = 1.0


@dataclass(frozen=True)
class FlightOptions:
    """The fence is measured from where the manoeuvre starts. None takes a value from the plan."""

    arm: bool = False  # may arm, take off and land
    configure: bool = False  # may set the autopilot's parameters
    log: Path = Path("flights")  # the flight's folder is made inside this one
    take_off_m: float = 10.0
    wait_s: float | None = None  # for the vehicle to be ready, or for the pilot
    deadline_s: float | None = None  # for each solve
    stale_s: float = 0.5  # the oldest state to fly on
    fence_radius_m: float | None = None
    fence_above_m: float | None = None
    fence_below_m: float | None = None
    proved: bool = False  # fly only policies that are proved
    at_boot: bool = False  # wait for the serial port, and for a hand-over that comes after now
    at_home: bool = False  # a route counts from the vehicle's home, wherever its file's home is

    def __post_init__(self) -> None:
        if self.at_boot and self.arm:
            raise BadInput("--at-boot with --arm would fly after every power cut. Leave out --arm.")
        positive = {
            "--wait": self.wait_s,
            "--stale": self.stale_s,
            "--fence-radius": self.fence_radius_m,
            "--fence-above": self.fence_above_m,
            "--fence-below": self.fence_below_m,
        }
        for option, value in positive.items():
            if value is not None and not 0 < value < math.inf:
                raise BadInput(f"{option} is {value:g}. It needs a positive, finite number.")
        if self.deadline_s is not None and not 0 <= self.deadline_s < math.inf:
            raise BadInput(f"--deadline is {self.deadline_s:g}. It needs zero or more seconds.")
        if not LEAST_TAKE_OFF_M <= self.take_off_m < math.inf:
            raise BadInput(
                f"--take-off is {self.take_off_m:g}. It needs at least {LEAST_TAKE_OFF_M:g} m."
            )
