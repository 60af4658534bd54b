"""PX4 multicopters."""

from math import nan
from typing import ClassVar

from firmware_bridge import commands, streams
from firmware_bridge.autopilots.autopilot import NAV_LAND, NAV_TAKEOFF, Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.parameters import Requirement
from firmware_bridge.telemetry import Telemetry

OFFBOARD = 0x0006_0000
TAKEOFF = 0x0204_0000
HOLD = 0x0304_0000
LAND = 0x0604_0000
FAILSAFE_RETURN, FAILSAFE_LAND, FAILSAFE_HOLD = 3, 4, 5
LONGEST_TIMEOUT_S = 1.0


class Px4(Autopilot):
    name = "PX4"
    mode_names: ClassVar = {
        0x0001_0000: "Manual",
        0x0002_0000: "Altitude",
        0x0003_0000: "Position",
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
    take_off_modes = frozenset({TAKEOFF, HOLD})
    rates_hz: ClassVar = streams.STATE_RATES_HZ | {
        streams.ATTITUDE_TARGET: 10.0,
        streams.SYS_STATUS: 1.0,
        streams.EXTENDED_SYS_STATE: 2.0,
        streams.GLOBAL_POSITION_INT: 1.0,
        streams.HOME_POSITION: 0.5,
        streams.ODOMETRY: 1.0,  # for its count of estimator resets
        streams.CURRENT_MODE: 10.0,  # A heartbeat shows a takeover up to a second late.
    }
    requirements = (
        Requirement(
            "COM_OBL_RC_ACT",
            lambda value: value if value in (FAILSAFE_RETURN, FAILSAFE_LAND) else FAILSAFE_HOLD,
            "if setpoints stop, the vehicle would need a pilot on the sticks to stay up",
        ),
        Requirement(
            "COM_OF_LOSS_T",
            lambda value: min(value, LONGEST_TIMEOUT_S),
            "the last setpoint is flown for that many seconds after the link fails",
        ),
    )
    integers_as_bytes = True
    needs_stream_first = True

    def missing(self, telemetry: Telemetry) -> str | None:
        if not telemetry.checks_pass:
            return "its pre-flight checks do not pass"
        if not (telemetry.positions and telemetry.has_home) or telemetry.altitude_m is None:
            return "it has no position estimate or no home"
        return None

    def take_off(self, connection: Connection, height_m: float) -> None:
        assert connection.telemetry.altitude_m is not None
        above_sea_m = connection.telemetry.altitude_m + height_m
        place = [nan, 0, 0, nan, nan, nan, above_sea_m]
        commands.demand(connection, commands.Command("take off", NAV_TAKEOFF, place))
        commands.set_armed(connection, True)

    def land(self, connection: Connection) -> None:
        here = [0, 0, 0, nan, nan, nan, nan]
        commands.demand(connection, commands.Command("land", NAV_LAND, here))

    def _mode_numbers(self, mode: int) -> list[int]:
        return [mode >> 16 & 0xFF, mode >> 24]
