"""Between the track frame and MAVLink's north, east, down.

The bridge has its own conversion. Sharing one would let a wrong sign pass every test.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hil.simulator.airframe import GRAVITY, Motion, Vector, body_axes, wrapped

Quaternion = tuple[float, float, float, float]


@dataclass(frozen=True)
class Estimate:
    """A motion in MAVLink's terms, at a time on the vehicle's clock."""

    time_us: int
    position: Vector
    velocity: Vector
    q: Quaternion
    body_rates: Vector
    body_force: Vector  # what an accelerometer reads: (0, 0, -9.81) in a hover


@dataclass(frozen=True)
class Track:
    heading: float  # rad, clockwise from north

    def to_ned(self, vector: Vector) -> Vector:
        forward, right, up = vector
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return (forward * cos - right * sin, forward * sin + right * cos, -up)

    def from_ned(self, north: float, east: float, down: float) -> Vector:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return (north * cos + east * sin, east * cos - north * sin, -down)

    def to_quaternion(self, roll: float, tilt: float, turn: float) -> Quaternion:
        return quaternion(roll, -tilt, self.heading + turn)

    def from_quaternion(self, q: Sequence[float]) -> Vector:
        roll, pitch, yaw = euler(q)
        return (roll, -pitch, wrapped(yaw - self.heading))

    def estimate(self, time_us: int, motion: Motion, error_north_m: float) -> Estimate:
        north, east, down = self.to_ned(motion.position)
        roll, tilt, _ = motion.angles
        roll_rate, tilt_rate, turn_rate = motion.angle_rates
        forward, right, up = motion.acceleration
        nose, side, top = (
            forward * axis[0] + right * axis[1] + (up + GRAVITY) * axis[2]
            for axis in body_axes(*motion.angles)
        )
        return Estimate(
            time_us=time_us,
            position=(north + error_north_m, east, down),
            velocity=self.to_ned(motion.velocity),
            q=self.to_quaternion(*motion.angles),
            body_rates=(
                roll_rate + turn_rate * math.sin(tilt),
                -tilt_rate * math.cos(roll) + turn_rate * math.sin(roll) * math.cos(tilt),
                tilt_rate * math.sin(roll) + turn_rate * math.cos(roll) * math.cos(tilt),
            ),
            body_force=(nose, side, -top),
        )


def quaternion(about_x: float, about_y: float, about_z: float) -> Quaternion:
    """(w, x, y, z) of a rotation about z, then the new y, then the new x."""
    sx, cx = math.sin(about_x / 2), math.cos(about_x / 2)
    sy, cy = math.sin(about_y / 2), math.cos(about_y / 2)
    sz, cz = math.sin(about_z / 2), math.cos(about_z / 2)
    return (
        cx * cy * cz + sx * sy * sz,
        sx * cy * cz - cx * sy * sz,
        cx * sy * cz + sx * cy * sz,
        cx * cy * sz - sx * sy * cz,
    )


def euler(q: Sequence[float]) -> Vector:
    """The inverse of `quaternion`, for one of any length but zero."""
    w, x, y, z = (part / math.hypot(*q) for part in q)
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )
