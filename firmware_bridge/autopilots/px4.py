"""PX4 multicopters."""

import operator
from collections.abc import Callable
from math import inf, nan, radians
from typing import ClassVar

from firmware_bridge import commands, modes, parameters, streams
from firmware_bridge.autopilots.autopilot import NAV_LAND, NAV_TAKEOFF, STREAM_FIRST_S, Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.frames import Plane
from firmware_bridge.parameters import Names, Requirement
from firmware_bridge.setpoints import PlaceSetpoint
from firmware_bridge.telemetry import Status, Telemetry

ALTITUDE = 0x0002_0000
POSITION = 0x0003_0000
OFFBOARD = 0x0006_0000
TAKEOFF = 0x0204_0000
HOLD = 0x0304_0000
LAND = 0x0604_0000
FAILSAFE_POSITION, FAILSAFE_RETURN, FAILSAFE_LAND, FAILSAFE_HOLD = 0, 3, 4, 5  # COM_OBL_RC_ACT
NO_RADIO_LAND, NO_RADIO_HOLD, NO_RADIO_RETURN = 0, 1, 2  # COM_OBL_ACT
WITHOUT_NO_RADIO_ACTION = (1, 14)  # the version that dropped that parameter
# Before this version any fault, such as one clipped sample, clears all flags of that report.
PRECISE_FLAGS = (1, 16)
LONGEST_TIMEOUT_S = 1.0
CHECKS_S = 10.0
CLIMB_M_S = 1.0
USUAL_ALTITUDE_RADIUS_M, SHORTFALL_SLACK_M = 0.8, 0.2


