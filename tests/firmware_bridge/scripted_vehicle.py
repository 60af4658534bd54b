"""A vehicle on a loopback socket that says only what a test scripts, on a lockstep clock."""

import contextlib
import itertools
import socket
import threading

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from firmware_bridge import LinkOptions
from firmware_bridge.connection import connect

LOCKSTEP = 0x4C4F434B


def packed(message, system=1, component=1, sequence=0):
    encoder = mavlink.MAVLink(None, system, component)
    encoder.seq = sequence
    return bytes(message.pack(encoder))


def heartbeat(autopilot=3, airframe=2, mode=0, armed=False, state=3):
    return mavlink.MAVLink_heartbeat_message(airframe, autopilot, 1 + 128 * armed, mode, state, 3)


def position(time_ms, metres=(0, 0, -10), velocity=(0, 0, 0)):
    return mavlink.MAVLink_local_position_ned_message(time_ms, *metres, *velocity)


def attitude(time_ms, angles=(0, 0, 0), rates=(0, 0, 0)):
    return mavlink.MAVLink_attitude_message(time_ms, *angles, *rates)


def ack(command, result=0, system=1, component=191):
    return mavlink.MAVLink_command_ack_message(command, result, 0, 0, system, component)


class ScriptedVehicle:
    """`script(vehicle, message)` is called for each message, and answers with `vehicle.say`.

    TIMESYNC and the request for a heartbeat are answered for it, unless the vehicle is `deaf`.
    """

    def __init__(self, script, autopilot):
        self.mode = 0
        self.armed = self.silent = self.deaf = False
        self._sequence = itertools.count()
        self.time_s = 0.0
        self.received = []
        self._script, self._autopilot = script, autopilot
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self._stop = threading.Event()
        self.url = f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"

    def say(self, message, system=1, component=1):
        if not self.silent:
            self._socket.sendto(
                packed(message, system, component, next(self._sequence) % 256), self._peer
            )

    def say_in_reverse(self, *messages):
        """Send them in this order, and have them arrive in the other."""
        frames = [packed(message, sequence=next(self._sequence) % 256) for message in messages]
        self._socket.sendto(b"".join(reversed(frames)), self._peer)

    def beat(self):
        self.say(heartbeat(self._autopilot, mode=self.mode, armed=self.armed))

    def sent(self, name, **fields):
        return [
            message
            for message in self.received
            if message.get_type() == name
            and all(getattr(message, key) == value for key, value in fields.items())
        ]

    def _serve(self):
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                data, self._peer = self._socket.recvfrom(4096)
                self._take(mavlink.MAVLink(None).decode(bytearray(data)))

    def _answers(self, message):
        if message.get_type() == "TIMESYNC" and not self.deaf:
            self.say(mavlink.MAVLink_timesync_message(round(self.time_s * 1e9) + 1, message.ts1))
        asks_mode = message.get_type() == "COMMAND_LONG" and message.command == 512
        if asks_mode and not self.deaf:
            self.beat()
        return asks_mode

    def _take(self, message):
        if message.get_type() == "PING":
            before_s, self.time_s = self.time_s, max(self.time_s, message.time_usec / 1e6)
            if before_s == 0 or int(before_s) != int(self.time_s):
                self.beat()
        elif not self._answers(message):
            self.received.append(message)
            self._script(self, message)
        if message.get_type() == "PING" or self.time_s == 0:
            tick = mavlink.MAVLink_ping_message(round(self.time_s * 1e6), LOCKSTEP, 0, 0)
            self._socket.sendto(packed(tick, 250, 250), self._peer)


@contextlib.contextmanager
def scripted(script=lambda vehicle, message: None, autopilot=3):
    """Yields the vehicle and a connection to it."""
    vehicle = ScriptedVehicle(script, autopilot)
    thread = threading.Thread(target=vehicle._serve)
    thread.start()
    try:
        with connect(LinkOptions(vehicle.url, system=1, timeout_s=30)) as connection:
            yield vehicle, connection
    finally:
        vehicle._stop.set()
        thread.join()
        vehicle._socket.close()
