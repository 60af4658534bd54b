"""PX4's side of the physics, in SITL and on a board: HIL_SENSOR and HIL_GPS in, and
HIL_ACTUATOR_CONTROLS out."""

import math
from collections.abc import Sequence

from hil.firmware.firmware import PILOT, Firmware
from hil.firmware.quadrotor import ROTORS
from hil.firmware.sensors import Fix, Sensors
from hil.simulator import px4 as profile
from hil.simulator.wire import Message, Sender, build, mavlink

IMU_FIELDS, ALL_FIELDS = 0x3F, 0x1BFF  # The second adds the magnetometer and the barometer.
SLOW_SENSORS_US = 20_000
UNKNOWN = 65_535
CENTRED_THROTTLE = 500


class Px4(Firmware):
    STEP_US = 4000
    EARTH_RADIUS_M = 6_371_000.0
    MODES = profile.Px4.MODES
    PILOT_MODE = (profile.POSITION >> 16, 0)

    def __init__(self) -> None:
        self._sender = Sender(PILOT[0], mavlink.MAV_COMP_ID_IMU)
        self._signals: Sequence[float] = [0.0] * len(ROTORS)

    def sticks(self, system: int, held: bool, armed: bool) -> Message | None:
        """Centred from the start: in flight, a stick that moves is a takeover."""
        return build("MANUAL_CONTROL", target=system, z=CENTRED_THROTTLE) if held else None

    def _readings(self, time_us: int, sensors: Sensors) -> bytes:
        """The IMU comes last: in SITL it is what moves the clock."""
        fix = sensors.gps.read(time_us, sensors.body)
        messages = [_hil_gps(time_us, fix)] if fix else []
        return b"".join(map(self._sender.pack, [*messages, _hil_sensor(time_us, sensors)]))

    def _take_controls(self, messages: Sequence[Message]) -> bool:
        """Whether any of them was for the motors."""
        controls = [item for item in messages if item.get_type() == "HIL_ACTUATOR_CONTROLS"]
        if controls:
            armed = controls[-1].mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
            self._signals = controls[-1].controls[: len(ROTORS)] if armed else [0.0] * len(ROTORS)
        return bool(controls)


def _hil_sensor(time_us: int, sensors: Sensors) -> Message:
    names = ["xacc", "yacc", "zacc", "xgyro", "ygyro", "zgyro"]
    values = [*sensors.accelerometer(), *sensors.gyroscope()]
    if slow := time_us % SLOW_SENSORS_US == 0:
        names += ["xmag", "ymag", "zmag", "abs_pressure", "pressure_alt", "temperature"]
        values += [*sensors.magnetometer(), *sensors.barometer()]
    fields = dict(zip(names, values, strict=True))
    updated = ALL_FIELDS if slow else IMU_FIELDS
    return build("HIL_SENSOR", time_usec=time_us, fields_updated=updated, **fields)


def _hil_gps(time_us: int, fix: Fix) -> Message:
    north, east, down = (max(-32_767, min(32_767, round(100 * v))) for v in fix.velocity)
    return build(
        "HIL_GPS",
        time_usec=time_us,
        fix_type=fix.fix_type,
        satellites_visible=fix.satellites,
        lat=round(fix.latitude_deg * 1e7),
        lon=round(fix.longitude_deg * 1e7),
        alt=round(fix.altitude_m * 1e3),
        # MAVLink calls these dilutions of precision, and PX4 reads them as centimetres.
        eph=round(100 * fix.level_m),
        epv=round(100 * fix.height_m),
        vel=round(math.hypot(north, east)),
        vn=north,
        ve=east,
        vd=down,
        cog=UNKNOWN,
    )
