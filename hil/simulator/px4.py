"""The `px4` profile: PX4 as it was measured in SITL, traps included."""

import math
from collections.abc import Mapping
from typing import ClassVar

from hil.simulator import telemetry
from hil.simulator.airframe import Demand
from hil.simulator.autopilot import (
    ACCEPTED,
    CRITICAL,
    TRY_LATER,
    UNSUPPORTED,
    Command,
    Installation,
)
from hil.simulator.guidance import Goal
from hil.simulator.stock import DESCENT, Stock, is_local_target
from hil.simulator.wire import Message, build, mavlink

ALTITUDE, POSITION, OFFBOARD = 0x20000, 0x30000, 0x60000
TAKEOFF, HOLD, LAND = 0x2040000, 0x3040000, 0x6040000
AUTO = 4  # the main mode that has sub-modes
LOSS_ACTIONS = {1: ALTITUDE, 4: LAND, 5: HOLD}  # of COM_OBL_RC_ACT
NO_RADIO_ACTIONS = {-1: OFFBOARD, 1: HOLD, 2: HOLD}  # of COM_OBL_ACT; any other lands
IGNORE_THRUST = 64
TAKEOFF_REACHED_M = 0.2
GROUND_STATION_SILENCE_US = 2_500_000
TEXT_CHUNK = 50


