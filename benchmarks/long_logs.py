"""Logs of any size in each format: one lap of a flight at 50 Hz, repeated with later times."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.log_writers import ULOG_SYNC, DataFlashWriter, ULogWriter

LAP_S = 64  # holds a multiple of 256 frames, so the sequence numbers run on from lap to lap
RATE_HZ = 50
DAMAGE_EVERY_BYTES = 100_000
DAMAGE_BYTES = 20
TILT_LAG_S, HOVER, GRAVITY = 0.2, 0.4, 9.81


@dataclass(frozen=True)
class Sample:
    tick: int
    time_s: float
    motion: list[float]  # position and velocity: north, east and down
    pitch: float
    pitch_command: float
    thrust: float


@dataclass(frozen=True)
class Lap:
    header: bytes
    records: list[tuple[bytes, int | None]]  # each with the place of its time in microseconds
    time_type: str


def write_log(path: Path, size_bytes: int) -> int:
    """In the format that the suffix names, with damage. Returns the number of attitudes."""
    lap = LAPS[path.suffix]()
    template = np.frombuffer(b"".join(record for record, _ in lap.records), np.uint8)
    starts = np.cumsum([0, *(len(record) for record, _ in lap.records)])
    places = [
        start + at for start, (_, at) in zip(starts, lap.records, strict=False) if at is not None
    ]
    times = np.array(places)[:, None] + np.arange(8)
    times_us = template[times].view(lap.time_type)
    rng, laps = np.random.default_rng(0), max(1, round(size_bytes / len(template)))
    with path.open("wb") as file:
        file.write(lap.header)
        for index in range(laps):
            data = template.copy()
            later_us = times_us + np.uint64(index * LAP_S * 10**6)
            data[times] = later_us.astype(lap.time_type).view(np.uint8)
            for at in rng.integers(100, len(data) - 100, len(data) // DAMAGE_EVERY_BYTES):
                data[at : at + DAMAGE_BYTES] = rng.integers(0, 256, DAMAGE_BYTES)
            file.write(data.tobytes())
    return laps * LAP_S * RATE_HZ


def _samples() -> Iterator[Sample]:
    """A vehicle that rocks and bobs 20 m up, 20 times in a lap."""
    rate, rng = 2 * math.pi * 20 / LAP_S, np.random.default_rng(0)
    for tick in range(LAP_S * RATE_HZ):
        sin, cos = math.sin(rate * tick / RATE_HZ), math.cos(rate * tick / RATE_HZ)
        swing = np.array([0.1 * GRAVITY, 0.0, 2.0])  # accelerations south and up, times the sine
        position, velocity = swing * sin / rate**2 - [0, 0, 20], swing * cos / rate
        yield Sample(
            tick,
            tick / RATE_HZ,
            (np.append(position, velocity) + rng.normal(0, 0.002, 6)).tolist(),
            pitch=0.1 * sin,
            pitch_command=0.1 * (sin + TILT_LAG_S * rate * cos),
            thrust=HOVER * (1 + 2.0 * sin / GRAVITY),
        )


def _tlog_lap() -> Lap:
    mav = mavlink.MAVLink(None, 1, 1)
    records: list[tuple[bytes, int | None]] = []
    for now in _samples():
        boot_ms = round(1000 * now.time_s)
        messages = [
            mav.attitude_encode(boot_ms, 0.01, now.pitch, 0.01, 0.01, 0.01, 0.01),
            mav.local_position_ned_encode(boot_ms, *now.motion),
        ]
        if now.tick % RATE_HZ == 0:
            messages += [
                mav.heartbeat_encode(2, 3, 129, 4, 4),
                mav.statustext_encode(6, f"second {now.time_s:.0f} of the lap".encode()),
                mav.sys_status_encode(0, 0, 0, 300, 12_000, 900, 80, 0, 0, 0, 0, 0, 0),
                mav.vfr_hud_encode(1, 1, 0, 40, 9, 0),
            ]
        for message in messages:
            stamp = round((1.7e9 + now.time_s) * 1e6).to_bytes(8, "big")
            records.append((stamp + message.pack(mav), 0))
            mav.seq = (mav.seq + 1) % 256
    return Lap(b"", records, ">u8")


def _ulog_lap() -> Lap:
    log = ULogWriter(
        {
            "vehicle_attitude": "float[4] q;",
            "vehicle_attitude_setpoint": "float[4] q_d;float[3] thrust_body;",
            "vehicle_local_position": "float x;float y;float z;float vx;float vy;float vz;",
            "sensor_combined": "float[3] gyro_rad;float[3] accelerometer_m_s2;",
        }
    )
    records: list[tuple[bytes, int | None]] = []
    for now in _samples():
        turn, aim = (
            [math.cos(p / 2), 0, math.sin(p / 2), 0] for p in (now.pitch, now.pitch_command)
        )
        data = [
            log.data("vehicle_attitude", now.time_s, *turn),
            log.data("vehicle_attitude_setpoint", now.time_s, *aim, 0, 0, -now.thrust),
            log.data("vehicle_local_position", now.time_s, *now.motion),
            *[log.data("sensor_combined", now.time_s, *now.motion)] * 4,
        ]
        records += [(record, 5) for record in data]
        if now.tick % RATE_HZ == 0:
            records += [(log.text(now.time_s, 6, "one more second"), 4), (ULOG_SYNC, None)]
    return Lap(log.header(0), records, "<u8")


def _dataflash_lap() -> Lap:
    log = DataFlashWriter(
        {
            "ATT": "Qffffff TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw",
            "CTUN": "Qffh TimeUS,ThI,ThO,DCRt",
            "XKF1": "Qffffff TimeUS,PN,PE,PD,VN,VE,VD",
            "IMU": "Qffffff TimeUS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ",
            "MSG": "QZ TimeUS,Message",
        }
    )
    records = []
    for now in _samples():
        time_us, pitches = 1e6 * now.time_s, map(math.degrees, (now.pitch_command, now.pitch))
        records += [
            log.data("ATT", time_us, 0, 0, *pitches, 0, 0),
            log.data("CTUN", time_us, now.thrust, now.thrust, 0),
            log.data("XKF1", time_us, *now.motion),
            *[log.data("IMU", time_us, *now.motion)] * 4,
            *[log.data("MSG", time_us, "one more second")] * (now.tick % RATE_HZ == 0),
        ]
    return Lap(log.header(), [(record, 3) for record in records], "<u8")


LAPS: dict[str, Callable[[], Lap]] = {".tlog": _tlog_lap, ".ulg": _ulog_lap, ".bin": _dataflash_lap}
