"""The setpoint of the moment: the plan's input, and a hold on every axis that it leaves free."""

import math
from collections.abc import Mapping, Sequence

from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import SETPOINT_PERIOD_S, Connection
from firmware_bridge.frames import GRAVITY_M_S2, Attitude, Plane, Thrust
from firmware_bridge.setpoints import AttitudeSetpoint, MotorSetpoint, Setpoint
from onboard.flight.stop import STILL_M_S
from onboard.flight.wind import STILL, Wind

# Stable behind a tilt lag of 0.3 s and the longest round trip that the checks allow.
LEVEL_GAINS = (1.0, 1.6)  # 1/s² on the position, 1/s on the speed
VERTICAL_GAINS = (2.0, 2.5)
HOLD_LIMIT_M_S2 = 2.5
RESTING_LEAN_RAD = 0.06
LOOK_AHEAD_S = 0.06  # A rate of turn says little about any later time.


class Steering:
    """Until `command` is called it holds the vehicle where it is, facing the way it does."""

    def __init__(self, connection: Connection, autopilot: Autopilot, hover_throttle: float) -> None:
        self.hover_throttle = hover_throttle
        self.most_thrust = math.inf  # m/s², of a `push`
        self.wind = STILL  # north, east and down: the holds lean against it
        self._connection = connection
        self._telemetry = connection.telemetry
        self._autopilot = autopilot
        self._inputs: Mapping[str, float] = {}
        self._time_s: float | None = None
        self._trim = Wind()
        self.hold_here()

    def hold_here(self) -> None:
        heading_rad = self._telemetry.attitudes[-1].yaw
        self.hold_in(Plane.through(self._telemetry.positions[-1], heading_rad))

    def hold_in(self, plane: Plane) -> None:
        """Give up the plan's input, and hold the vehicle where it is, facing along `plane`."""
        self._plane = plane
        self._forward_m, self._right_m, self._height_m = plane.place(self._telemetry.positions[-1])
        self._inputs, self._time_s, self._trim = {}, None, Wind()

    def command(self, inputs: Mapping[str, float], time_s: float, trim: Wind) -> None:
        """Fly these signals, by name, from `time_s` on the vehicle's clock, and cancel `trim`."""
        self._inputs, self._time_s, self._trim = inputs, time_s, trim

    def push(self, vector: Sequence[float], heading_rad: float, time_s: float) -> None:
        """Fly a thrust vector less gravity: north, east and up. A stock autopilot's thrust answers
        sooner than its lean, so its size follows the lean in force, and keeps the lift."""
        self._plane = Plane(heading_rad=heading_rad)
        thrust = self._plane.thrust(*vector)
        inputs = {"tilt": thrust.tilt, "roll": thrust.roll, "specific_thrust": thrust.specific}
        self.command(
            inputs | {"lift": GRAVITY_M_S2 + vector[2]} if self._autopilot.stock else inputs,
            time_s,
            Wind(),
        )

    def setpoint(self) -> Setpoint:
        inputs, position = self._inputs, self._telemetry.positions[-1]
        time_s = position.time_s if self._time_s is None else self._time_s
        if "motor_1" in inputs:
            return MotorSetpoint(time_s, (inputs["motor_1"], inputs["motor_2"]))
        forward, right, height = self._plane.place(position)
        forward_speed, right_speed, climb_rate = self._plane.velocity(position)
        push = _restoring(LEVEL_GAINS, forward - self._forward_m, forward_speed)
        lift = GRAVITY_M_S2 + _restoring(VERTICAL_GAINS, height - self._height_m, climb_rate)
        side = _restoring(LEVEL_GAINS, right - self._right_m, right_speed)
        tilt, roll = inputs.get("tilt", math.atan2(push, lift)), inputs.get("roll", 0.0)
        specific = inputs.get("specific_thrust", lift / max(math.cos(tilt) * math.cos(roll), 0.5))
        thrust = self._cancelled_wind().cancelled(Thrust(tilt, roll, specific))
        target = self._plane.target(
            thrust.tilt, thrust.specific, 0.0 if "roll" in inputs else side, thrust.roll
        )
        attitude, specific = self._attitude_in_force(), target.specific_thrust
        if "lift" in inputs:
            specific = min(inputs["lift"] / max(attitude.upright_share, 0.1), self.most_thrust)
        throttle = self._autopilot.throttle(specific, self.hover_throttle, attitude)
        return AttitudeSetpoint(time_s, target.quaternion, throttle)

    def _cancelled_wind(self) -> Wind:
        """All of it on an axis that is held, and the plan's trim on one that is commanded."""
        wind = Wind.in_plane(self._plane, self.wind)
        return Wind(
            self._trim.forward if "tilt" in self._inputs else wind.forward,
            self._trim.right if "roll" in self._inputs else wind.right,
        )

    def _attitude_in_force(self) -> Attitude:
        """The attitude halfway through the life of a setpoint that is sent now."""
        connection, newest = self._connection, self._telemetry.attitudes[-1]
        arrival_s = connection.now_s() + connection.clock.latency_s
        return newest.after(min(arrival_s - newest.time_s + SETPOINT_PERIOD_S / 2, LOOK_AHEAD_S))

    def level(self) -> Setpoint:
        """A hover in the steady wind. It needs no state, which may no longer be trustworthy.

        ArduCopter's hold starts from this lean, so an upright one would let the wind take it.
        """
        hover = self._hover()
        quaternion = self._plane.target(hover.tilt, hover.specific, 0.0, hover.roll).quaternion
        return AttitudeSetpoint(0.0, quaternion, self.hover_throttle)

    def is_at_rest(self) -> bool:
        """Whether the vehicle is slow, and leans against nothing but the wind."""
        attitude, hover = self._telemetry.attitudes[-1], self._hover()
        leans = (
            self._plane.tilt(attitude)[0] - hover.tilt,
            self._plane.roll(attitude)[0] - hover.roll,
        )
        speed_m_s = math.hypot(*self._telemetry.positions[-1].velocity_m_s[:2])
        return math.hypot(*leans) < RESTING_LEAN_RAD and speed_m_s < STILL_M_S

    def _hover(self) -> Thrust:
        return Wind.in_plane(self._plane, self.wind).cancelled(Thrust(0.0, 0.0, GRAVITY_M_S2))


def _restoring(gains: tuple[float, float], error_m: float, speed_m_s: float) -> float:
    wanted = -gains[0] * error_m - gains[1] * speed_m_s
    return min(max(wanted, -HOLD_LIMIT_M_S2), HOLD_LIMIT_M_S2)