class Px4(Autopilot):
    name = "PX4"
    mode_names: ClassVar = {
        0x0001_0000: "Manual",
        ALTITUDE: "Altitude",
        POSITION: "Position",
        0x0005_0000: "Acro",
        OFFBOARD: "OFFBOARD",
        0x0007_0000: "Stabilized",
        TAKEOFF: "Takeoff",
        HOLD: "Hold",
        0x0404_0000: "Mission",
        0x0504_0000: "Return",
        LAND: "Land",
    }
    control_mode = OFFBOARD
    hold_mode = HOLD
    land_mode = LAND
    versions = ((1, 13), (1, 16))
    rates_hz: ClassVar = streams.STATE_RATES_HZ | {
        streams.ATTITUDE_TARGET: 10.0,
        streams.SYS_STATUS: 1.0,
        streams.ESTIMATOR_STATUS: 5.0,
        streams.EXTENDED_SYS_STATE: 2.0,
        streams.GLOBAL_POSITION_INT: 1.0,
        streams.HOME_POSITION: 0.5,
        streams.ODOMETRY: 1.0,  # for its accuracy, and its count of estimator resets
        streams.CURRENT_MODE: 10.0,  # which few builds have
    }
    lean_limit = Names({"MPC_TILTMAX_AIR": radians})
    # 1.14 renamed it.
    height_is_barometric = Names(dict.fromkeys(("EKF2_HGT_REF", "EKF2_HGT_MODE"), operator.not_))
    integers_as_bytes = True
    needs_stream_first = True

    def requirements(self, telemetry: Telemetry, *, piloted: bool) -> tuple[Requirement, ...]:
        """Until it has a position, it is taken to be waiting for a global one."""
        if not _is_indoors(telemetry):
            actions: tuple[int, ...] = (FAILSAFE_HOLD, FAILSAFE_RETURN, FAILSAFE_LAND)
            danger = "if setpoints stop, the vehicle would need a pilot on the sticks to stay up"
        elif piloted:
            actions = (FAILSAFE_POSITION, FAILSAFE_LAND)
            danger = "without a global position, only Position can hold it if setpoints stop"
        else:
            actions = (FAILSAFE_LAND,)
            danger = "without a global position or sticks, no mode can hold it if setpoints stop"
        provisional = self.estimate_fault(telemetry) is not None
        return (
            Requirement("COM_OBL_RC_ACT", _one_of(actions), danger, provisional=provisional),
            Requirement(
                "COM_OF_LOSS_T",
                lambda value: min(value, LONGEST_TIMEOUT_S),
                "the last setpoint is flown for that many seconds after the link fails",
            ),
            *_older_requirements(telemetry, provisional),
        )

    def is_outdoors(self, telemetry: Telemetry) -> bool:
        return super().is_outdoors(telemetry) and telemetry.on_globe

    def is_undecided(self, telemetry: Telemetry) -> bool:
        return super().is_outdoors(telemetry) and not telemetry.on_globe

    def holds(self, telemetry: Telemetry, *, piloted: bool) -> tuple[int, ...]:
        """Hold needs a global position, Position a local one and sticks, Altitude only sticks.

        Where the flags may be wrong, the vehicle is left to refuse what it cannot do.
        """
        estimate = telemetry.estimate
        unsure = estimate is None or bool(
            estimate.lacking and (telemetry.firmware or (0, 0)) < PRECISE_FLAGS
        )
        usable = {
            HOLD: estimate is None or (telemetry.on_globe and (unsure or estimate.is_global)),
            POSITION: piloted and (unsure or not (estimate and estimate.lacking)),
            ALTITUDE: piloted,
            LAND: not piloted,
        }
        return tuple(mode for mode, is_usable in usable.items() if is_usable)

    def take_off_modes(self, telemetry: Telemetry) -> tuple[int, ...]:
        return (OFFBOARD,) if _is_indoors(telemetry) else (TAKEOFF, HOLD)

    def take_off_shortfall_m(self, connection: Connection) -> float:
        if _is_indoors(connection.telemetry):
            return 0.0
        radius = parameters.read(connection, "NAV_MC_ALT_RAD", self.integers_as_bytes)
        return max(USUAL_ALTITUDE_RADIUS_M, radius.value if radius else 0.0) + SHORTFALL_SLACK_M

    def failsafe_flies(self, status: Status) -> bool:
        return status.failsafe and status.armed and status.mode != OFFBOARD

    def missing(self, telemetry: Telemetry) -> str | None:
        # Its checks are those of its present mode, which indoors may be one that never passes.
        if _is_indoors(telemetry):
            return self.estimate_fault(telemetry)
        if not telemetry.checks_pass:
            return "its pre-flight checks do not pass"
        has_home = telemetry.has_home and telemetry.altitude_m is not None
        return self.estimate_fault(telemetry) or (None if has_home else "it has no home")

    def take_off(self, connection: Connection, height_m: float) -> None:
        if _is_indoors(connection.telemetry):
            self._take_off_in_offboard(connection, height_m)
            return
        assert connection.telemetry.altitude_m is not None
        above_sea_m = connection.telemetry.altitude_m + height_m
        place = [nan, 0, 0, nan, nan, nan, above_sea_m]
        commands.demand(connection, commands.Command("take off", NAV_TAKEOFF, place))
        commands.set_armed(connection, True)

    def _take_off_in_offboard(self, connection: Connection, height_m: float) -> None:
        """Its own take-off is to a height above the sea, and ends in Hold."""
        telemetry, armed_s = connection.telemetry, inf
        ground, yaw = telemetry.positions[-1], telemetry.attitudes[-1].yaw

        def climbing() -> PlaceSetpoint:
            up_m = min(max(CLIMB_M_S * (connection.pace.now_s() - armed_s), 0.0), height_m)
            return PlaceSetpoint(Plane.through(ground, yaw, height=-up_m).origin, yaw)

        connection.stream(climbing)
        connection.pause(STREAM_FIRST_S)
        modes.enter(connection, self, OFFBOARD)
        connection.wait_until(lambda: telemetry.checks_pass, CHECKS_S)
        commands.set_armed(connection, True)
        armed_s = connection.pace.now_s()

    def land(self, connection: Connection) -> None:
        here = [0, 0, 0, nan, nan, nan, nan]
        commands.demand(connection, commands.Command("land", NAV_LAND, here))

    def _mode_numbers(self, mode: int) -> list[int]:
        return [mode >> 16 & 0xFF, mode >> 24]


def _is_indoors(telemetry: Telemetry) -> bool:
    estimate = telemetry.estimate
    if estimate is None or estimate.lacking:
        return False
    return estimate.is_only_local or not telemetry.on_globe


def _one_of(safe: tuple[int, ...]) -> Callable[[float], float]:
    return lambda value: value if value in safe else safe[0]


def _older_requirements(telemetry: Telemetry, provisional: bool) -> tuple[Requirement, ...]:
    version = telemetry.firmware or (0, 0, 0)
    if version >= WITHOUT_NO_RADIO_ACTION:
        return ()
    outdoors = (NO_RADIO_HOLD, NO_RADIO_RETURN, NO_RADIO_LAND)
    needed = _one_of((NO_RADIO_LAND,) if _is_indoors(telemetry) else outdoors)
    danger = "if setpoints stop and there is no radio, the vehicle would neither hold nor land"
    return (Requirement("COM_OBL_ACT", needed, danger, not any(version), provisional),)
