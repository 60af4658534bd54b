"""A quadrotor as a rigid body, at the level of its rotors, above a level ground.

It is written in plain floats, since ArduCopter needs 800 steps a second and RotorPy gives far
fewer. The tests compare the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hil.simulator.airframe import GRAVITY, ZERO, Vector
from hil.simulator.frames import Quaternion, quaternion

ARM_M = 0.177  # of each rotor, along and across
# Each rotor's place, forward and right, and the way that it turns the body. In both firmwares'
# order: front right and rear left, which spin counter-clockwise, then front left and rear right.
ROTORS = ((ARM_M, ARM_M, 1), (-ARM_M, -ARM_M, 1), (ARM_M, -ARM_M, -1), (-ARM_M, ARM_M, -1))
INERTIA_KG_M2 = (0.025, 0.025, 0.045)
ROTOR_THRUST_N = 9.0  # at full speed, on a full battery
TORQUE_PER_THRUST_M = 0.03
THRUST_EXPO = 0.65  # the share of the thrust that goes with the square of the motor's signal
FRAME_DRAG_KG_M = 0.01
LEAST_CHARGE = 0.3  # of the thrust, however long the battery sags
# The legs are a damped spring, so that an accelerometer feels a touchdown within its range.
LEG_RAD_S = 40.0
UPRIGHTING_RAD_S = 20.0

Matrix = tuple[Vector, Vector, Vector]


@dataclass(frozen=True)
class Build:
    mass_kg: float = 1.5
    drag_per_s: float = 0.3  # of the rotors, in a hover
    motor_lag_s: float = 0.04
    battery_sag: float = 0.0  # the share of the thrust that a minute of flight takes


class Quadrotor:
    """`force` is what an accelerometer felt over the last step."""

    def __init__(self, build: Build, heading_rad: float = 0.0) -> None:
        self.position: Vector = (0.0, 0.0, GRAVITY / LEG_RAD_S**2)
        self.velocity = self.acceleration = self.rates = ZERO
        self.force: Vector = (0.0, 0.0, -GRAVITY)
        self.attitude: Quaternion = quaternion(0.0, 0.0, heading_rad)
        self.speeds = [0.0] * len(ROTORS)  # as shares of the full speed
        self.specific_thrust = 0.0
        self.flown_s = 0.0
        self._build = build
        self._turned = _matrix(self.attitude)
        hover_speed = math.sqrt(build.mass_kg * GRAVITY / len(ROTORS) / ROTOR_THRUST_N)
        self._rotor_drag = build.drag_per_s * build.mass_kg / len(ROTORS) / hover_speed

    @property
    def on_ground(self) -> bool:
        return self.position[2] > 0

    def in_body(self, vector: Vector) -> Vector:
        (a, b, c), (d, e, f), (g, h, i) = self._turned
        x, y, z = vector
        return a * x + d * y + g * z, b * x + e * y + h * z, c * x + f * y + i * z

    def in_world(self, vector: Vector) -> Vector:
        (a, b, c), (d, e, f), (g, h, i) = self._turned
        x, y, z = vector
        return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z

    def step(
        self, seconds: float, signals: Sequence[float], air: Vector = ZERO, push: Vector = ZERO
    ) -> None:
        """`signals` run from 0 to 1. `push` is an acceleration, which the ground is spared."""
        north, east, down = self.velocity
        airspeed = self.in_body((north - air[0], east - air[1], down - air[2]))
        force, torque = self._wrench(self._spin(seconds, signals), airspeed)
        support, uprighting = self._legs() if self.on_ground else (push, ZERO)
        self._rotate(seconds, torque, uprighting)
        x, y, z = self.in_world(force)
        mass = self._build.mass_kg
        felt = x / mass + support[0], y / mass + support[1], z / mass + support[2]
        self.force = self.in_body(felt)
        self.acceleration = a = felt[0], felt[1], felt[2] + GRAVITY
        self.velocity = v = north + seconds * a[0], east + seconds * a[1], down + seconds * a[2]
        p, half = self.position, seconds / 2
        self.position = (
            p[0] + half * (north + v[0]),
            p[1] + half * (east + v[1]),
            p[2] + half * (down + v[2]),
        )
        self.flown_s += 0.0 if self.on_ground else seconds

    def _spin(self, seconds: float, signals: Sequence[float]) -> list[float]:
        """The rotors' mean speeds over the step."""
        build, before = self._build, self.speeds
        charge = max(1 - build.battery_sag * self.flown_s / 60, LEAST_CHARGE)
        share = 1 - math.exp(-seconds / build.motor_lag_s)
        self.speeds = []
        for speed, signal in zip(before, signals, strict=True):
            # Written so that a signal which is not a number stops the motor, as PX4 means it.
            signal = min(signal, 1.0) if signal > 0 else 0.0
            wanted = math.sqrt(charge * signal * (1 - THRUST_EXPO + THRUST_EXPO * signal))
            self.speeds.append(speed + share * (wanted - speed))
        return [(old + new) / 2 for old, new in zip(before, self.speeds, strict=True)]

    def _wrench(self, speeds: list[float], airspeed: Vector) -> tuple[Vector, Vector]:
        (u, v, w), (p, q, r) = airspeed, self.rates
        frame = -FRAME_DRAG_KG_M * math.hypot(u, v, w)
        x, y, z = frame * u, frame * v, frame * w
        roll = pitch = yaw = total = 0.0
        for speed, (ahead, right, way) in zip(speeds, ROTORS, strict=True):
            thrust, drag = ROTOR_THRUST_N * speed * speed, -self._rotor_drag * speed
            along, across = drag * (u - r * right), drag * (v + r * ahead)
            down = drag * (w + p * right - q * ahead) - thrust
            x, y, z, total = x + along, y + across, z + down, total + thrust
            roll += right * down
            pitch -= ahead * down
            yaw += ahead * across - right * along + way * TORQUE_PER_THRUST_M * thrust
        self.specific_thrust = total / self._build.mass_kg
        return (x, y, z), (roll, pitch, yaw)

    def _legs(self) -> tuple[Vector, Vector]:
        """The accelerations that the ground gives: in the world, and about the body's axes."""
        (north, east, down), (p, q, r) = self.velocity, self.rates
        support = max(LEG_RAD_S * (LEG_RAD_S * self.position[2] + 2 * down), 0.0)
        load = min(support / GRAVITY, 1.0)
        grip, stiffness = -load * LEG_RAD_S, load * UPRIGHTING_RAD_S**2
        damping = 2 * math.sqrt(stiffness)
        ahead, right, _ = self._turned[2]  # where "down" is, seen from the body
        turning = -stiffness * right - damping * p, stiffness * ahead - damping * q, -damping * r
        return (grip * north, grip * east, -support), turning

    def _rotate(self, seconds: float, torque: Vector, added: Vector) -> None:
        (p, q, r), (i, j, k) = self.rates, INERTIA_KG_M2
        self.rates = p, q, r = (
            p + seconds * ((torque[0] - (k - j) * q * r) / i + added[0]),
            q + seconds * ((torque[1] - (i - k) * r * p) / j + added[1]),
            r + seconds * ((torque[2] - (j - i) * p * q) / k + added[2]),
        )
        (w, x, y, z), half = self.attitude, seconds / 2
        w, x, y, z = (
            w - half * (x * p + y * q + z * r),
            x + half * (w * p + y * r - z * q),
            y + half * (w * q + z * p - x * r),
            z + half * (w * r + x * q - y * p),
        )
        length = math.hypot(w, x, y, z)
        self.attitude = w / length, x / length, y / length, z / length
        self._turned = _matrix(self.attitude)


def _matrix(attitude: Quaternion) -> Matrix:
    w, x, y, z = attitude
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
