"""Mode changes that count only once a heartbeat shows them: PX4 accepts modes that it ignores."""

from firmware_bridge import commands
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.telemetry import Status

STARVED_S = 0.4  # without setpoints, after which a failsafe is put down to that


def enter(connection: Connection, autopilot: Autopilot, mode: int) -> None:
    telemetry = connection.telemetry
    if telemetry.mode == mode:
        return
    commands.demand(connection, autopilot.mode_command(mode))
    if not commands.confirm(connection, lambda: telemetry.mode == mode):
        raise commands.Rejected(
            f"the autopilot accepted {autopilot.mode_name(mode)}, but stayed in "
            f"{autopilot.mode_name(telemetry.mode)}. {commands.said(connection, 0.0)}"
        )


def awaits_setpoints(
    connection: Connection, autopilot: Autopilot, status: Status, holds: tuple[int, ...]
) -> bool:
    """Whether `status` is the failsafe for lost setpoints, in one of `holds`.

    That is no takeover, and no hand-back either: it ends with the next setpoint that arrives.
    """
    starved = connection.starved_s > STARVED_S
    return starved and autopilot.failsafe_flies(status) and status.mode in holds
