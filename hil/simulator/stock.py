"""What PX4 and ArduPilot share: the ground, holds, landing, and setpoints that can go stale."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from hil.simulator.airframe import GRAVITY, Demand, Vector, wrapped
from hil.simulator.autopilot import ACCEPTED, Autopilot, Command, Installation
from hil.simulator.guidance import FREE, Goal, follow
from hil.simulator.wire import Message, mavlink

HOVERING_HEIGHT_M = 10.0
FLARE_HEIGHT_M = 2.0
DESCENT, TOUCHDOWN = 1.5, 0.7  # m/s
BRAKING_S = 0.5
IDLE_DISARM_US = 10_000_000
FORCE_DISARM = 21196
IGNORE_YAW = 1 << 10


class Stock(Autopilot):
    """`goal` is what its own loop flies to. `setpoint` is our last message, of either kind."""

    TILT_LAG_S: ClassVar[float]  # the measured response, for physics that are not the mission's
    REFUSED: ClassVar[int]
    LANDED_DISARM_US: ClassVar[int]

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        self.goal = Goal((0.0, 0.0, 0.0))
        self.setpoint: Message | None = None
        self.setpoint_us = 0
        self._on_ground = True
        self._idle_since_us = 0
        self._has_flown = False
        self._disturbance: tuple[int, tuple[float, ...]] = (-1, ())

    @property
    def landed(self) -> bool:
        return self._on_ground

    def next_us(self) -> float:
        step_us = self.fitted.step_us
        return min(super().next_us(), self.now_us + step_us - self.clock_us % step_us)

    def power_up(self) -> None:
        self._on_ground = not self.fitted.hovering
        self._has_flown = self.fitted.hovering
        if self.fitted.hovering:
            self.airframe.rest((0.0, 0.0, HOVERING_HEIGHT_M))
        else:
            self.airframe.rest((0.0, 0.0, 0.0), specific_thrust=0.0)
        super().power_up()
        self.demand = self._own_demand()

    def reboot(self) -> None:
        self.setpoint = None
        super().reboot()

    @abstractmethod
    def _supervise(self) -> None:
        """Change mode or goal where time or height calls for it."""

    @abstractmethod
    def _obeys_attitude(self) -> bool: ...

    @abstractmethod
    def _attitude_demand(self, setpoint: Message) -> Demand: ...

    @abstractmethod
    def _arming_objection(self) -> str | None: ...

    @abstractmethod
    def _say(self, text: str, severity: int) -> None: ...

    def _own_demand(self) -> Demand:
        if not self.armed or (self._on_ground and not self._wants_to_climb()):
            return Demand(turn=self.airframe.motion().angles[2], specific_thrust=0.0)
        return self._follow(self.goal)

    def _follow(self, goal: Goal) -> Demand:
        return follow(goal, self.airframe, self._believed(), self.fitted.air.steady)

    def _fly(self, to_us: int) -> None:
        longest_us = round(self.airframe.longest_step_s * 1e6)
        while self.now_us < to_us:
            self._supervise()
            if self.armed and self.setpoint is not None and self._obeys_attitude():
                self._obeyed()
                demand = self._attitude_demand(self.setpoint)
                self.demand = replace(demand, disturbance=self._disturbance_now())
            else:
                self.demand = self._own_demand()
            step_us = min(longest_us, to_us - self.now_us)
            self._move(step_us / 1e6)
            self.now_us += step_us

    def _move(self, seconds: float) -> None:
        if self._on_ground and self.demand.specific_thrust <= GRAVITY:
            patience_us = self.LANDED_DISARM_US if self._has_flown else IDLE_DISARM_US
            if self.armed and self.now_us - self._idle_since_us >= patience_us:
                self._disarm()
            return
        if self._on_ground:
            motion = self.airframe.motion()
            self.airframe.rest(motion.position, motion.angles[2])
        self._on_ground, self._has_flown = False, True
        self._advance_airframe(seconds)
        motion = self.airframe.motion()
        if motion.position[2] < 0:
            forward, right, _ = motion.position
            self.airframe.rest((forward, right, 0.0), motion.angles[2], specific_thrust=0.0)
            self._on_ground, self._idle_since_us = True, self.now_us

    def _disturbance_now(self) -> tuple[float, ...]:
        step = self.clock_us // self.fitted.step_us
        if step != self._disturbance[0]:
            self._disturbance = (step, self._draw_disturbance(0, step))
            self._record_sample(self._disturbance[1])
        return self._disturbance[1]

    def _wants_to_climb(self) -> bool:
        return self.goal.position[2] > 0.05 or self.goal.velocity[2] > 0

    def _hold(self, climb_rate: float = 0.0) -> None:
        """Stop as soon as it can. With a climb rate, stop only sideways."""
        # On the ground, a height that has drifted upward would be an order to take off.
        motion = self.airframe.motion() if self._on_ground else self._believed()
        forward, right, height = (
            p + BRAKING_S * v for p, v in zip(motion.position, motion.velocity, strict=True)
        )
        position = (forward, right, FREE if climb_rate else height)
        self.goal = Goal(position, (0.0, 0.0, climb_rate), motion.angles[2])

    def _climb_to(self, height_m: float) -> None:
        self.goal = Goal((*self.goal.position[:2], height_m), turn=self.goal.turn)

    def _descend(self) -> None:
        speed = DESCENT if self.airframe.motion().position[2] > FLARE_HEIGHT_M else TOUCHDOWN
        self.goal = Goal((*self.goal.position[:2], FREE), (0.0, 0.0, -speed), self.goal.turn)

    def _arm(self, command: Command) -> int:
        if command.p[1] != 1:
            if not self._on_ground and command.p[2] != FORCE_DISARM:
                return self.REFUSED
            self._disarm()
        elif not self.armed:
            if objection := self._arming_objection():
                self._say(objection, mavlink.MAV_SEVERITY_CRITICAL)
                return self.REFUSED
            self._idle_since_us, self._has_flown = self.now_us, False
            self._become(self.mode, armed=True)
        return ACCEPTED

    def _disarm(self) -> None:
        self._become(self.mode, armed=False)
        self._hold()

    def _position_goal(self, target: Message) -> Goal:
        """SET_POSITION_TARGET_LOCAL_NED as a goal, where the estimate believes that to be."""
        track = self.fitted.track
        north, east, down, *speeds = (
            FREE if target.type_mask >> bit & 1 or not math.isfinite(value) else value
            for bit, value in enumerate(
                (target.x, target.y, target.z, target.vx, target.vy, target.vz)
            )
        )
        velocity: Vector = track.from_ned(*(0.0 if math.isnan(v) else v for v in speeds))
        turn = self.goal.turn
        if not target.type_mask & IGNORE_YAW and math.isfinite(target.yaw):
            turn = wrapped(target.yaw - track.heading)
        return Goal(track.from_ned(north - self.error_north_m, east, down), velocity, turn)

    def _specific_thrust(self, thrust: float) -> float:
        return max(0.0, min(1.0, thrust)) / self.HOVER_THRUST * GRAVITY


def is_local_target(message: Message) -> bool:
    return bool(
        message.get_type() == "SET_POSITION_TARGET_LOCAL_NED"
        and message.coordinate_frame == mavlink.MAV_FRAME_LOCAL_NED
    )
