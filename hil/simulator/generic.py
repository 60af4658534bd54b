"""The `generic` profile: an ideal flight controller that takes motor thrusts, on schedule.

Its heartbeat has autopilot 0. It has no parameters and no ground, and streams no state until asked.
In `custom_mode` 1 it waits at the mission's x0 until it is armed and a command takes effect. In 2,
the hand-back, and in 3, the pilot's, it stops dead. Disarming puts it back at x0, in mode 1.

SET_ACTUATOR_CONTROL_TARGET gives the two motors' thrusts in newtons. SET_ATTITUDE_TARGET has
`type_mask` 7, and its `thrust` is the specific thrust over 2 g. A command takes effect at its
timestamp on the vehicle's clock, or on arrival if that has passed.

The first command starts the flight. The disturbance is constant over each step from then on, and
every requested position, attitude and IMU message is also sent at each sample.
"""

import math
from dataclasses import replace
from typing import ClassVar

from hil.simulator import telemetry
from hil.simulator.airframe import GRAVITY, Demand
from hil.simulator.autopilot import (
    ACCEPTED,
    FAILED,
    UNSUPPORTED,
    Autopilot,
    Command,
    Installation,
)
from hil.simulator.model_airframe import ModelAirframe
from hil.simulator.wire import Message, mavlink

EXTERNAL, HOLD, PILOT = 1, 2, 3
MOST_SCHEDULED = 1000


class Generic(Autopilot):
    KIND = mavlink.MAV_AUTOPILOT_GENERIC
    MODES: ClassVar = {EXTERNAL: "external", HOLD: "hold", PILOT: "pilot"}
    HOVER_THRUST = 0.5

    def __init__(self, installation: Installation, motors: bool) -> None:
        """`motors`: whether the vehicle takes motor thrusts, or else attitude targets."""
        super().__init__(installation)
        self._motors = motors
        self._flight = 0
        self._scheduled: dict[int, Demand] = {}
        self._in_force_us = 0
        self._step = 0
        self._next_sample_us: float = math.inf

    def next_us(self) -> float:
        return min(super().next_us(), self._next_sample_us, *self._scheduled)

    def speak(self) -> None:
        if self.now_us in self._scheduled:
            self._obey(self._scheduled.pop(self.now_us), self.now_us)
        if self.now_us == self._next_sample_us:
            self._sample()
        super().speak()

    def _power_up(self, hovering: bool) -> None:
        assert isinstance(self.airframe, ModelAirframe)
        self._flight += self._step > 0
        self._step = 0
        self._stop_obeying()
        self.airframe.to_start()
        self._become(PILOT if hovering else EXTERNAL, armed=hovering)

    def _fly(self, to_us: int) -> None:
        if self.demand.disturbance is not None:
            self._advance_airframe((to_us - self.now_us) / 1e6)

    def _handle(self, message: Message) -> None:
        name = message.get_type()
        if name == "SET_MODE":
            self._set_mode(message.custom_mode)
        elif name == "SET_ACTUATOR_CONTROL_TARGET" and self._motors:
            rear, front = message.controls[:2]
            if message.group_mlx == 0 and math.isfinite(rear + front):
                self._accept(Demand(motors_n=(rear, front)), message.time_usec)
        elif name == "SET_ATTITUDE_TARGET" and not self._motors:
            unit = abs(math.hypot(*message.q) - 1) < 1e-3
            if message.type_mask == 7 and unit and math.isfinite(message.thrust):
                angles = self.fitted.track.from_quaternion(message.q)
                thrust = max(0.0, min(1.0, message.thrust)) / self.HOVER_THRUST * GRAVITY
                self._accept(Demand(*angles, thrust), self._unwrapped_us(message.time_boot_ms))

    def _command(self, command: Command) -> int:
        if command.id == mavlink.MAV_CMD_DO_SET_MODE:
            return self._set_mode(command.p[2])
        if command.id != mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return UNSUPPORTED
        if command.p[1] == 1:
            self._become(self.mode, armed=True)
        else:
            self._power_up(hovering=False)
        return ACCEPTED

    def _pilot_hands_over(self) -> bool:
        return self._set_mode(EXTERNAL) == ACCEPTED

    def _pilot_takes_over(self) -> None:
        self._set_mode(PILOT)

    def _set_mode(self, mode: float) -> int:
        if mode not in self.MODES:
            return FAILED
        if mode != EXTERNAL:
            if self.demand.disturbance is not None:
                self.airframe.rest(self.airframe.motion().position)
            self._stop_obeying()
        self._become(int(mode), self.armed)
        self.reply(self.heartbeat())
        return ACCEPTED

    def _stop_obeying(self) -> None:
        self.demand = Demand()
        self._scheduled.clear()
        self._in_force_us = 0
        self._next_sample_us = math.inf

    def _accept(self, demand: Demand, stamp_us: int) -> None:
        if not self.armed or self.mode != EXTERNAL:
            return
        when_us = self.now_us + stamp_us - self.clock_us
        if when_us > self.now_us:
            if len(self._scheduled) < MOST_SCHEDULED:
                self._scheduled[when_us] = demand
        elif stamp_us == 0:
            self._obey(demand, self._in_force_us)
        elif when_us >= self._in_force_us:
            self._obey(demand, when_us)

    def _obey(self, demand: Demand, stamp_us: int) -> None:
        self._obeyed()
        self._in_force_us = stamp_us
        self.demand = replace(demand, disturbance=self.demand.disturbance)
        if self.demand.disturbance is None:
            self._sample()

    def _sample(self) -> None:
        disturbance = self._draw_disturbance(self._flight, self._step)
        self._record_sample(disturbance)
        self._stream(name for name in self._intervals_us if name in telemetry.STATE)
        self.demand = replace(self.demand, disturbance=disturbance)
        self._step += 1
        self._next_sample_us = self.now_us + self.fitted.step_us
