"""Mode changes that count only once a heartbeat shows them: PX4 accepts modes that it ignores."""

from firmware_bridge import commands
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection

HAND_BACK_S = 6.0
BLIND_ATTEMPTS = 4
HEARTBEAT_S = 1.2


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


def refresh(connection: Connection) -> None:
    """Hear the mode anew before changing it, so as not to overrule a takeover not yet reported."""
    reports = connection.telemetry.mode_reports
    commands.confirm(connection, lambda: connection.telemetry.mode_reports > reports)


def hand_back(connection: Connection, autopilot: Autopilot, ours: frozenset[int]) -> bool:
    """Ask for the hold until the vehicle reports a mode that is not one of `ours`.

    On a silent link it asks a few times and then only listens, since the pilot may have taken
    over unseen. It asks again if the vehicle turns up still waiting for our setpoints.
    """
    telemetry = connection.telemetry
    command = autopilot.mode_command(autopilot.hold_mode)
    first_report = report = telemetry.mode_reports

    def released() -> bool:
        is_ours = telemetry.mode in ours and telemetry.mode != autopilot.hold_mode
        return telemetry.mode_reports > first_report and not is_ours

    end_s = connection.pace.now_s() + HAND_BACK_S
    attempt = 0
    while not released() and connection.pace.now_s() < end_s:
        if attempt >= BLIND_ATTEMPTS and telemetry.mode_reports == report:
            connection.pump()
            continue
        report = telemetry.mode_reports
        if commands.ask_once(connection, command, attempt % 256) is not None:
            connection.wait_until(released, HEARTBEAT_S)
        attempt += 1
    return released()
