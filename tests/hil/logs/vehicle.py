"""A vehicle that is integrated on its own, in Euler angles, and its flight in each log format."""

import functools
import math
import struct
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.log_writers import DataFlashWriter, ULogWriter, ulog_value
from tests.onboard.flight_log.tlogs import Speaker

TRUE = {"tilt_lag": 0.18, "thrust_lag": 0.07, "drag": 0.4}
HOVER, YAW, BOOT_S = 0.42, 2.0, 60.0
OFFBOARD, POSITION = 0x60000, 0x30000
START_UNIX_S = 1_700_000_000  # 2023-11-14 22:13:20 UTC: GPS week 2288, second 252,818


@dataclass(frozen=True)
class Sample:
    tick: int
    motion: list  # position and velocity: north, east and down
    angles: list  # roll, pitch and yaw
    commanded: list
    thrust: float
    obeying: bool


@functools.cache
def samples(
    tilt=0.2,
    thrust=2.5,
    wind=0.0,
    noise=0.0,
    ignored_after_s=math.inf,
    headwind=0.0,
    drag=TRUE["drag"],
    gust_s=0.0,
    seed=0,
):
    """At 50 Hz: it hovers 20 m up for 3 s and then follows random steps for 17 s.

    Gusts are new at each step, unless they have a time constant `gust_s`.
    """
    rng = np.random.default_rng(seed)
    position, velocity = np.array([0, 0, -20.0]), np.zeros(3)
    # Roll, pitch and specific thrust.
    state = command = np.array([0, -math.atan2(headwind, 9.81), math.hypot(headwind, 9.81)])
    lags, w, found = np.array([TRUE["tilt_lag"]] * 2 + [TRUE["thrust_lag"]]), np.zeros(3), []
    for tick in range(1000):
        obeying = tick / 50 < ignored_after_s
        if tick >= 150 and tick % 25 == 0:
            command = np.array([0, 0, 9.81]) + rng.uniform(-1, 1, 3) * [tilt, tilt, thrust]
            kept = math.exp(-0.5 / gust_s) if gust_s else 0.0
            w = kept * w + math.sqrt(1 - kept**2) * wind * rng.choice([-1.0, 1.0], 3)
        seen = [*position, *(velocity + rng.normal(0, noise, 3))]
        angles = [*(state[:2] + rng.normal(0, noise / 5, 2)), YAW]
        share = HOVER * command[2] / 9.81
        found.append(Sample(tick, seen, angles, [*command[:2], YAW], share, obeying))
        goal = command if obeying else np.array([0, 0, 9.81])
        middles = goal + (state - goal) * np.exp(-np.arange(0.001, 0.02, 0.002)[:, None] / lags)
        state = goal + (state - goal) * np.exp(-0.02 / lags)
        turns = Rotation.from_euler("ZYX", np.column_stack([[YAW] * 10, middles[:, 1::-1]]))
        for push in turns.apply([0, 0, -1.0]) * middles[:, 2:]:
            acceleration = push + np.array([0, 0, 9.81]) - np.multiply(drag, velocity) + w
            acceleration[:2] += headwind * -np.array([math.cos(YAW), math.sin(YAW)])
            position = position + 0.002 * velocity + 2e-6 * acceleration
            velocity = velocity + 0.002 * acceleration
    return found


def quaternion(angles):
    return list(_quaternion(*angles))


@functools.cache
def _quaternion(roll, pitch, yaw):
    x, y, z, real = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_quat()
    return real, x, y, z


