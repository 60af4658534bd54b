"""What the vehicle is told to do, fifty times a second.

`time_s` is when a setpoint takes effect, on the vehicle's clock. Stock autopilots ignore it, and
obey a setpoint as it arrives.
"""

from dataclasses import dataclass

from firmware_bridge.frames import Vector
from firmware_bridge.link import Link

# ArduCopter silently drops a setpoint that ignores only some of the body rates.
IGNORE_BODY_RATES = 7
ACTUATOR_CONTROLS = 8
LOCAL_NED = 1
ONLY_POSITION_AND_YAW = 0b1001_1111_1000


@dataclass(frozen=True)
class AttitudeSetpoint:
    time_s: float
    quaternion: tuple[float, float, float, float]
    throttle: float

    def send(self, link: Link, system: int, component: int) -> None:
        link.send(
            "SET_ATTITUDE_TARGET",
            time_boot_ms=round(self.time_s * 1e3) % 2**32,
            target_system=system,
            target_component=component,
            type_mask=IGNORE_BODY_RATES,
            q=self.quaternion,
            body_roll_rate=0.0,
            body_pitch_rate=0.0,
            body_yaw_rate=0.0,
            thrust=min(max(self.throttle, 0.0), 1.0),
        )


@dataclass(frozen=True)
class MotorSetpoint:
    time_s: float
    newtons: tuple[float, float]

    def send(self, link: Link, system: int, component: int) -> None:
        link.send(
            "SET_ACTUATOR_CONTROL_TARGET",
            time_usec=round(self.time_s * 1e6),
            group_mlx=0,
            target_system=system,
            target_component=component,
            controls=[*self.newtons, *[0.0] * (ACTUATOR_CONTROLS - len(self.newtons))],
        )


@dataclass(frozen=True)
class PlaceSetpoint:
    """A place, north, east and down, for the autopilot's own loop to fly to."""

    metres: Vector
    yaw: float

    def send(self, link: Link, system: int, component: int) -> None:
        link.send(
            "SET_POSITION_TARGET_LOCAL_NED",
            time_boot_ms=0,
            target_system=system,
            target_component=component,
            coordinate_frame=LOCAL_NED,
            type_mask=ONLY_POSITION_AND_YAW,
            yaw=self.yaw,
            **dict(zip("xyz", self.metres, strict=True)),
            **dict.fromkeys(("vx", "vy", "vz", "afx", "afy", "afz", "yaw_rate"), 0.0),
        )


Setpoint = AttitudeSetpoint | MotorSetpoint | PlaceSetpoint
