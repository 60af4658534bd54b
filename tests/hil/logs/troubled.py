"""The flight of `vehicle.py` with something wrong in it, as each autopilot would record that."""

import dataclasses
import math
import struct

import numpy as np

from benchmarks.log_writers import DataFlashWriter, ULogWriter, ulog_record, ulog_value
from tests.hil.logs.vehicle import BOOT_S, HOVER, OFFBOARD, quaternion, samples
from tests.onboard.flight_log.tlogs import Speaker

TROUBLE = range(400, 550)  # in ticks: from 8 s to 11 s
SOUND, NO_POSITION = 831, 167  # the status flags of a filter with a GPS, and without one


def changed(ticks, **changes):
    """Each change is a function of the sample."""
    return [
        dataclasses.replace(now, **{key: change(now) for key, change in changes.items()})
        if now.tick in ticks
        else now
        for now in samples()
    ]


def wandering(ticks=TROUBLE, speed=0.5):
    """An estimate that swings north and back, its position in step with its velocity."""

    def motion(now):
        turn = 2 * math.pi * (now.tick - ticks[0]) / 50
        north = speed * (1 - math.cos(turn)) / (2 * math.pi)
        return np.add(now.motion, [north, 0, 0, speed * math.sin(turn), 0, 0])

    return changed(ticks, motion=motion)


def shifted(metres):
    later = range(TROUBLE[0], 1000)
    return changed(later, motion=lambda now: np.add(now.motion, [metres, 0, 0, 0, 0, 0]))


def after_idling(seconds):
    """It stands armed on a roof, with a little throttle, and the flight follows."""
    ticks = 50 * seconds
    idle = dataclasses.replace(samples()[0], thrust=HOVER / 4)
    flown = [idle] * ticks + samples()
    return [dataclasses.replace(now, tick=tick) for tick, now in enumerate(flown)]


def as_tlog(flown, said=None, kind=2):
    vehicle, client, records = Speaker(), Speaker(1, 191), []
    for now in flown:
        time_s, boot_ms = now.tick / 50, 60_000 + 20 * now.tick
        saying = said if now.tick in TROUBLE else None
        records.append(vehicle.local_position_ned(time_s, boot_ms, *now.motion))
        records.append(vehicle.attitude(time_s, boot_ms, *now.angles, 0, 0, 0))
        target = quaternion(now.commanded), 0, 0, 0, now.thrust
        records.append(client.set_attitude_target(time_s, 20 * now.tick, 1, 1, 7, *target))
        if now.tick % 10:
            continue
        flags = NO_POSITION if saying == "no position" else SOUND | 1024 * (saying == "glitch")
        resets = int(said == "reset" and now.tick >= TROUBLE[0])
        covariance = [0] * 21
        records += [
            vehicle.beat(time_s, kind, 12, True, OFFBOARD),
            vehicle.estimator_status(time_s, 0, flags, 2.0 * (saying == "rejecting"), *[0] * 7),
            vehicle.odometry(
                time_s, 0, 1, 1, 0, 0, 0, [1, 0, 0, 0], *[0] * 6, covariance, covariance, resets
            ),
        ]
        if saying == "lane switch" and now.tick == TROUBLE[0]:
            records.append(vehicle.statustext(time_s, 2, b"EKF3 lane switch 1"))
        if said == "ArduPilot's glitch":
            flags = SOUND | 32768 * bool(saying)
            records.append(vehicle.ekf_status_report(time_s, flags, *[0] * 5))
    return records


_PX4 = ULogWriter(
    {
        "vehicle_attitude": "float[4] q;",
        "vehicle_attitude_setpoint": "float[4] q_d;float[3] thrust_body;",
        "vehicle_local_position": "float x;float y;float z;float vx;float vy;float vz;"
        "bool dead_reckoning;uint8_t xy_reset_counter;",
        "vehicle_status": "uint8_t arming_state;uint8_t failure_detector_status;",
        "estimator_selector_status": "uint8_t primary_instance;",
        "estimator_status": "uint32_t solution_status_flags;float vel_test_ratio;",
    }
)
_SECOND_FILTER = struct.pack("<H", 99)


