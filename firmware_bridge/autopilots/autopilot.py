"""What differs between autopilots, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge.commands import Command
from firmware_bridge.connection import Connection
from firmware_bridge.frames import GRAVITY_M_S2, Attitude
from firmware_bridge.parameters import Names, Requirement
from firmware_bridge.telemetry import Status, Telemetry

DO_SET_MODE = 176
NAV_LAND = 21
NAV_TAKEOFF = 22
CUSTOM_MODE_ENABLED = 1
STREAM_FIRST_S = 1.0  # for an autopilot that `needs_stream_first`

Version = tuple[int, int]


class Autopilot(ABC):
    name: ClassVar[str]
    mode_names: ClassVar[Mapping[int, str]]
    control_mode: ClassVar[int]  # in which it obeys our setpoints
    hold_mode: ClassVar[int]  # holds the position whatever the sticks do, if it can be had
    land_mode: ClassVar[int]
    rates_hz: ClassVar[Mapping[int, float]]  # the telemetry that a flight needs, by message id
    versions: ClassVar[tuple[Version, Version] | None] = None  # the first and last supported
    # Those of them that it sends on the ground too, and that no flight can do without, by name.
    vital_streams: ClassVar[Mapping[int, str]] = {}
    lean_limit: ClassVar[Names] = Names({})  # that its pilot has set, in radians
    skips_checks: ClassVar[Names] = Names({})  # whether some pre-arm checks are switched off
    height_is_barometric: ClassVar[Names] = Names({})
    integers_as_bytes: ClassVar[bool] = False
    needs_stream_first: ClassVar[bool] = False  # enters `control_mode` only while setpoints come
    # Set for a controller that waits at the start, takes motor thrusts and schedules setpoints.
    # A stock autopilot does none of that, and its hover throttle has to be measured.
    ideal_hover_throttle: ClassVar[float | None] = None

    @property
    def stock(self) -> bool:
        return self.ideal_hover_throttle is None

    def mode_name(self, mode: int) -> str:
        return self.mode_names.get(mode, f"mode {mode:#x}")

    def mode_command(self, mode: int) -> Command:
        parameters = [CUSTOM_MODE_ENABLED, *self._mode_numbers(mode)]
        return Command(f"enter {self.mode_name(mode)}", DO_SET_MODE, parameters)

    def throttle(self, specific_thrust: float, hover_throttle: float, attitude: Attitude) -> float:
        """The `thrust` field that gives `specific_thrust` m/s² along the body's axis."""
        return hover_throttle * specific_thrust / GRAVITY_M_S2 * self._tilt_factor(attitude)

    def hover_throttle(self, throttle: float, attitude: Attitude) -> float:
        """The throttle that would lift as much when level as `throttle` does at `attitude`."""
        return throttle * attitude.upright_share / self._tilt_factor(attitude)

    def requirements(self, telemetry: Telemetry, *, piloted: bool) -> tuple[Requirement, ...]:
        """What its parameters must be. `piloted` says that someone holds the sticks."""
        return ()

    def is_outdoors(self, telemetry: Telemetry) -> bool:
        """Whether its position is a valid one, and global."""
        return telemetry.estimate is not None and telemetry.estimate.is_global

    def is_undecided(self, telemetry: Telemetry) -> bool:
        """Whether its requirements hang on a message that may still come."""
        return False

    def holds(self, telemetry: Telemetry, *, piloted: bool) -> tuple[int, ...]:
        """The modes to hand back to, best first, with what the vehicle has now."""
        return (self.hold_mode,)

    def take_off_modes(self, telemetry: Telemetry) -> tuple[int, ...]:
        """The modes that `take_off` would lead through, in their order."""
        return (self.control_mode,)

    def take_off_shortfall_m(self, connection: Connection) -> float:
        """By how much it may end a take-off too low, of its own accord."""
        return 0.0

    def failsafe_flies(self, status: Status) -> bool:
        """Whether a failsafe has chosen this mode, where the autopilot tells."""
        return False

    def estimate_fault(self, telemetry: Telemetry) -> str | None:
        """Why its position and attitude are not to be flown on."""
        estimate = telemetry.estimate
        if not telemetry.positions:
            return "it has no position estimate"
        if estimate is None:
            return "it does not report its estimator's status" if self.stock else None
        return estimate.lacking and f"its estimator has no valid {estimate.lacking}"

    @abstractmethod
    def missing(self, telemetry: Telemetry) -> str | None:
        """What it still lacks before it can arm and take off."""

    @abstractmethod
    def take_off(self, connection: Connection, height_m: float) -> None:
        """Arm, and start the climb."""

    @abstractmethod
    def land(self, connection: Connection) -> None:
        """Start the landing, at whose end the vehicle disarms."""

    def _mode_numbers(self, mode: int) -> list[int]:
        return [mode]

    def _tilt_factor(self, attitude: Attitude) -> float:
        return 1.0
