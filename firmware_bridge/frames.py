"""Axes and signs. They change here and nowhere else.

MAVLink gives north, east and down, with roll, pitch and yaw about a body whose axes point
forward, right and down. A plan lives in a vertical plane: forward along a heading, height up,
and a tilt that is positive nose down, so that it accelerates forward.
"""

import math
from dataclasses import dataclass

GRAVITY_M_S2 = 9.81

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Position:
    """North, east and down, at a time on the vehicle's clock."""

    time_s: float
    metres: Vector
    velocity_m_s: Vector


@dataclass(frozen=True)
class Attitude:
    """Radians, and the body's rates in radians a second, at a time on the vehicle's clock."""

    time_s: float
    roll: float
    pitch: float
    yaw: float
    rates: Vector

    @property
    def upright_share(self) -> float:
        """The share of the thrust that points up."""
        return math.cos(self.roll) * math.cos(self.pitch)

    def after(self, seconds: float) -> "Attitude":
        """Roll and pitch a moment later, for a vehicle that is near level and not yawing."""
        roll, pitch = self.roll + self.rates[0] * seconds, self.pitch + self.rates[1] * seconds
        return Attitude(self.time_s + seconds, roll, pitch, self.yaw, self.rates)


@dataclass(frozen=True)
class AttitudeTarget:
    """`quaternion` is w, x, y, z. `specific_thrust` is in m/s², along the body's axis."""

    quaternion: tuple[float, float, float, float]
    specific_thrust: float


@dataclass(frozen=True)
class Plane:
    """The vertical plane through `origin` (north, east, down) along `heading_rad`."""

    origin: Vector = (0.0, 0.0, 0.0)
    heading_rad: float = 0.0

    @classmethod
    def through(
        cls, position: Position, heading_rad: float, forward: float = 0.0, height: float = 0.0
    ) -> "Plane":
        """The plane in which `position` lies at `forward` and `height`."""
        north, east, down = position.metres
        north -= forward * math.cos(heading_rad)
        east -= forward * math.sin(heading_rad)
        return cls((north, east, down + height), heading_rad)

    def place(self, position: Position) -> Vector:
        """Forward, right and up from the origin, in metres."""
        return self._turn(*(a - b for a, b in zip(position.metres, self.origin, strict=True)))

    def velocity(self, position: Position) -> Vector:
        """Forward, right and up, in metres a second."""
        return self._turn(*position.velocity_m_s)

    def target(self, tilt: float, specific_thrust: float, right_m_s2: float) -> AttitudeTarget:
        """The attitude that gives this tilt and thrust in the plane, and `right_m_s2` across it."""
        roll = math.atan2(right_m_s2, specific_thrust) if specific_thrust > 0 else 0.0
        cr, sr = math.cos(roll / 2), math.sin(roll / 2)
        cp, sp = math.cos(-tilt / 2), math.sin(-tilt / 2)
        cy, sy = math.cos(self.heading_rad / 2), math.sin(self.heading_rad / 2)
        quaternion = (
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        )
        return AttitudeTarget(quaternion, specific_thrust / math.cos(roll))

    def tilt(self, attitude: Attitude) -> tuple[float, float]:
        """The thrust axis's angle in the plane, right even past a quarter turn, and its rate."""
        cr, sr = math.cos(attitude.roll), math.sin(attitude.roll)
        cp, sp = math.cos(attitude.pitch), math.sin(attitude.pitch)
        yaw = attitude.yaw - self.heading_rad
        cy, sy = math.cos(yaw), math.sin(yaw)
        tilt = math.atan2(-(cr * sp * cy + sr * sy), cr * cp)
        p, q, r = attitude.rates
        about_right = cp * sy * p + (sr * sp * sy + cr * cy) * q + (cr * sp * sy - sr * cy) * r
        return tilt, -about_right

    def _turn(self, north: float, east: float, down: float) -> Vector:
        cos, sin = math.cos(self.heading_rad), math.sin(self.heading_rad)
        return cos * north + sin * east, cos * east - sin * north, -down


def turn_between(from_rad: float, to_rad: float) -> float:
    """The shortest turn from one angle to another."""
    return math.remainder(to_rad - from_rad, math.tau)