class Px4(Stock):
    KIND = mavlink.MAV_AUTOPILOT_PX4
    MODES: ClassVar = {
        ALTITUDE: "Altitude",
        POSITION: "Position",
        OFFBOARD: "OFFBOARD",
        TAKEOFF: "Takeoff",
        HOLD: "Hold",
        LAND: "Land",
    }
    PARAMETERS: ClassVar = {
        "COM_OBL_RC_ACT": 0,
        "COM_OF_LOSS_T": 1.0,
        "MIS_TAKEOFF_ALT": 2.5,
        "MPC_THR_HOVER": 0.5,
        "MPC_TILTMAX_AIR": 45.0,
        "NAV_MC_ALT_RAD": 0.0,
    }
    BYTEWISE_INTEGERS = True
    UNASKED_MS: ClassVar = {
        "ATTITUDE": 20,
        "ATTITUDE_QUATERNION": 20,
        "HIGHRES_IMU": 20,
        "GLOBAL_POSITION_INT": 20,
        "ODOMETRY": 20,
        "LOCAL_POSITION_NED": 40,
        "ATTITUDE_TARGET": 100,
        "ALTITUDE": 100,
        "VFR_HUD": 100,
        "TIMESYNC": 100,
        "GPS_RAW_INT": 200,
        "SYS_STATUS": 200,
        "EXTENDED_SYS_STATE": 200,
        "SYSTEM_TIME": 1000,
        "HOME_POSITION": 1000,
        "ESTIMATOR_STATUS": 1000,
    }
    FIRMWARE = (1, 16)
    HOVER_THRUST = 0.49
    TILT_LAG_S = 0.16
    HEALTHY_US = 5_000_000
    LOCATED_US = 4_000_000
    REFUSED = TRY_LATER
    LANDED_DISARM_US = 2_000_000

    def __init__(self, installation: Installation) -> None:
        super().__init__(installation)
        self._failsafe = self._wants_offboard = False
        self._ground_station_us = -math.inf
        self._texts = 0

    def _power_up(self, hovering: bool) -> None:
        self._enter(POSITION if hovering else HOLD, by_pilot=hovering)
        self._become(self.mode, armed=hovering)

    def _default_parameters(self) -> Mapping[str, float]:
        return {**self.PARAMETERS, **({"COM_OBL_ACT": 0} if self._is_old() else {})}

    def _is_old(self) -> bool:
        return self.firmware < (1, 14)

    def _has_coarse_flags(self) -> bool:
        return self.firmware < (1, 16)

    def _can_run(self, mode: int) -> bool:
        return {
            ALTITUDE: self.has_sticks,
            POSITION: self.has_sticks and self.has_position,
            OFFBOARD: self._streaming(),
            TAKEOFF: self.has_position,
            HOLD: self.has_position and not self.fitted.indoors,
        }.get(mode, True)

    def _passes_checks(self) -> bool:
        return self.healthy and self._can_run(self.mode)

    def _base_mode(self) -> int:
        return {OFFBOARD: 17, POSITION: 81}.get(self.mode, 29)

    def _system_status(self) -> int:
        return CRITICAL if self._failsafe else super()._system_status()

    def _say(self, text: str, severity: int) -> None:
        if self.now_us - self._ground_station_us > GROUND_STATION_SILENCE_US:
            return
        self._texts = self._texts % 65_535 + 1
        for index, start in enumerate(range(0, len(text), TEXT_CHUNK)):
            chunk = text[start : start + TEXT_CHUNK].encode()
            whole = self._texts if len(text) > TEXT_CHUNK else 0
            self.reply(
                build("STATUSTEXT", severity=severity, text=chunk, id=whole, chunk_seq=index)
            )

    def _arming_objection(self) -> str | None:
        if not self._passes_checks() or self.mode == LAND:
            return "Arming denied: Resolve system health failures first"
        return None

    def _disarm(self) -> None:
        super()._disarm()
        if self.mode in (LAND, TAKEOFF) or self._failsafe:
            self._enter(HOLD)

    def _command(self, command: Command) -> int:
        if command.id == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return self._arm(command)
        if command.id == mavlink.MAV_CMD_DO_SET_MODE:
            main, sub = (int(p) % 256 if math.isfinite(p) else 0 for p in command.p[2:4])
            return self._set_mode(main << 16 | (sub << 24 if main == AUTO else 0))
        if command.id == mavlink.MAV_CMD_NAV_LAND:
            return self._set_mode(LAND)
        if command.id == mavlink.MAV_CMD_NAV_TAKEOFF:
            self._take_off(*command.p[5:8])
            return ACCEPTED
        return UNSUPPORTED

    def _take_off(self, latitude: float, longitude: float, above_sea_m: float) -> None:
        self._enter(TAKEOFF)
        if math.isfinite(above_sea_m):
            height_m = above_sea_m - telemetry.home_altitude_m(self.fitted.home)
            self._climb_to(max(height_m, self.airframe.motion().position[2]))
        if math.isfinite(latitude) and math.isfinite(longitude):
            # Zeros here, where NaN was meant, are a place too.
            north = (latitude - telemetry.HOME_LATITUDE) * telemetry.METRES_PER_DEGREE
            east = (longitude - telemetry.HOME_LONGITUDE) * telemetry.METRES_PER_DEGREE_EAST
            place = self.fitted.track.from_ned(north, east, -self.goal.position[2])
            self.goal = Goal(place, turn=self.goal.turn)

    def _set_mode(self, mode: int) -> int:
        if self.armed and not self._can_run(mode):
            return TRY_LATER
        if mode in self.MODES and (mode != self.mode or self._failsafe):
            self._enter(mode)
        return ACCEPTED

    def _enter(self, mode: int, by_pilot: bool = False) -> None:
        self._failsafe = False
        sinks = mode in (ALTITUDE, POSITION) and not (by_pilot or self.fitted.sticks)
        self._hold(-DESCENT if sinks else 0.0)
        if mode == TAKEOFF:
            self._climb_to(self.goal.position[2] + self.parameters["MIS_TAKEOFF_ALT"])
        self._become(mode, self.armed)

    def _pilot_hands_over(self) -> bool:
        return self._streaming() and self._set_mode(OFFBOARD) == ACCEPTED

    def _pilot_takes_over(self) -> None:
        self._enter(POSITION, by_pilot=True)

    def _handle(self, message: Message) -> None:
        name = message.get_type()
        if name == "SET_MODE":
            self._set_mode(message.custom_mode)
        elif name == "HEARTBEAT" and message.type == mavlink.MAV_TYPE_GCS:
            self._ground_station_us = self.now_us
        elif name == "SET_ATTITUDE_TARGET":
            if 0 < math.hypot(*message.q) < math.inf and math.isfinite(message.thrust):
                self.setpoint, self.setpoint_us = message, self.now_us
        elif is_local_target(message):
            self.setpoint, self.setpoint_us = message, self.now_us

    def _streaming(self) -> bool:
        age_us = self.now_us - self.setpoint_us
        return self.setpoint is not None and age_us <= self.parameters["COM_OF_LOSS_T"] * 1e6

    def _supervise(self) -> None:
        if not self.armed:
            return
        if self._failsafe and self._wants_offboard and self._streaming():
            self._enter(OFFBOARD)
        if self.mode in (HOLD, TAKEOFF) and not self._can_run(self.mode):
            self._fail(LAND, "no position")
        elif self.mode == OFFBOARD:
            if not self._streaming() and (action := self._loss_action()) != OFFBOARD:
                self._fail(action, "no offboard signal")
            elif not self._obeys_attitude():
                self.goal = self._position_goal(self.setpoint)
        elif self.mode == LAND:
            self._descend()
        elif self.mode == TAKEOFF and not self.landed:
            missing_m = self.goal.position[2] - self._believed().position[2]
            if missing_m < self.parameters["NAV_MC_ALT_RAD"]:
                self._climb_to(self._believed().position[2])  # Hold begins where the vehicle is.
                self._become(HOLD, armed=True)
            elif missing_m < TAKEOFF_REACHED_M:
                self._become(HOLD, armed=True)

    def _loss_action(self) -> int:
        if self._is_old() and not self.has_sticks:
            action = NO_RADIO_ACTIONS.get(int(self.parameters["COM_OBL_ACT"]), LAND)
        else:
            action = LOSS_ACTIONS.get(int(self.parameters["COM_OBL_RC_ACT"]), POSITION)
        # A failsafe does not ask whether there are sticks.
        if action == POSITION and not self.has_position:
            return ALTITUDE
        return LAND if action == HOLD and not self._can_run(HOLD) else action

    def _fail(self, mode: int, cause: str) -> None:
        self._wants_offboard = self.mode == OFFBOARD
        self._enter(mode)
        self._failsafe = True
        self.fitted.truth.write(self.now_us, "failsafe", cause=cause)
        self._say(f"Failsafe activated: {cause}", mavlink.MAV_SEVERITY_CRITICAL)

    def _obeys_attitude(self) -> bool:
        attitude = self.setpoint is not None and self.setpoint.get_type() == "SET_ATTITUDE_TARGET"
        return self.mode == OFFBOARD and attitude

    def _attitude_demand(self, setpoint: Message) -> Demand:
        thrust = 0.0 if setpoint.type_mask & IGNORE_THRUST else setpoint.thrust
        return Demand(*self.fitted.track.from_quaternion(setpoint.q), self._specific_thrust(thrust))
