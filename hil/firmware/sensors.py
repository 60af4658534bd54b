"""What the firmware is told of the quadrotor: its IMU, barometer, magnetometer and GPS."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from hil.firmware.quadrotor import Quadrotor
from hil.simulator.airframe import Vector, added
from hil.simulator.gauss_markov import GaussMarkov
from hil.simulator.telemetry import HOME_ALTITUDE_M, HOME_LATITUDE, HOME_LONGITUDE

# Standard deviations. The IMU's are for a sample of one second, as data sheets give them.
ACCELEROMETER_NOISE, GYROSCOPE_NOISE = 0.004, 0.0002  # m/s², rad/s
BAROMETER_NOISE_M = 0.1
MAGNETOMETER_NOISE_GAUSS = 0.002
# At home, by the World Magnetic Model: 0.482 gauss, 3.4° east of north and 63.2° down.
FIELD_GAUSS = (0.2174, 0.0129, 0.4304)
SEA_LEVEL_HPA, SEA_LEVEL_K, LAPSE_K_M, PRESSURE_EXPONENT = 1013.25, 288.15, 0.0065, 5.25588

GPS_INTERVAL_US = 100_000
GPS_DELAY_US = 100_000
SATELLITES = 14
WANDER_S, SPEED_ERROR_S = 60.0, 1.0  # the time constants of a fix's errors
HEIGHT_FACTOR = 1.5  # of the errors in height, to those on a level axis
NO_FIX = 1
BATCH = 1024


@dataclass(frozen=True)
class Grade:
    """Standard deviations on a level axis: of the true errors, and those that it reports."""

    fix_type: int
    wander_m: float
    speed_m_s: float
    reported_m: float
    reported_m_s: float


GRADES = {
    "rtk": Grade(6, 0.01, 0.015, 0.02, 0.05),
    "standard": Grade(3, 0.3, 0.03, 0.5, 0.1),
    "poor": Grade(3, 1.0, 0.1, 1.5, 0.3),
}


@dataclass(frozen=True)
class Fix:
    fix_type: int
    satellites: int
    latitude_deg: float
    longitude_deg: float
    altitude_m: float  # above the sea
    velocity: Vector
    level_m: float  # the accuracy that it reports, as a radius
    height_m: float
    speed_m_s: float


class Gps:
    """`offset_m` is a fault of its position, northward, which its velocity does not share."""

    def __init__(self, grade: Grade, radius_m: float, rng: np.random.Generator) -> None:
        self.offset_m = 0.0
        self.lost_until_us: float = 0
        self._grade = grade
        self._metres_per_degree = math.radians(radius_m)
        wander, speed = rng.spawn(2)
        self._wander = GaussMarkov(grade.wander_m, WANDER_S, wander)
        self._speed_error = GaussMarkov(grade.speed_m_s, SPEED_ERROR_S, speed)
        self._measured: deque[Fix] = deque()
        self._due_us = 0

    def read(self, time_us: int, body: Quadrotor) -> Fix | None:
        """The fix that is due, if one is. It is as old as a receiver's."""
        if time_us < self._due_us:
            return None
        self._due_us += GPS_INTERVAL_US * (1 + (time_us - self._due_us) // GPS_INTERVAL_US)
        self._measured.append(self._measure(time_us, body))
        late = len(self._measured) > GPS_DELAY_US // GPS_INTERVAL_US
        return self._measured.popleft() if late else None

    def _measure(self, time_us: int, body: Quadrotor) -> Fix:
        time_s, lost = time_us / 1e6, time_us < self.lost_until_us
        grade, per_degree = self._grade, self._metres_per_degree
        north, east, down = added(body.position, _higher(self._wander.at(time_s)))
        return Fix(
            fix_type=NO_FIX if lost else grade.fix_type,
            satellites=0 if lost else SATELLITES,
            latitude_deg=HOME_LATITUDE + (north + self.offset_m) / per_degree,
            longitude_deg=HOME_LONGITUDE
            + east / per_degree / math.cos(math.radians(HOME_LATITUDE)),
            altitude_m=HOME_ALTITUDE_M - down,
            velocity=added(body.velocity, _higher(self._speed_error.at(time_s))),
            level_m=math.sqrt(2) * grade.reported_m,
            height_m=HEIGHT_FACTOR * grade.reported_m,
            speed_m_s=grade.reported_m_s,
        )


class Sensors:
    """`radius_m` is the Earth's, as the firmware takes it. The IMU is read every `step_us`."""

    def __init__(
        self, body: Quadrotor, grade: Grade, radius_m: float, step_us: int, rng: np.random.Generator
    ) -> None:
        self._rng, satellites = rng.spawn(2)
        self.gps = Gps(grade, radius_m, satellites)
        self.body = body
        self._per_sample = math.sqrt(1e6 / step_us)
        self._draws: list[list[float]] = []

    def accelerometer(self) -> Vector:
        return self._noisy(self.body.force, ACCELEROMETER_NOISE * self._per_sample)

    def gyroscope(self) -> Vector:
        return self._noisy(self.body.rates, GYROSCOPE_NOISE * self._per_sample)

    def magnetometer(self) -> Vector:
        return self._noisy(self.body.in_body(FIELD_GAUSS), MAGNETOMETER_NOISE_GAUSS)

    def barometer(self) -> tuple[float, float, float]:
        """In the standard atmosphere: the pressure in hPa, its altitude, and °C."""
        altitude_m = HOME_ALTITUDE_M - self._noisy(self.body.position, BAROMETER_NOISE_M)[2]
        kelvin = SEA_LEVEL_K - LAPSE_K_M * altitude_m
        pressure = SEA_LEVEL_HPA * math.pow(kelvin / SEA_LEVEL_K, PRESSURE_EXPONENT)
        return pressure, altitude_m, kelvin - 273.15

    def _noisy(self, true: Vector, deviation: float) -> Vector:
        if not self._draws:
            self._draws = self._rng.normal(size=(BATCH, 3)).tolist()
        x, y, z = self._draws.pop()
        return true[0] + deviation * x, true[1] + deviation * y, true[2] + deviation * z


def _higher(error: Vector) -> Vector:
    return error[0], error[1], HEIGHT_FACTOR * error[2]