def as_ulog(flown, said=None, kind=2):
    """The second of two filters flies it. The first rejects its sensors throughout."""
    records = [
        _PX4.header(BOOT_S, ulog_value("P", "int32_t MAV_TYPE", struct.pack("<i", kind))),
        ulog_record("A", b"\x01" + _SECOND_FILTER + b"estimator_status"),
        _PX4.data("estimator_selector_status", BOOT_S, 1),
    ]
    for now in flown:
        time_s, saying = BOOT_S + now.tick / 50, said if now.tick in TROUBLE else None
        state = *now.motion, saying == "no position", said == "reset" and now.tick >= TROUBLE[0]
        aim = *quaternion(now.commanded), 0, 0, -now.thrust
        status = SOUND | 1024 * (saying == "glitch"), 2.0 * (saying == "rejecting")
        second = _PX4.data("estimator_status", time_s, *status)
        records += [
            _PX4.data("vehicle_local_position", time_s, *state),
            _PX4.data("vehicle_attitude", time_s, *quaternion(now.angles)),
            _PX4.data("vehicle_attitude_setpoint", time_s + 0.01, *aim),
            _PX4.data("vehicle_status", time_s, 2, 128 * (saying == "failure")),
            _PX4.data("estimator_status", time_s, SOUND, 5.0),
            second[:3] + _SECOND_FILTER + second[5:],
        ]
    return records


_ARDUPILOT = DataFlashWriter(
    {
        "PARM": "QNf TimeUS,Name,Value",
        "MSG": "QZ TimeUS,Message",
        "ERR": "QBB TimeUS,Subsys,ECode",
        "GPS": "QB TimeUS,Status",
        "ATT": "Qfff TimeUS,Roll,Pitch,Yaw",
        "XKF1": "QBffffff TimeUS,C,PN,PE,PD,VN,VE,VD",
        "XKF4": "QBfffffIb TimeUS,C,SV,SP,SH,OFN,OFE,SS,PI",
        "GUIA": "Qffffff TimeUS,Roll,Pitch,Yaw,RollRt,PitchRt,Thrust",
    }
)


def attitude_of_bin(tick, angles):
    return _ARDUPILOT.data("ATT", BOOT_S * 1e6 + 20_000 * tick, *np.degrees(angles))


def as_bin(flown, said=None, parameter=("FRAME_CLASS", 1)):
    data = _ARDUPILOT.data
    records = [_ARDUPILOT.header(), data("MSG", BOOT_S * 1e6, "ArduCopter V4.5.7 (2a3dc4b7)")]
    records.append(data("PARM", BOOT_S * 1e6, *parameter))
    for now in flown:
        time_us, saying = BOOT_S * 1e6 + 20_000 * now.tick, said if now.tick in TROUBLE else None
        thrust = now.thrust * math.cos(now.angles[0]) * math.cos(now.angles[1])
        flags = NO_POSITION if saying == "no position" else SOUND | 16384 * (saying == "glitch")
        offset = 0.2 * (said == "reset" and now.tick >= TROUBLE[0])
        records += [
            data("XKF1", time_us, 0, *now.motion),
            attitude_of_bin(now.tick, now.angles),
            data("GUIA", time_us, *np.degrees(now.commanded), 0, 0, thrust),
            data("GPS", time_us, 1 if saying == "no fix" else 3),
        ]
        if said != "no fix":  # Only firmware from before these flags is judged by its GPS.
            ratio = 2.0 * (saying == "rejecting")
            records.append(data("XKF4", time_us, 0, ratio, 0, 0, offset, 0, flags, 0))
        if saying == "failure" and now.tick == TROUBLE[-1]:
            records.append(data("ERR", time_us, 12, 1))
    return records
