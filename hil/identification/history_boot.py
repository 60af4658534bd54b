"""The motion and the commands in an autopilot's own log."""

import numpy as np
from numpy.typing import NDArray

from hil import rotations
from hil.autopilot_logs.history import History, series
from hil.identification.setpoints import (
    AIRBORNE_M,
    OBEYING_MODES,
    Boot,
    held_targets,
    upward_motion,
)
from hil.series import Series, runs
from uaro.arrays import Array
from uaro.errors import BadInput

_REMEDIES = {
    "px4": "Log with the default bit of SDLOG_PROFILE set, and fly with a position estimate.",
    "ardupilot": "Log with the attitude and CTUN bits of LOG_BITMASK set.",
}


def history_boot(log: History) -> Boot:
    """Raises `BadInput`, with a clause that starts with "it", if something is missing."""
    autopilot, signals, states = log.vehicle.autopilot, log.signals, log.states
    motion = upward_motion(signals.motion.time_s, signals.motion.values)
    tilt = Series.tidy(signals.attitude.time_s, _leaning(signals.attitude))
    setpoints = Series.tidy(signals.setpoints.time_s, _leaning(signals.setpoints))
    targets = held_targets(signals.targets.time_s, _leaning(signals.targets))
    needed = {
        "attitude": tilt,
        "position and velocity": motion,
        "attitude and thrust setpoints": signals.setpoints or signals.targets,
    }
    if missing := [name for name, rows in needed.items() if not len(rows)]:
        raise BadInput(f"it has no {' and no '.join(missing)}. {_REMEDIES[autopilot]}")
    clear = series(motion.time_s, _clear_of_the_ground(motion, states.airborne))
    return Boot(
        autopilot,
        motion,
        tilt,
        setpoints,
        targets,
        airborne=lambda time_s: _is(states.armed, time_s, 1) & _is(clear, time_s, 1),
        obeying=lambda time_s: _is(states.mode, time_s, *OBEYING_MODES["ardupilot"]),
        doubts=log.doubts,
    )


def _leaning(rows: Series) -> Array:
    return np.hstack([rotations.leans(rows.values[:, :4]), rows.values[:, 4:]])


def _is(state: Series, time_s: Array, *values: int) -> NDArray[np.bool_]:
    """True throughout for a state that was never logged."""
    if not len(state):
        return np.ones(len(time_s), dtype=bool)
    return np.isin(state.held_at(time_s)[:, 0], values)


def _clear_of_the_ground(motion: Series, airborne: Series) -> NDArray[np.bool_]:
    """The land detector is early at take-off and late at touchdown, where the ground pushes."""
    height = motion.values[:, 2]
    if not len(airborne):
        return np.asarray(height > AIRBORNE_M)
    clear = _is(airborne, motion.time_s, 1)
    for first, last in runs(clear):
        flight = height[first:last]
        if first > 0:
            clear[first:last] &= np.maximum.accumulate(flight) > flight[0] + AIRBORNE_M
        if last < len(clear):
            clear[first:last] &= np.maximum.accumulate(flight[::-1])[::-1] > flight[-1] + AIRBORNE_M
    return clear
