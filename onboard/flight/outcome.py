"""How a flight ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from firmware_bridge.telemetry import Status
from onboard.flight_log.recorder import Step

Outcome = Literal["completed", "aborted", "refused"]


class Refused(Exception):
    """A check failed, and the manoeuvre is not started."""


class Aborted(Exception):
    """A fault ends the flight with a hand-back."""


class TakenOver(Aborted):
    """The vehicle is no longer ours, so not even a hand-back is sent."""

    def __init__(self, reason: str, status: Status | None = None) -> None:
        super().__init__(reason)
        self.status = status  # what it reported, where that is another's choice of mode


class Rebooted(TakenOver):
    """Before we have commanded anything, this only restarts the checks."""


@dataclass(frozen=True)
class Flight:
    """`cost` and `worst_violation` are those of the audit, and None unless all steps were flown."""

    outcome: Outcome
    reason: str
    bound: float  # the plan's
    cost: float | None = None
    worst_violation: float | None = None
    guarantee_held: bool = False
    void: str | None = None  # why the guarantee stopped applying
    height_m: float | None = None  # at the last sample
    steps: tuple[Step, ...] = ()
    missed_deadlines: int = 0
    handed_back: bool | None = None  # None where no hand-back was due
    landed: bool = False
    log: Path | None = None  # None if the disk refused
    largest_sideways_m: float | None = None  # from the first sample, across the heading
    steady_wind: tuple[float, float] | None = None  # m/s², forward and right; None without a hover
    estimate_covered: bool = False  # the plan's noise and bias cover the autopilot's own figures
    plan_proved: bool = False
    proved_steps: int = (
        0  # at which the policy in hand was proved, from the state that it was given
    )
    caveats: tuple[str, ...] = ()  # what the verdict does not say by itself, as sentences
    largest_after_end_m: float | None = None  # level, from the last sample until it stood still
    # Of a route, as measured: from the line between its waypoints, and to its obstacles and fences.
    largest_deviation_m: float | None = None
    largest_height_deviation_m: float | None = None
    least_clearance_m: float | None = None
    unguaranteed: tuple[Mapping[str, float], ...] = ()  # its stretches that had no guarantee

    def summary(self) -> dict[str, object]:
        """What `uaro fly --json` prints, and the log keeps."""
        return vars(self) | {
            "steps": len(self.steps),
            "fallbacks": sum(step.source == "fallback" for step in self.steps),
            "largest_delay_s": max((step.delay_s for step in self.steps), default=None),
        }
