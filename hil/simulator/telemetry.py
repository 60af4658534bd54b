"""The messages that a vehicle can stream, each made from one snapshot."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from geographiclib.geodesic import Geodesic

from hil.simulator.airframe import Vector
from hil.simulator.frames import Estimate, Quaternion, euler
from hil.simulator.wire import Message, build, mavlink
from uaro.route.course import Home

HOME_LATITUDE, HOME_LONGITUDE, HOME_ALTITUDE_M = 47.397742, 8.545594, 488.0
METRES_PER_DEGREE = 111_319.5
METRES_PER_DEGREE_EAST = METRES_PER_DEGREE * math.cos(math.radians(HOME_LATITUDE))
SENSORS = 0x2F  # gyroscope, accelerometer, compass, barometer, GPS
PREARM_CHECK = 1 << 28
RECEIVER = 1 << 16
EKF_GLOBAL, EKF_LOCAL, EKF_WITHOUT_POSITION = 831, 303, 167
EKF_CLEARED, PX4_GLITCH, ARDUPILOT_GLITCH = 128, 1024, 32768
MILLI_G = 9.80665e-3  # m/s²
BATTERY_MV = 16_200


@dataclass(frozen=True)
class Snapshot:
    estimate: Estimate
    deviations: tuple[Vector, Vector]  # that it reports, of the position and of the velocity
    target_q: Quaternion
    target_thrust: float
    healthy: bool
    checks_on: bool
    located: bool  # it has had a position, and so streams one
    lost: bool  # that position is no longer valid
    indoors: bool
    has_sticks: bool
    outside_fence: bool
    landed: bool
    resets: int
    position_ratio: float
    glitching: bool
    flags_cleared: bool
    claims_globe: bool
    home: Home | None

    @property
    def time_ms(self) -> int:
        return self.estimate.time_us // 1000 % 2**32


Fields = dict[str, object]


def _named(names: str, *values: object) -> Fields:
    return dict(zip(names.split(), values, strict=True))


def _whole(value: float, bits: int = 16) -> int:
    return max(-(2 ** (bits - 1)), min(2 ** (bits - 1) - 1, round(value)))


def _local_position(s: Snapshot) -> Fields:
    return _named(
        "time_boot_ms x y z vx vy vz", s.time_ms, *s.estimate.position, *s.estimate.velocity
    )


def _attitude(s: Snapshot) -> Fields:
    names = "time_boot_ms roll pitch yaw rollspeed pitchspeed yawspeed"
    return _named(names, s.time_ms, *euler(s.estimate.q), *s.estimate.body_rates)


def _attitude_quaternion(s: Snapshot) -> Fields:
    names = "time_boot_ms q1 q2 q3 q4 rollspeed pitchspeed yawspeed"
    return _named(names, s.time_ms, *s.estimate.q, *s.estimate.body_rates)


def _attitude_target(s: Snapshot) -> Fields:
    return _named("time_boot_ms q thrust", s.time_ms, s.target_q, s.target_thrust)


def _odometry(s: Snapshot) -> Fields:
    e = s.estimate
    names = "time_usec x y z q vx vy vz rollspeed pitchspeed yawspeed"
    return _named(names, e.time_us, *e.position, e.q, *e.velocity, *e.body_rates) | {
        "frame_id": mavlink.MAV_FRAME_LOCAL_NED,
        "child_frame_id": mavlink.MAV_FRAME_LOCAL_NED,
        "pose_covariance": _covariance(s.deviations[0]),
        "velocity_covariance": _covariance(s.deviations[1]),
        "reset_counter": s.resets % 256,
        "estimator_type": mavlink.MAV_ESTIMATOR_TYPE_AUTOPILOT,
    }


def _covariance(deviations: Vector) -> list[float]:
    """The upper triangle of six rows, of which only the first three variances are known."""
    triangle = [math.nan] * 21
    triangle[0], triangle[6], triangle[11] = (deviation**2 for deviation in deviations)
    return triangle


def _highres_imu(s: Snapshot) -> Fields:
    e = s.estimate
    names = "time_usec xacc yacc zacc xgyro ygyro zgyro fields_updated"
    return _named(names, e.time_us, *e.body_force, *e.body_rates, 0x3F)


def _scaled_imu(s: Snapshot) -> Fields:
    force = (_whole(value / MILLI_G) for value in s.estimate.body_force)
    rates = (_whole(value * 1000) for value in s.estimate.body_rates)
    return _named("time_boot_ms xacc yacc zacc xgyro ygyro zgyro", s.time_ms, *force, *rates)


def _place(s: Snapshot) -> Fields:
    return _named("lat lon alt", *_on_globe(s.home, *s.estimate.position))


def _on_globe(home: Home | None, north: float, east: float, down: float) -> tuple[int, int, int]:
    latitude = HOME_LATITUDE + north / METRES_PER_DEGREE
    longitude = HOME_LONGITUDE + east / METRES_PER_DEGREE_EAST
    if home is not None:
        way = math.degrees(math.atan2(east, north)), math.hypot(north, east)
        line = Geodesic.WGS84.Direct(home.latitude_deg, home.longitude_deg, *way)
        latitude, longitude = line["lat2"], line["lon2"]
    altitude_m = home_altitude_m(home) - down
    return _whole(latitude * 1e7, 32), _whole(longitude * 1e7, 32), _whole(altitude_m * 1000, 32)


def home_altitude_m(home: Home | None) -> float:
    return HOME_ALTITUDE_M if home is None or home.altitude_m is None else home.altitude_m


def _heading_degrees(s: Snapshot) -> float:
    return math.degrees(euler(s.estimate.q)[2])


def _global_position(s: Snapshot) -> Fields:
    return _place(s) | _named(
        "time_boot_ms relative_alt vx vy vz hdg",
        s.time_ms,
        _whole(-s.estimate.position[2] * 1000, 32),
        *(_whole(speed * 100) for speed in s.estimate.velocity),
        round(_heading_degrees(s) * 100) % 36_000,
    )


def _gps(s: Snapshot) -> Fields:
    fix, satellites = (3, 12) if s.located and not (s.lost or s.indoors) else (1, 0)
    (north, east, down), (speed, _, _) = s.deviations
    # Zero would mean that they are not known.
    millimetres = (max(1, round(1e3 * value)) for value in (math.hypot(north, east), down, speed))
    names = "time_usec fix_type satellites_visible eph epv h_acc v_acc vel_acc"
    return _place(s) | _named(names, s.estimate.time_us, fix, satellites, 70, 110, *millimetres)


def _home(s: Snapshot) -> Fields:
    place = _on_globe(s.home, 0.0, 0.0, 0.0)
    names = "latitude longitude altitude q time_usec"
    return _named(names, *place, (1, 0, 0, 0), s.estimate.time_us)


def _status(s: Snapshot) -> Fields:
    sensors = SENSORS | RECEIVER * s.has_sticks
    return {
        "onboard_control_sensors_present": sensors | PREARM_CHECK,
        "onboard_control_sensors_enabled": sensors | PREARM_CHECK * s.checks_on,
        "onboard_control_sensors_health": sensors | PREARM_CHECK * (s.healthy and s.checks_on),
        "voltage_battery": BATTERY_MV,
        "current_battery": -1,
        "battery_remaining": 100,
    }


def _estimator_flags(s: Snapshot, glitch_flag: int) -> int:
    if s.flags_cleared:
        return EKF_CLEARED
    if s.lost or not s.located:
        return EKF_WITHOUT_POSITION
    return (EKF_GLOBAL if s.claims_globe else EKF_LOCAL) | glitch_flag * s.glitching


def _ekf_status(s: Snapshot) -> Fields:
    return {"flags": _estimator_flags(s, ARDUPILOT_GLITCH), "pos_horiz_variance": s.position_ratio}


def _estimator_status(s: Snapshot) -> Fields:
    north, east, down = s.deviations[0]
    return _named(
        "time_usec flags pos_horiz_ratio pos_horiz_accuracy pos_vert_accuracy",
        *(s.estimate.time_us, _estimator_flags(s, PX4_GLITCH), s.position_ratio),
        *(math.hypot(north, east), down),
    )


def _hud(s: Snapshot) -> Fields:
    north, east, down = s.estimate.velocity
    return {
        "groundspeed": math.hypot(north, east),
        "heading": round(_heading_degrees(s)) % 360,
        "throttle": max(0, min(100, round(s.target_thrust * 100))),
        "alt": home_altitude_m(s.home) - s.estimate.position[2],
        "climb": -down,
    }


def _altitude(s: Snapshot) -> Fields:
    height = -s.estimate.position[2]
    names = "time_usec altitude_monotonic altitude_amsl altitude_local altitude_relative"
    above_sea = home_altitude_m(s.home) + height
    return _named(names, s.estimate.time_us, above_sea, above_sea, height, height)


STATE: dict[str, Callable[[Snapshot], Fields]] = {
    "ATTITUDE": _attitude,
    "ATTITUDE_QUATERNION": _attitude_quaternion,
    "LOCAL_POSITION_NED": _local_position,
    "GLOBAL_POSITION_INT": _global_position,
    "ODOMETRY": _odometry,
    "HIGHRES_IMU": _highres_imu,
    "SCALED_IMU": _scaled_imu,
}
STREAMS: dict[str, Callable[[Snapshot], Fields]] = {
    **STATE,
    "ATTITUDE_TARGET": _attitude_target,
    "SYS_STATUS": _status,
    "EXTENDED_SYS_STATE": lambda s: {"landed_state": 1 if s.landed else 2},
    "HOME_POSITION": _home,
    "GPS_RAW_INT": _gps,
    "VFR_HUD": _hud,
    "ALTITUDE": _altitude,
    "SYSTEM_TIME": lambda s: {"time_boot_ms": s.time_ms},
    "TIMESYNC": lambda s: {"ts1": s.estimate.time_us * 1000},
    "EKF_STATUS_REPORT": _ekf_status,
    "ESTIMATOR_STATUS": _estimator_status,
    "FENCE_STATUS": lambda s: {"breach_status": int(s.outside_fence)},
}
_NEED_THE_GLOBE = {"GLOBAL_POSITION_INT", "HOME_POSITION"}
_NEED_A_POSITION = {"LOCAL_POSITION_NED", "ODOMETRY", *_NEED_THE_GLOBE}


def report(name: str, snapshot: Snapshot) -> Message | None:
    if name in _NEED_A_POSITION and not snapshot.located:
        return None
    if name in _NEED_THE_GLOBE and snapshot.indoors:
        return None
    return build(name, **STREAMS[name](snapshot))
