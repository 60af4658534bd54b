"""The simulator's ideal flight controller, or custom firmware that behaves like it."""

from typing import ClassVar

from firmware_bridge import commands, modes, streams
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.telemetry import Telemetry

EXTERNAL, HOLD, PILOT = 1, 2, 3


class Generic(Autopilot):
    name = "generic"
    mode_names: ClassVar = {EXTERNAL: "external", HOLD: "hold", PILOT: "pilot"}
    control_mode = EXTERNAL
    hold_mode = HOLD
    land_mode = EXTERNAL
    rates_hz: ClassVar = streams.STATE_RATES_HZ | {streams.ODOMETRY: 1.0}  # for its accuracy
    ideal_hover_throttle = 0.5

    def missing(self, telemetry: Telemetry) -> str | None:
        return self.estimate_fault(telemetry)

    def take_off(self, connection: Connection, height_m: float) -> None:
        """It has no ground: once armed, it waits at the mission's start."""
        modes.enter(connection, self, EXTERNAL)
        commands.set_armed(connection, True)

    def land(self, connection: Connection) -> None:
        commands.set_armed(connection, False)