def flight(sent=True, **options):
    """The `.tlog` records of a PX4."""
    vehicle, client, records = Speaker(), Speaker(1, 191), []
    for now in samples(**options):
        time_s, boot_ms = now.tick / 50, 60_000 + 20 * now.tick
        if now.tick % 50 == 0:
            records.append(vehicle.beat(time_s, 2, 12, True, OFFBOARD if now.obeying else POSITION))
        target = quaternion(now.commanded), 0, 0, 0, now.thrust
        records += [
            vehicle.local_position_ned(time_s, boot_ms, *now.motion),
            vehicle.attitude(time_s, boot_ms, *now.angles, 0, 0, 0),
            client.set_attitude_target(time_s, 20 * now.tick, 1, 1, 7, *target)
            if sent
            else vehicle.attitude_target(time_s, boot_ms + 10, 0, *target),
        ]
    return records


def px4_writer(old=False):
    aim = "float[4] q_d;float[3] thrust_body;"
    if old:
        aim = "float roll_body;float pitch_body;float yaw_body;float[4] q_d;float thrust;"
    return ULogWriter(
        {
            "vehicle_attitude": "float[4] q;",
            "vehicle_attitude_setpoint": aim,
            "vehicle_local_position": "float x;float y;float z;float vx;float vy;float vz;",
            "vehicle_status": "uint8_t nav_state;uint8_t arming_state;",
            "vehicle_land_detected": "bool landed;",
            "vehicle_command_ack": "uint32_t command;uint8_t result;",
            "vehicle_gps_position": "uint64_t time_utc_usec;",
            "battery_status": "float voltage_v;",
            "cpuload": "float load;",
        }
    )


@functools.cache
def ulog(old=False, setpoints=True, appended_at=0):
    """The header and records of a hexarotor, system 7. It is in OFFBOARD from 2 s."""
    log, system = px4_writer(old), struct.pack("<i", 7)
    values = [ulog_value("P", "int32_t MAV_SYS_ID", system)]
    values.append(ulog_value("P", "int32_t MAV_TYPE", struct.pack("<i", 13)))
    records = [log.header(BOOT_S, *values, appended_at=appended_at)]
    records += [
        log.data("vehicle_land_detected", 5.0, False),  # last published before the log began
        log.data("vehicle_gps_position", BOOT_S, START_UNIX_S * 10**6),
    ]
    for now in samples():
        time_s = BOOT_S + now.tick / 50
        aim = [*quaternion(now.commanded), 0, 0, -now.thrust]
        aim = [*now.commanded, 0, 0, 0, 0, now.thrust] if old else aim
        records += [log.data("vehicle_attitude_setpoint", time_s + 0.01, *aim)] * setpoints
        if now.tick % 50 == 0:
            mode, arming = 14 if now.tick >= 100 else 4, 2 if now.tick >= 50 else 1
            records.append(log.data("vehicle_status", time_s, mode, arming))
            records += [log.data("battery_status", time_s, 15.5), log.data("cpuload", time_s, 0.5)]
        if now.tick == 500:
            records.append(log.text(time_s, 3, "\x1b[31m<b>Motor</b> 3 is hot\x1b[0m"))
            records.append(log.data("vehicle_command_ack", time_s, 400, 4))
        records.append(log.data("vehicle_local_position", time_s, *now.motion))
        records.append(log.data("vehicle_attitude", time_s, *quaternion(now.angles)))
    return tuple(records)


ARDUPILOT = DataFlashWriter(
    {
        "PARM": "QNf TimeUS,Name,Value",
        "MSG": "QZ TimeUS,Message",
        "MODE": "QMB TimeUS,Mode,ModeNum",
        "EV": "QB TimeUS,Id",
        "ERR": "QBB TimeUS,Subsys,ECode",
        "MAVC": "QHB TimeUS,Cmd,Res",
        "GPS": "QBBIHLLefff TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ",
        "BAT": "QBf TimeUS,Inst,Volt",
        "ATT": "Qffffff TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw",
        "CTUN": "Qff TimeUS,ThI,ThO",
        "XKF1": "QBffffff TimeUS,C,PN,PE,PD,VN,VE,VD",
        "XKF4": "QBb TimeUS,C,PI",
        "GUIA": "Qffffff TimeUS,Roll,Pitch,Yaw,RollRt,PitchRt,Thrust",
    }
)
COPTER_3_3 = DataFlashWriter(
    {
        "PARM": "Nf Name,Value",
        "MSG": "Z Message",
        "MODE": "IMB TimeMS,Mode,ModeNum",
        "EV": "B Id",
        "ERR": "BB Subsys,ECode",
        "GPS": "BIHI Status,TimeMS,Week,T",
        "CURR": "IhhH TimeMS,Throttle,Volt,Vcc",
        "ATT": "IccccCC TimeMS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw",
        "CTUN": "Ihh TimeMS,AngBst,ThrOut",
        "EKF1": "Iffffff TimeMS,PN,PE,PD,VN,VE,VD",
    }
)


