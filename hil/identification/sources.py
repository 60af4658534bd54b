"""One log's tracks, with a line that tells the user what was taken from it."""

from dataclasses import dataclass, field

from hil.autopilot_logs.history import History
from hil.autopilot_logs.opening import Log
from hil.identification.admitted_error import UNKNOWN, admitted_error
from hil.identification.history_boot import history_boot
from hil.identification.setpoints import commanded_tracks
from hil.identification.tlog_boots import tlog_boots
from hil.identification.tracks import Track, has_own_track, own_tracks
from onboard.flight_log import Flight
from onboard.flight_log.senders import find_vehicle
from uaro.arrays import Array
from uaro.errors import BadInput

EXACT_START = 1e-5
_LOGGED_COMMANDS = {"ardupilot": ("GUIA", "ATT and CTUN"), "px4": ("", "vehicle_attitude_setpoint")}


@dataclass(frozen=True)
class Source:
    tracks: list[Track]
    description: str
    hover_thrust: float | None = None
    exact_start: bool = True  # False if its manoeuvres start off the plan's x0, as real ones do
    admitted_error: Array = field(default_factory=UNKNOWN.copy)


def source_of(log: Log, step_s: float, system: int | None) -> Source:
    """Raises `BadInput`, with a clause that starts with "it", for a log of the wrong kind."""
    if isinstance(log, Flight):
        planned = log.plan.model.vehicle
        if planned is not None and planned.commands_motors:
            raise BadInput(
                "it commands motors, and identify fits missions that command a tilt and "
                "a thrust. Give it a flight of shaft-climb or corridor-climb."
            )
        if has_own_track(log):
            tracks = own_tracks(log, step_s)
            text = f"{_seconds(tracks):.1f} s of the plan's own inputs"
            off_start = log.plan.model.start.excess(log.states[0]) > EXACT_START
            return Source(
                tracks, text, exact_start=not off_start, admitted_error=admitted_error(log)
            )
        log = log.telemetry
    if isinstance(log, History):
        autopilot, boots = log.vehicle_of(system).autopilot, [history_boot(log)]
        setpoints, targets = _LOGGED_COMMANDS[autopilot]
    elif vehicle := find_vehicle(log, system):
        autopilot, boots = vehicle.autopilot, tlog_boots(log, vehicle)
        setpoints, targets = "SET_ATTITUDE_TARGET", "ATTITUDE_TARGET"
    else:
        raise BadInput("it holds no message from a vehicle. Check that this is the right log.")
    found = commanded_tracks(boots, step_s)
    text = f"{_seconds(found.tracks):.1f} s of {setpoints if found.sent else targets}"
    if not found.tracks:
        return Source([], "never airborne with setpoints, attitude and position at 3 Hz or more")
    if found.hover_thrust is None:
        text += "; it never hovers, so thrust_scale is relative to its median thrust"
    else:
        text += f", hover thrust {found.hover_thrust:.3f}"
    if not found.sent and autopilot == "ardupilot":
        text += "; ArduPilot smooths a command before it reports it, so tilt_lag comes out short"
    return Source(found.tracks, text, found.hover_thrust, autopilot == "generic")


def _seconds(tracks: list[Track]) -> float:
    return sum(track.interval_s * len(track.thrust_command) for track in tracks)
