"""ArduCopter's SITL on our physics, through its JSON backend.

It sends its servos' pulses over UDP, and waits for the next state. From that state it makes its own
barometer and compass. The GPS is ours, given as GPS_INPUT on its MAVLink line.
"""

import contextlib
import socket
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.firmware import quadrotor
from hil.firmware.firmware import PILOT, Firmware
from hil.firmware.sensors import GPS_DELAY_US, Fix, Sensors
from hil.firmware.sitl import LOOPBACK, Sitl
from hil.simulator.ardupilot import LOITER, ArduPilot
from hil.simulator.telemetry import HOME_ALTITUDE_M, HOME_LATITUDE, HOME_LONGITUDE
from hil.simulator.wire import Message, Sender, Splitter, build, mavlink

# A magic number, for 16 or for 32 channels; its rate; a count; and the first four pulses.
SERVOS = struct.Struct("<HHI4H")
MAGIC = (18458, 29569)
STOPPED_US, FULL_US = 1150, 1950  # The motors are calibrated to its MOT_SPIN_MIN and MOT_SPIN_MAX.
# It truncates each step to whole microseconds, so one that rounding has shortened would lose one.
CLOCK_GAIN = 1 + 1e-6
GPS_WEEK = 2400
CENTRE_US, LOW_US = 1500, 1000
UNUSED_SERIAL_PORTS = (1, 2, 5, 6, 7, 8)  # Each would listen on every interface.
READ_BYTES = 65_536

# What a user would set for this vehicle. A release ignores the names that it does not have.
PARAMETERS: dict[str, float] = {
    "FRAME_CLASS": 1,
    "FRAME_TYPE": 1,
    "MOT_THST_EXPO": quadrotor.THRUST_EXPO,
    "MOT_THST_HOVER": 0.41,
    **dict.fromkeys(("GPS1_TYPE", "GPS_TYPE"), 14),
    **dict.fromkeys(("GPS1_DELAY_MS", "GPS_DELAY_MS"), GPS_DELAY_US // 1000),
    "SIM_BARO_RND": 0.1,
    "RC_PROTOCOLS": 2,  # Not the transmitter that it simulates itself: ours sends overrides.
    "LOG_BACKEND_TYPE": 0,
    # Only a calibrated accelerometer lets it arm.
    **{f"INS_ACC{n}OFFS_{axis}": 0.001 for n in ("", "2") for axis in "XYZ"},
    **{f"INS_ACC{n}SCAL_{axis}": 1.001 for n in ("", "2") for axis in "XYZ"},
}

_STATE = (
    b'\n{"timestamp":%.9f,"imu":{"gyro":[%.6f,%.6f,%.6f],"accel_body":[%.5f,%.5f,%.5f]},'
    b'"position":[%.5f,%.5f,%.5f],"quaternion":[%.7f,%.7f,%.7f,%.7f],'
    b'"velocity":[%.5f,%.5f,%.5f],"no_time_sync":1}\n'
)


class ArduPilotSitl(Firmware):
    STEP_US = 1250  # Two to each cycle of its loop. With one, its pre-arm checks fail.
    EARTH_RADIUS_M = 6_378_100.0
    MODES = ArduPilot.MODES
    PILOT_MODE = (LOITER, 0)

    def __init__(
        self,
        binary: Path,
        parameters: Mapping[str, float],
        logs: Path | None,
        stack: contextlib.ExitStack,
    ) -> None:
        self._sitl = sitl = Sitl("ArduCopter", binary, logs, stack)
        self._physics, self._server = sitl.bind(socket.SOCK_DGRAM), sitl.bind(socket.SOCK_STREAM)
        self._line: socket.socket | None = None
        self._splitter, self._receiver = Splitter(), Sender(PILOT[0], mavlink.MAV_COMP_ID_GPS)
        self._count = -1
        defaults = sitl.folder / "defaults.parm"
        values = PARAMETERS | dict(parameters)
        defaults.write_text("".join(f"{name} {value:.10g}\n" for name, value in values.items()))
        sitl.start(
            [
                *("--model", f"JSON:{LOOPBACK}", "--sim-port-out", self._physics.getsockname()[1]),
                *("--serial0", f"tcpclient:{LOOPBACK}:{self._server.getsockname()[1]}"),
                *(word for n in UNUSED_SERIAL_PORTS for word in (f"--serial{n}", "none:unused")),
                *("--home", f"{HOME_LATITUDE},{HOME_LONGITUDE},{HOME_ALTITUDE_M},0"),
                *("--rc-in-port", 0, "--defaults", defaults.name),
            ]
        )
        self._await_servos()

    def exchange(self, time_us: int, sensors: Sensors) -> Sequence[float]:
        body = sensors.body
        if fix := sensors.gps.read(time_us, body):
            self.write(self._receiver.pack(_gps_input(time_us, fix)))
        imu = (*sensors.gyroscope(), *sensors.accelerometer())
        state = (time_us * CLOCK_GAIN / 1e6, *imu, *body.position, *body.attitude, *body.velocity)
        self._physics.sendto(_STATE % state, self._peer)
        return [(us - STOPPED_US) / (FULL_US - STOPPED_US) for us in self._await_servos()]

    def read(self) -> list[Message]:
        if self._line is None:
            return []
        try:
            return self._splitter.feed(self._line.recv(READ_BYTES, socket.MSG_DONTWAIT))
        except BlockingIOError:
            return []
        except OSError:
            raise self.failure("closed its MAVLink line") from None

    def write(self, frame: bytes) -> None:
        # A full line drops frames, and a broken one shows when it is next read.
        with contextlib.suppress(OSError):
            if self._line is not None:
                self._line.send(frame, socket.MSG_DONTWAIT)

    def sticks(self, system: int, held: bool, armed: bool) -> Message:
        """It arms only with a transmitter whose throttle is low."""
        pulses = {f"chan{n}_raw": CENTRE_US for n in (1, 2, 4)}
        pulses["chan3_raw"] = CENTRE_US if held and armed else LOW_US
        return build("RC_CHANNELS_OVERRIDE", target_system=system, target_component=1, **pulses)

    def failure(self, what: str) -> Exception:
        return self._sitl.failure(what)

    def _await_servos(self) -> list[int]:
        """While it waits for us it repeats its last frame, which the count tells from a new one."""
        while True:
            awaited = [self._physics] if self._line else [self._physics, self._server]
            if self._server in self._sitl.wait_for(*awaited):
                self._line = self._sitl.accept(self._server)
                continue
            data, peer = self._physics.recvfrom(READ_BYTES)
            if len(data) < SERVOS.size:
                continue
            magic, _, count, *pulses = SERVOS.unpack_from(data)
            if magic in MAGIC and count > self._count:
                self._count, self._peer = count, peer
                return pulses


def _gps_input(time_us: int, fix: Fix) -> Message:
    north, east, down = fix.velocity
    return build(
        "GPS_INPUT",
        time_usec=time_us,
        time_week=GPS_WEEK,
        time_week_ms=time_us // 1000,
        fix_type=fix.fix_type,
        satellites_visible=fix.satellites,
        lat=round(fix.latitude_deg * 1e7),
        lon=round(fix.longitude_deg * 1e7),
        alt=fix.altitude_m,
        hdop=0.7,
        vdop=1.1,
        vn=north,
        ve=east,
        vd=down,
        speed_accuracy=fix.speed_m_s,
        horiz_accuracy=fix.level_m,
        vert_accuracy=fix.height_m,
    )