def _interleaved(now):
    return np.degrees([now.commanded, now.angles]).T.ravel()


def _before_boost(now):
    """ArduCopter raises the thrust with the tilt by itself."""
    return now.thrust * math.cos(now.angles[0]) * math.cos(now.angles[1])


@functools.cache
def dataflash(setpoints=True, climb_rates=False, **options):
    """As `ulog`. The filter's second lane flies it, and the first is 100 m off."""
    data, start_us = ARDUPILOT.data, BOOT_S * 1e6
    records = [
        ARDUPILOT.header(),
        data("MSG", start_us, "ArduCopter V4.5.7 (2a3dc4b7)"),
        data("PARM", start_us, "SYSID_THISMAV", 7),
        data("PARM", start_us, "FRAME_CLASS", 2),
        data("GPS", start_us, 0, 3, 252_818_000, 2288, 47, 8, 500, 0, 0, 0),
    ]
    for now in samples(**options):
        time_us, thrust = start_us + 20_000 * now.tick, _before_boost(now)
        if now.tick % 50 == 0:
            mode = 4 if now.tick >= 100 and now.obeying else 5
            records += [data("MODE", time_us, mode, mode), data("XKF4", time_us, 0, 1)]
            records += [data("BAT", time_us, 0, 15.5), data("BAT", time_us, 1, 5.0)]
        records += [data("EV", time_us, 10)] * (now.tick == 50)
        if now.tick == 500:
            records += [data("ERR", time_us, 6, 1), data("MAVC", time_us, 400, 4)]
        if setpoints:
            sent = *np.degrees(now.commanded), 0, 0, 0 if climb_rates else thrust
            flown = (thrust, now.thrust) if now.obeying else (HOVER, HOVER)
            records += [data("GUIA", time_us, *sent), data("CTUN", time_us, *flown)]
        records += [
            data("XKF1", time_us, 0, *np.subtract(now.motion, 100)),
            data("XKF1", time_us, 1, *now.motion),
            data("ATT", time_us, *_interleaved(now)),
        ]
    return tuple(records)


@functools.cache
def old_dataflash():
    """As Copter 3.3 wrote it: in milliseconds, hundredths and thousandths, and with bare events."""
    data = COPTER_3_3.data
    records = [COPTER_3_3.header(), data("MSG", "APM:Copter V3.3.3 (acf2e10c)")]
    records += [data("PARM", "SYSID_THISMAV", 7), data("GPS", 3, 252_818_000, 2288, 60_000)]
    for now in samples():
        time_ms, boost = 60_000 + 20 * now.tick, now.thrust - _before_boost(now)
        if now.tick % 50 == 0:
            mode = 4 if now.tick >= 100 else 5
            records += [data("MODE", time_ms, mode, mode), data("CURR", time_ms, 400, 1550, 5000)]
        records += [
            data("CTUN", time_ms, 1000 * boost, 1000 * now.thrust),
            data("EKF1", time_ms, *now.motion),
            data("ATT", time_ms, *_interleaved(now)),
        ]
        records += [data("EV", 10)] * (now.tick == 50) + [data("ERR", 6, 1)] * (now.tick == 500)
    return tuple(records)
