"""The `ardupilot` profile: ArduCopter as it was measured in SITL, traps included."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from hil.simulator.airframe import Demand
from hil.simulator.autopilot import ACCEPTED, CRITICAL, FAILED, UNSUPPORTED, Command, Installation
from hil.simulator.events import Event
from hil.simulator.guidance import FREE, MOST_CLIMB, Goal
from hil.simulator.stock import Stock, is_local_target
from hil.simulator.wire import Message, build, mavlink

STABILIZE, GUIDED, LOITER, RTL, LAND, BRAKE = 0, 4, 5, 6, 9, 17
FENCE_ACTIONS = {0: None, 2: LAND, 4: BRAKE}  # any other FENCE_ACTION returns
FENCE_DELAY_US = 40_000
ESTIMATOR_FAILSAFE_US = 1_000_000
BLOCKING_BITS = {STABILIZE: 0, GUIDED: 4, LOITER: 5, BRAKE: 12}  # of FLTMODE_GCSBLOCK
THRUST_AS_THRUST = 1 << 3  # of GUID_OPTIONS
LOW_THROTTLE_SINK = 2.5  # m/s
DATA_STREAMS = {
    mavlink.MAV_DATA_STREAM_RAW_SENSORS: ("SCALED_IMU",),
    mavlink.MAV_DATA_STREAM_EXTENDED_STATUS: ("SYS_STATUS", "GPS_RAW_INT", "FENCE_STATUS"),
    mavlink.MAV_DATA_STREAM_POSITION: ("LOCAL_POSITION_NED", "GLOBAL_POSITION_INT"),
    mavlink.MAV_DATA_STREAM_EXTRA1: ("ATTITUDE",),
    mavlink.MAV_DATA_STREAM_EXTRA2: ("VFR_HUD",),
    mavlink.MAV_DATA_STREAM_EXTRA3: ("EKF_STATUS_REPORT", "SYSTEM_TIME"),
}


class ArduPilot(Stock):
    KIND = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
    MODES: ClassVar = {
        STABILIZE: "STABILIZE",
        GUIDED: "GUIDED",
        LOITER: "LOITER",
        RTL: "RTL",
        LAND: "LAND",
        BRAKE: "BRAKE",
    }
    PARAMETERS: ClassVar = {
        "ANGLE_MAX": 3000,
        "ARMING_CHECK": 1,
        "ATC_ANGLE_BOOST": 1,
        "FENCE_ACTION": 1,
        "GUID_OPTIONS": 0,
        "GUID_TIMEOUT": 3.0,
        "MOT_THST_HOVER": 0.39,
        "PILOT_THR_FILT": 0.0,
    }
    UNKNOWN_STREAMS = frozenset({"ODOMETRY", "ALTITUDE", "TIMESYNC", "ESTIMATOR_STATUS"})
    FIRMWARE = (4, 7)
    HOVER_THRUST = 0.364
    TILT_LAG_S = 0.22
    HEALTHY_US = 3_000_000
    LOCATED_US = 6_000_000
    REFUSED = FAILED
    LANDED_DISARM_US = 800_000

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        self._fence_action_us = math.inf
        self._positioned_us = 0

    def breach_fence(self) -> None:
        """The worst timing: the report leaves at once, and the action comes a check later."""
        super().breach_fence()
        self._stream({"FENCE_STATUS"} & set(self._intervals_us))
        self._fence_action_us = self.now_us + FENCE_DELAY_US

    def happen(self, event: Event) -> None:
        super().happen(event)
        if event.name == "lane-switch":
            self._say("EKF3 lane switch 1", mavlink.MAV_SEVERITY_CRITICAL)

    def _default_parameters(self) -> Mapping[str, float]:
        """The 4.7 in development that this follows had ARMING_CHECK, and 4.7.0 has SKIPCHK."""
        added = {"FLTMODE_GCSBLOCK": (4, 5), "ARMING_SKIPCHK": (4, 7)}
        return {**self.PARAMETERS, **{n: 0 for n, since in added.items() if self.firmware >= since}}

    def _stream_name(self, message_id: float) -> str | None:
        name = super()._stream_name(message_id)
        return None if name == "ATTITUDE_TARGET" and self.firmware < (4, 2) else name

    def _runs_checks(self) -> bool:
        return bool(self.parameters["ARMING_CHECK"]) and self.parameters.get("ARMING_SKIPCHK") != -1

    def _system_status(self) -> int:
        return CRITICAL if self._estimator_has_failed() else super()._system_status()

    def _estimator_has_failed(self) -> bool:
        lost_us = 0 if self.has_position else self.now_us - self._positioned_us
        return self.armed and self.located and lost_us > ESTIMATOR_FAILSAFE_US

    def _power_up(self, hovering: bool) -> None:
        self._become(LOITER if hovering else STABILIZE, armed=hovering)
        self._hold()

    def _become(self, mode: int, armed: bool) -> None:
        changed = (mode, armed) != (self.mode, self.armed)
        super()._become(mode, armed)
        if changed and self.clock_us > 0:
            self.reply(self.heartbeat())

    def _base_mode(self) -> int:
        return 81 if self.mode == STABILIZE else 89

    def _say(self, text: str, severity: int) -> None:
        self.reply(build("STATUSTEXT", severity=severity, text=text.encode()))

    def _arming_objection(self) -> str | None:
        if not self.healthy:
            return "Arm: System not initialised"
        if self.mode in (LAND, BRAKE):
            return f"Arm: {self.MODES[self.mode]} mode not armable"
        if not self.has_position and self.mode != STABILIZE:
            return "Arm: Need Position Estimate"
        return None

    def _command(self, command: Command) -> int:
        if command.id == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return self._arm(command)
        if command.id == mavlink.MAV_CMD_DO_SET_MODE:
            return self._set_mode(command.p[2])
        if command.id == mavlink.MAV_CMD_NAV_LAND:
            return self._set_mode(LAND)
        if command.id == mavlink.MAV_CMD_NAV_TAKEOFF:
            if not (self.mode == GUIDED and self.armed and self.landed and command.p[7] > 0):
                return FAILED
            self.setpoint = None
            self._climb_to(command.p[7])
            return ACCEPTED
        return FAILED if command.id == mavlink.MAV_CMD_DO_MOTOR_TEST else UNSUPPORTED

    def _set_mode(self, mode: float, by_pilot: bool = False) -> int:
        if mode not in self.MODES:
            return FAILED
        blocked = (
            int(self.parameters.get("FLTMODE_GCSBLOCK")) >> BLOCKING_BITS.get(int(mode), 32) & 1
        )
        if blocked and not by_pilot and mode != self.mode:
            return FAILED
        if self.armed and not (self.has_position or by_pilot or mode in (STABILIZE, LAND)):
            return FAILED
        if mode != self.mode or by_pilot:
            self.setpoint = None
            sinks = mode in (LOITER, STABILIZE) and not by_pilot
            self._hold(-LOW_THROTTLE_SINK if sinks else 0.0)
            self._become(int(mode), self.armed)
        return ACCEPTED

    def _pilot_hands_over(self) -> bool:
        return self._set_mode(GUIDED) == ACCEPTED

    def _pilot_takes_over(self) -> None:
        self._set_mode(LOITER, by_pilot=True)

    def _handle(self, message: Message) -> None:
        name = message.get_type()
        if name == "SET_MODE":
            self._set_mode(message.custom_mode)
        elif name == "REQUEST_DATA_STREAM":
            on = message.start_stop and message.req_message_rate
            for group, names in DATA_STREAMS.items():
                for stream in names if message.req_stream_id in (0, group) else ():
                    self._set_interval(stream, 1e6 / message.req_message_rate if on else -1)
        elif self.mode != GUIDED:
            return
        elif name == "SET_ATTITUDE_TARGET":
            unit = abs(math.hypot(*message.q) - 1) < 1e-3
            if message.type_mask == 7 and unit and math.isfinite(message.thrust):
                self.setpoint, self.setpoint_us = message, self.now_us
        elif is_local_target(message) and not self.landed:
            self.setpoint, self.setpoint_us = message, self.now_us
            self.goal = self._position_goal(message)

    def _timed_out(self) -> bool:
        return self.now_us - self.setpoint_us > max(0.1, self.parameters["GUID_TIMEOUT"]) * 1e6

    def _has_attitude_setpoint(self) -> bool:
        return self.setpoint is not None and self.setpoint.get_type() == "SET_ATTITUDE_TARGET"

    def _supervise(self) -> None:
        if self.has_position:
            self._positioned_us = self.now_us
        elif self._estimator_has_failed() and self.mode != STABILIZE:
            self._set_mode(LAND)
        if self.now_us >= self._fence_action_us:
            self._fence_action_us = math.inf
            if action := FENCE_ACTIONS.get(int(self.parameters["FENCE_ACTION"]), RTL):
                self._set_mode(action)
        if self.mode == LAND:
            self._descend()
        elif self.setpoint is not None and self._timed_out() and any(self.goal.velocity):
            self._hold()

    def _obeys_attitude(self) -> bool:
        return self._has_attitude_setpoint() and not self._timed_out()

    def _own_demand(self) -> Demand:
        if self.armed and not self.landed and self._has_attitude_setpoint():
            # Timed out: level, at zero climb rate, and nothing stops the drift.
            return self._at_climb_rate(Demand(turn=self.demand.turn), 0.0)
        return super()._own_demand()

    def _attitude_demand(self, setpoint: Message) -> Demand:
        demand = Demand(*self.fitted.track.from_quaternion(setpoint.q))
        if not int(self.parameters["GUID_OPTIONS"]) & THRUST_AS_THRUST:
            return self._at_climb_rate(demand, (2 * setpoint.thrust - 1) * MOST_CLIMB)
        return replace(
            demand, specific_thrust=self._specific_thrust(setpoint.thrust) * self._boost()
        )

    def _at_climb_rate(self, attitude: Demand, climb_rate: float) -> Demand:
        vertical = self._follow(Goal((FREE, FREE, FREE), (0.0, 0.0, climb_rate)))
        return replace(attitude, specific_thrust=vertical.specific_thrust)

    def _boost(self) -> float:
        if not self.parameters["ATC_ANGLE_BOOST"]:
            return 1.0
        roll, tilt, _ = self.airframe.motion().angles
        return 1 / max(0.5, math.cos(roll) * math.cos(tilt))

    def _reported_thrust(self) -> float:
        return super()._reported_thrust() / self._boost()
