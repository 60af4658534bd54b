"""Axes and signs. They change here and nowhere else.

MAVLink gives north, east and down, with roll, pitch and yaw about a body whose axes point
forward, right and down. A plan counts from a vertical plane: forward along a heading, right across
it, and height up. Its tilt is positive nose down, so that it accelerates forward, and its roll is
the thrust's angle out of the plane, positive to the right.
"""

import math
from dataclasses import dataclass

GRAVITY_M_S2 = 9.81
EQUATOR_M, ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Position:
    """North, east and down, at a time on the vehicle's clock."""

    time_s: float
    metres: Vector
    velocity_m_s: Vector


@dataclass(frozen=True)
class Fix:
    """The estimate's place on the globe, at a time on the vehicle's clock."""

    time_s: float
    latitude_deg: float
    longitude_deg: float
    altitude_m: float  # above the sea


@dataclass(frozen=True)
class Home:
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    metres: Vector  # north, east and down of the local origin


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

    @property
    def thrust_axis(self) -> Vector:
        """Where the thrust points: north, east and down."""
        ahead, right = -math.cos(self.roll) * math.sin(self.pitch), math.sin(self.roll)
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return cos * ahead - sin * right, sin * ahead + cos * right, -self.upright_share

    def after(self, seconds: float) -> "Attitude":
        """Roll and pitch a moment later, for a vehicle that is near level and not yawing."""
        roll, pitch = self.roll + self.rates[0] * seconds, self.pitch + self.rates[1] * seconds
        return Attitude(self.time_s + seconds, roll, pitch, self.yaw, self.rates)


@dataclass(frozen=True)
class Thrust:
    """It accelerates by `specific` m/s² × (cos roll sin tilt, sin roll, cos roll cos tilt)."""

    tilt: float
    roll: float
    specific: float

    def plus(self, forward_m_s2: float, right_m_s2: float) -> "Thrust":
        """The thrust that accelerates this much more. Where there is none, none is added."""
        if self.specific <= 0:
            return self
        along = self.specific * math.cos(self.roll) + forward_m_s2 * math.sin(self.tilt)
        across = forward_m_s2 * math.cos(self.tilt)
        in_plane = math.hypot(along, across)
        right = self.specific * math.sin(self.roll) + right_m_s2
        tilt = self.tilt + math.atan2(across, along)
        return Thrust(tilt, math.atan2(right, in_plane), math.hypot(right, in_plane))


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
        cls,
        position: Position,
        heading_rad: float,
        forward: float = 0.0,
        height: float = 0.0,
        right: float = 0.0,
    ) -> "Plane":
        """The plane in which `position` lies at `forward`, `height` and `right`."""
        north, east, down = position.metres
        north -= forward * math.cos(heading_rad) - right * math.sin(heading_rad)
        east -= forward * math.sin(heading_rad) + right * math.cos(heading_rad)
        return cls((north, east, down + height), heading_rad)

    def place(self, position: Position) -> Vector:
        """Forward, right and up from the origin, in metres."""
        return self.turn(*(a - b for a, b in zip(position.metres, self.origin, strict=True)))

    def velocity(self, position: Position) -> Vector:
        """Forward, right and up, in metres a second."""
        return self.turn(*position.velocity_m_s)

    def target(
        self, tilt: float, specific_thrust: float, right_m_s2: float, roll: float = 0.0
    ) -> AttitudeTarget:
        """The attitude that gives this thrust, and `right_m_s2` more across the plane."""
        thrust = Thrust(tilt, roll, specific_thrust).plus(0.0, right_m_s2)
        cr, sr = math.cos(thrust.roll / 2), math.sin(thrust.roll / 2)
        cp, sp = math.cos(-thrust.tilt / 2), math.sin(-thrust.tilt / 2)
        cy, sy = math.cos(self.heading_rad / 2), math.sin(self.heading_rad / 2)
        quaternion = (
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        )
        return AttitudeTarget(quaternion, thrust.specific)

    def thrust(self, north: float, east: float, up: float) -> Thrust:
        """That which gives this acceleration, in m/s², on top of a hover's."""
        forward, right, lift = self.turn(north, east, -GRAVITY_M_S2 - up)
        in_plane = math.hypot(forward, lift)
        return Thrust(
            math.atan2(forward, lift), math.atan2(right, in_plane), math.hypot(right, in_plane)
        )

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

    def roll(self, attitude: Attitude) -> tuple[float, float]:
        """The thrust axis's angle out of the plane, and its rate."""
        right = self.turn(*attitude.thrust_axis)[1]
        roll = math.asin(min(max(right, -1.0), 1.0))
        cr, sr = math.cos(attitude.roll), math.sin(attitude.roll)
        cp, sp = math.cos(attitude.pitch), math.sin(attitude.pitch)
        yaw = attitude.yaw - self.heading_rad
        cy, sy = math.cos(yaw), math.sin(yaw)
        p, q, _ = attitude.rates
        # Rolling swings the axis toward the body's right side, and pitching away from its nose.
        return roll, ((sr * sp * sy + cr * cy) * p - cp * sy * q) / math.cos(roll)

    def turn(self, north: float, east: float, down: float) -> Vector:
        """Any vector as forward, right and up."""
        cos, sin = math.cos(self.heading_rad), math.sin(self.heading_rad)
        return cos * north + sin * east, cos * east - sin * north, -down


def north_and_east(
    origin_deg: tuple[float, float], place_deg: tuple[float, float]
) -> tuple[float, float]:
    """A latitude and longitude in metres from another, in its tangent plane on WGS 84."""

    def from_centre(latitude_deg: float, longitude_deg: float) -> Vector:
        latitude, turn = math.radians(latitude_deg), math.radians(longitude_deg - origin_deg[1])
        radius_m = EQUATOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
        out_m, polar_m = radius_m * math.cos(latitude), radius_m * (1 - ECCENTRICITY_SQUARED)
        return out_m * math.cos(turn), out_m * math.sin(turn), polar_m * math.sin(latitude)

    pairs = zip(from_centre(*place_deg), from_centre(*origin_deg), strict=True)
    (out, east, polar), latitude = (a - b for a, b in pairs), math.radians(origin_deg[0])
    return polar * math.cos(latitude) - out * math.sin(latitude), east


def turn_between(from_rad: float, to_rad: float) -> float:
    """The shortest turn from one angle to another."""
    return math.remainder(to_rad - from_rad, math.tau)
