"""Small `.tlog` files whose frames pymavlink packs."""

from pymavlink.dialects.v20 import ardupilotmega as mavlink

START_US = 1_700_000_000_000_000


class Speaker:
    """One sender. `speaker.attitude(time_s, ...)` gives a record with pymavlink's ATTITUDE."""

    def __init__(self, system=1, component=1, version=2, key=None):
        self.mav, self.version = mavlink.MAVLink(None, system, component), version
        if key:
            self.mav.signing.secret_key, self.mav.signing.sign_outgoing = key, True

    def __getattr__(self, name):
        encode = getattr(self.mav, f"{name}_encode")
        return lambda time_s, *fields, **named: self.record(time_s, encode(*fields, **named))

    def record(self, time_s, message):
        frame = message.pack(self.mav, force_mavlink1=self.version == 1)
        self.mav.seq = (self.mav.seq + 1) % 256
        return stamp(time_s) + frame

    def beat(self, time_s, kind=2, autopilot=3, armed=False, mode=0):
        return self.heartbeat(time_s, kind, autopilot, 1 + 128 * armed, mode, 4)

    def unknown(self, time_s, number=70_000, payload=b"\x01\x02\x03"):
        header = bytes(
            [len(payload), 0, 0, self.mav.seq, self.mav.srcSystem, self.mav.srcComponent]
        )
        self.mav.seq = (self.mav.seq + 1) % 256
        body = header + number.to_bytes(3, "little") + payload
        return (
            stamp(time_s)
            + b"\xfd"
            + body
            + mavlink.x25crc(body + b"\x2a").crc.to_bytes(2, "little")
        )


def stamp(time_s):
    return (START_US + round(time_s * 1e6)).to_bytes(8, "big")


def attitudes(count=200, **options):
    """A heartbeat, then ATTITUDE at 50 Hz whose `time_boot_ms` is 20 times its index."""
    speaker = Speaker(**options)
    records = [speaker.beat(0)]
    return records + [
        speaker.attitude(k / 50, 20 * k, 0.01 * k, -0.5, 1.0, 0.0, 0.0, 0.0) for k in range(count)
    ]


def saved(folder, records, name="log.tlog"):
    path = folder / name
    path.write_bytes(records if isinstance(records, bytes) else b"".join(records))
    return path
