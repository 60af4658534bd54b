"""ArduCopter."""

import math
from typing import ClassVar

from firmware_bridge import commands, modes, streams
from firmware_bridge.autopilots.autopilot import NAV_LAND, NAV_TAKEOFF, Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.frames import Attitude
from firmware_bridge.parameters import Names, Requirement
from firmware_bridge.telemetry import Telemetry

GUIDED = 4
LAND = 9
BRAKE = 17  # LOITER would sink at 2.5 m/s while the throttle stick is low.
THRUST_AS_THRUST = 1 << 3
LONGEST_TIMEOUT_S = 0.5
LEAST_UPRIGHT_SHARE = 0.1  # where its own compensation stops

REQUIREMENTS = (
    Requirement(
        "GUID_OPTIONS",
        lambda value: int(value) | THRUST_AS_THRUST,
        "without bit 3, thrust is read as a climb rate",
    ),
    Requirement(
        "GUID_TIMEOUT",
        lambda value: min(value, LONGEST_TIMEOUT_S),
        "the last setpoint is flown for that many seconds after the link fails",
    ),
    Requirement("ATC_ANGLE_BOOST", lambda value: 1, "thrust would fall with the tilt"),
    Requirement("PILOT_THR_FILT", lambda value: 0, "it would delay our thrust too", optional=True),
)
BLOCKS_MODES = (4, 5)  # the version that brought FLTMODE_GCSBLOCK
BLOCKED_BRAKE = 1 << 12  # LAND has no bit, and a blocked GUIDED is refused before arming


class ArduPilot(Autopilot):
    name = "ArduPilot"
    mode_names: ClassVar = {
        0: "STABILIZE",
        1: "ACRO",
        2: "ALT_HOLD",
        3: "AUTO",
        GUIDED: "GUIDED",
        5: "LOITER",
        6: "RTL",
        LAND: "LAND",
        16: "POSHOLD",
        BRAKE: "BRAKE",
        21: "SMART_RTL",
    }
    control_mode = GUIDED
    hold_mode = BRAKE
    land_mode = LAND
    versions = ((4, 2), (4, 7))
    vital_streams: ClassVar = {streams.ATTITUDE_TARGET: "ATTITUDE_TARGET"}
    # 4.7.0 renamed both, and turned the second's bits round.
    lean_limit = Names(
        {"ANGLE_MAX": lambda value: math.radians(value / 100), "ATC_ANGLE_MAX": math.radians}
    )
    skips_checks = Names({"ARMING_CHECK": lambda value: not int(value) & 1, "ARMING_SKIPCHK": bool})
    height_is_barometric = Names({"EK3_SRC1_POSZ": lambda value: value == 1})
    rates_hz: ClassVar = streams.STATE_RATES_HZ | {
        streams.ATTITUDE_TARGET: 10.0,
        streams.SYS_STATUS: 2.0,
        streams.EKF_STATUS_REPORT: 5.0,
        streams.EXTENDED_SYS_STATE: 2.0,
        streams.FENCE_STATUS: 2.0,
        streams.GPS_RAW_INT: 1.0,  # for its accuracy
    }

    def requirements(self, telemetry: Telemetry, *, piloted: bool) -> tuple[Requirement, ...]:
        if (0, 0) < (telemetry.firmware or (0, 0))[:2] < BLOCKS_MODES:
            return REQUIREMENTS
        danger = "it forbids BRAKE, so the vehicle could not be handed back"
        unblocked = Requirement(
            "FLTMODE_GCSBLOCK", lambda value: int(value) & ~BLOCKED_BRAKE, danger, optional=True
        )
        return (*REQUIREMENTS, unblocked)

    def missing(self, telemetry: Telemetry) -> str | None:
        if not telemetry.checks_pass:
            return "its pre-arm checks do not pass"
        if telemetry.fence_breached:
            return "it is outside its own geofence"
        return self.estimate_fault(telemetry)  # The checks pass before there is a position.

    def take_off(self, connection: Connection, height_m: float) -> None:
        modes.enter(connection, self, GUIDED)
        commands.set_armed(connection, True)
        climb = commands.Command("take off", NAV_TAKEOFF, [0, 0, 0, 0, 0, 0, height_m])
        commands.demand(connection, climb, repeatable=False)

    def land(self, connection: Connection) -> None:
        commands.demand(connection, commands.Command("land", NAV_LAND))

    def _tilt_factor(self, attitude: Attitude) -> float:
        # It divides the throttle by this share itself, to keep its lift when tilted.
        return max(attitude.upright_share, LEAST_UPRIGHT_SHARE)
