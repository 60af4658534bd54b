"""One log's tracks, with a line that tells the user what was taken from it."""

from dataclasses import dataclass, field

import numpy as np

from hil.autopilot_logs.history import History
from hil.autopilot_logs.opening import Log
from hil.identification import left_out
from hil.identification.admitted_error import UNKNOWN, admitted_error
from hil.identification.history_boot import history_boot
from hil.identification.left_out import LeftOut, Reason
from hil.identification.response import Constants
from hil.identification.screening import explained
from hil.identification.setpoints import commanded_tracks, unsound
from hil.identification.tlog_boots import doubts_around, tlog_boots
from hil.identification.tracks import Track, has_own_track, own_tracks
from hil.series import Series
from onboard.flight_log import Flight
from onboard.flight_log.senders import Identity, find_vehicle, identities
from uaro.arrays import Array
from uaro.errors import BadInput

# In MAV_TYPE: those that `uaro fly` flies, and a vehicle that does not say.
_MULTICOPTERS = (2, 3, 13, 14, 15, 29, 35, 43, 0, None)
EXACT_START = 1e-5
LEAST_SOUND_SHARE = 0.1  # of the time with a faulty estimate: less is only a lull in that fault
_LOGGED_COMMANDS = {"ardupilot": ("GUIA", "ATT and CTUN"), "px4": ("", "vehicle_attitude_setpoint")}


@dataclass(frozen=True)
class Source:
    tracks: list[Track]
    description: str
    left_out: LeftOut
    hover_thrust: float | None = None
    exact_start: bool = True  # False if its manoeuvres start off the plan's x0, as real ones do
    admitted_error: Array = field(default_factory=UNKNOWN.copy)


def source_of(log: Log, step_s: float, system: int | None, given: Constants) -> Source:
    """Raises `BadInput`, with a clause that starts with "it", for a log of the wrong kind."""
    if isinstance(log, Flight):
        planned = log.plan.model.vehicle
        if planned is not None and planned.commands_motors:
            raise BadInput(
                "it commands motors, and identify fits missions that command a tilt and "
                "a thrust. Give it a flight of shaft-climb or corridor-climb."
            )
        if has_own_track(log):
            return _own_source(log, step_s, given)
        log = log.telemetry
    if isinstance(log, History):
        _check_airframe(log.vehicle_of(system))
        autopilot, boots = log.vehicle.autopilot, [history_boot(log)]
        setpoints, targets = _LOGGED_COMMANDS[autopilot]
    elif vehicle := find_vehicle(log, system):
        _check_airframe(vehicle)
        autopilot, boots = vehicle.autopilot, tlog_boots(log, vehicle)
        setpoints, targets = "SET_ATTITUDE_TARGET", "ATTITUDE_TARGET"
    else:
        raise BadInput("it holds no message from a vehicle. Check that this is the right log.")
    found = commanded_tracks(boots, step_s)
    tracks, unused = _screened(found.tracks, found.left_out, given)
    if not tracks:
        return Source(
            [], "no valid flight with setpoints, attitude and position at 3 Hz or more", unused
        )
    text = f"{_seconds(tracks):.1f} s of {setpoints if found.sent else targets}"
    if found.hover_thrust is None:
        text += "; it never hovers, so thrust_scale is relative to its median vertical thrust"
    else:
        text += f", hover thrust {found.hover_thrust:.3f}"
    if not found.sent and autopilot == "ardupilot":
        text += "; ArduPilot smooths a command before it reports it, so tilt_lag comes out short"
    return Source(tracks, text, unused, found.hover_thrust, autopilot == "generic")


def _own_source(flight: Flight, step_s: float, given: Constants) -> Source:
    if vehicle := find_vehicle(flight.telemetry, _flown_system(flight)):
        _check_airframe(vehicle)
    sound, tallies = [], []
    for track in own_tracks(flight, step_s):
        time_s = track.start_s + track.interval_s * np.arange(len(track.position))
        motion = Series(time_s, np.hstack([track.position, track.velocity]))
        doubts = doubts_around(flight.telemetry, vehicle, track.start_s) if vehicle else []
        masks = unsound(motion, doubts, time_s[1:])
        parts = track.parts(left_out.usable(masks))
        sound += parts
        tallies.append(left_out.tally(masks, np.diff(time_s), _seconds(parts)))
    tracks, unused = _screened(sound, left_out.total(tallies), given)
    off_start = flight.plan.model.start.excess(flight.states[0]) > EXACT_START
    return Source(
        tracks,
        f"{_seconds(tracks):.1f} s of the plan's own inputs",
        unused,
        exact_start=not off_start,
        admitted_error=admitted_error(flight),
    )


def _flown_system(flight: Flight) -> int | None:
    """None unless the telemetry still holds that vehicle."""
    noted = flight.notes.get("vehicle")
    system = noted.get("system") if isinstance(noted, dict) else None
    senders = (who.sender.system for who in identities(flight.telemetry) if who.is_vehicle)
    return next((sender for sender in senders if sender == system), None)


def _check_airframe(vehicle: Identity) -> None:
    if vehicle.mav_type not in _MULTICOPTERS:
        raise BadInput(f"it is the log of a {vehicle.kind}. Give a multicopter's.")


def _screened(
    tracks: list[Track], unused: LeftOut, given: Constants
) -> tuple[list[Track], LeftOut]:
    faulty_s = sum(
        unused.get(fault, 0.0) for fault in (Reason.ESTIMATOR_FAULT, Reason.INCONSISTENT)
    )
    if _seconds(tracks) < LEAST_SOUND_SHARE * faulty_s:
        return [], left_out.total([unused, {Reason.ESTIMATOR_FAULT: _seconds(tracks)}])
    kept = explained(tracks, given)
    return kept, left_out.total([unused, {Reason.UNEXPLAINED: _seconds(tracks) - _seconds(kept)}])


def _seconds(tracks: list[Track]) -> float:
    return sum(track.duration_s for track in tracks)
