"""The position loop that a stock autopilot flies its own modes with."""

import math
from dataclasses import dataclass

from hil.simulator.airframe import GRAVITY, ZERO, Airframe, Demand, Motion, Vector

MOST_SPEED = 5.0  # m/s, sideways
MOST_CLIMB = 2.5  # m/s, up or down
MOST_ACCELERATION = 5.5  # m/s², on each axis
FREE = math.nan


@dataclass(frozen=True)
class Goal:
    """In the track frame. On an axis whose position is FREE, only the velocity is followed."""

    position: Vector
    velocity: Vector = ZERO
    turn: float = 0.0


def follow(goal: Goal, airframe: Airframe, motion: Motion, steady_air: Vector) -> Demand:
    """It knows the steady wind, as a loop does whose integrator has settled."""
    blown = airframe.blown(steady_air)
    # Half the inverse of the lag inside it keeps each loop well damped.
    sideways, upwards = min(3.0, 0.5 / airframe.tilt_lag_s), min(4.0, 0.5 / airframe.thrust_lag_s)
    axes = ((sideways, MOST_SPEED), (sideways, MOST_SPEED), (upwards, MOST_CLIMB))
    acceleration = []
    for axis, (gain, most_speed) in enumerate(axes):
        speed = goal.velocity[axis]
        if not math.isnan(goal.position[axis]):
            speed += 0.35 * gain * (goal.position[axis] - motion.position[axis])
        wanted = gain * (_limited(speed, most_speed) - motion.velocity[axis]) - blown[axis]
        acceleration.append(_limited(wanted, MOST_ACCELERATION))
    forward, right, up = acceleration
    roll, tilt, turn = motion.angles
    nose = forward * math.cos(turn) + right * math.sin(turn)
    side = right * math.cos(turn) - forward * math.sin(turn)
    return Demand(
        roll=math.atan2(side, math.hypot(nose, GRAVITY)),
        tilt=math.atan2(nose, GRAVITY),
        turn=goal.turn,
        specific_thrust=(GRAVITY + up) / max(0.5, math.cos(roll) * math.cos(tilt)),
    )


def _limited(value: float, most: float) -> float:
    return max(-most, min(most, value))
