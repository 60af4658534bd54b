"""`--physics rotorpy`: RotorPy's rigid-body quadrotor, in gusts, seen through noisy sensors.

RotorPy's frame is forward, left, up, so the signs of `right` and `turn` change at this border.
"""

import math
from typing import Any

import numpy as np

from hil.simulator.airframe import GRAVITY, ZERO, Airframe, Demand, Motion, Vector
from hil.simulator.frames import euler, quaternion
from uaro.errors import Unavailable

MOTOR_LAG_S = 0.025
ROTOR_DRAG = 8e-5  # kg/rad on every axis, which is 0.3 /s in a hover
ATTITUDE_DAMPING = 15.0  # 1/s
GUST_SPEED = 0.5  # m/s: the standard deviation on each horizontal axis, and twice the vertical one
GUST_TIME_S = 2.0
# Standard deviations of position (m), velocity (m/s), acceleration (m/s²), angles and their rates.
NOISE = np.array([0.005, 0.01, 0.1, 0.002, 0.005])[:, None]


class RotorPyAirframe(Airframe):
    """An AscTec Hummingbird with slower motors, whose attitude loop has the lag `tilt_lag_s`."""

    # RotorPy's attitude loop runs once a step. At 50 Hz, a flight costs under a second.
    longest_step_s = 0.02
    thrust_lag_s = MOTOR_LAG_S

    def __init__(self, tilt_lag_s: float, gust_scale: float, seed: int) -> None:
        try:
            from rotorpy.vehicles.hummingbird_params import quad_params
            from rotorpy.vehicles.multirotor import Multirotor
        except ImportError:
            raise Unavailable(
                "--physics rotorpy needs RotorPy. Install uaro with its `rotorpy` extra, "
                "or run `pip install rotorpy`."
            ) from None
        self.tilt_lag_s = tilt_lag_s
        changes = {
            "tau_m": MOTOR_LAG_S,
            "k_d": ROTOR_DRAG,
            "k_z": ROTOR_DRAG,
            "kd_att": ATTITUDE_DAMPING,
            "kp_att": ATTITUDE_DAMPING / tilt_lag_s,
        }
        self._vehicle = Multirotor(quad_params | changes, control_abstraction="cmd_ctatt")
        self._gusts, self._noise = np.random.default_rng(seed).spawn(2)
        self._gust_speeds = gust_scale * GUST_SPEED * np.array([1.0, 1.0, 0.5])
        self._wind = self._gust_speeds * self._gusts.normal(size=3)
        self.rest(ZERO)

    def rest(self, position: Vector, turn: float = 0.0, specific_thrust: float = GRAVITY) -> None:
        vehicle = self._vehicle
        speed = math.sqrt(specific_thrust * vehicle.mass / vehicle.num_rotors / vehicle.k_eta)
        self._state: dict[str, Any] = {
            "x": np.array(_mirrored(position)),
            "v": np.zeros(3),
            "q": _attitude(0.0, 0.0, turn),
            "w": np.zeros(3),
            "rotor_speeds": np.full(vehicle.num_rotors, speed),
        }
        self._update(ZERO)

    def advance(self, seconds: float, demand: Demand) -> None:
        kept = math.exp(-seconds / GUST_TIME_S)
        fresh = math.sqrt(1 - kept**2) * self._gust_speeds * self._gusts.normal(size=3)
        self._wind = kept * self._wind + fresh
        control = {
            "cmd_thrust": demand.specific_thrust * self._vehicle.mass,
            "cmd_q": _attitude(demand.roll, demand.tilt, demand.turn),
        }
        # One third-order step is enough for the motors' lag, the fastest thing here.
        self._vehicle.integrator_kwargs = {"method": "RK23", "first_step": seconds, "atol": 10.0}
        before = self._state["v"]
        wind = self._wind + _mirrored(self.air)
        self._state = self._vehicle.step(self._state | {"wind": wind}, control, seconds)
        self._state["v"][0] += self.push * seconds
        self._update(_mirrored((self._state["v"] - before) / seconds))

    def motion(self) -> Motion:
        return self._motion

    def blown(self, air: Vector) -> Vector:
        vehicle = self._vehicle
        rotors = ROTOR_DRAG * math.sqrt(GRAVITY * vehicle.mass * vehicle.num_rotors / vehicle.k_eta)
        drag_per_s = (rotors + vehicle.c_Dx * math.hypot(*air)) / vehicle.mass
        return drag_per_s * air[0], drag_per_s * air[1], drag_per_s * air[2]

    def measured(self) -> Motion:
        true = self._motion
        rows = [true.position, true.velocity, true.acceleration, true.angles, true.angle_rates]
        noisy = (rows + NOISE * self._noise.normal(size=(5, 3))).tolist()
        position, velocity, acceleration, angles, rates = map(tuple, noisy)
        return Motion(position, velocity, acceleration, angles, rates, true.specific_thrust)

    def _update(self, acceleration: Vector) -> None:
        state, vehicle = self._state, self._vehicle
        x, y, z, w = state["q"].tolist()
        roll, tilt, left = euler((w, x, y, z))
        p, q, r = state["w"].tolist()
        swing = (q * math.sin(roll) + r * math.cos(roll)) / math.cos(tilt)
        self._motion = Motion(
            position=_mirrored(state["x"]),
            velocity=_mirrored(state["v"]),
            acceleration=acceleration,
            angles=(roll, tilt, -left),
            angle_rates=(
                p + swing * math.sin(tilt),
                q * math.cos(roll) - r * math.sin(roll),
                -swing,
            ),
            specific_thrust=float(
                vehicle.k_eta * (state["rotor_speeds"] ** 2).sum() / vehicle.mass
            ),
        )


def _mirrored(vector: Any) -> Vector:
    return (float(vector[0]), -float(vector[1]), float(vector[2]))


def _attitude(roll: float, tilt: float, turn: float) -> Any:
    w, x, y, z = quaternion(roll, tilt, -turn)
    return np.array([x, y, z, w])
