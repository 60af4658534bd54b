"""A ground station in plain pymavlink, which shares nothing with the bridge."""

import contextlib
import io
import json
import math
import time

from pymavlink import mavutil
from pymavlink.dialects.v20 import all as mavlink

from hil.simulator import events
from hil.simulator.assembly import Options
from hil.simulator.simulation import Simulation
from hil.simulator.truth import Truth
from hil.simulator.wire import Splitter
from uaro.models import missions

LOCK = 0x4C4F434B
NAN = math.nan
PATIENCE_S = 60


class Client:
    """`write` and `_run_to` carry the bytes. `heard` is every message so far."""

    def __init__(self):
        self.mav = mavlink.MAVLink(self, srcSystem=1, srcComponent=191)
        self.parser = mavlink.MAVLink(None)
        self.parser.robust_parsing = True
        self.now_us = 0
        self.heard = []

    def run(self, seconds, each=None):
        """Let time pass, calling `each` at 50 Hz. Gives what was heard meanwhile."""
        start, end_us = len(self.heard), self.now_us + round(seconds * 1e6)
        while self.now_us < end_us:
            if each:
                each()
            self.now_us = min(end_us, self.now_us + (20_000 if each else 200_000))
            self._run_to(self.now_us)
        return self.heard[start:]

    def last(self, name):
        return next(message for message in reversed(self.heard) if message.get_type() == name)

    def command(self, command, *p):
        self.mav.command_long_send(1, 1, command, 0, *p, *[0] * (7 - len(p)))
        (ack,) = named(self.run(0.02), "COMMAND_ACK")
        assert (ack.command, ack.target_component) == (command, 191)
        return ack.result

    def stream(self, *message_ids):
        for message_id in message_ids:
            assert self.command(511, message_id, 20_000) == 0

    def attitude(self, thrust, pitch=0.0, roll=0.0, mask=7, norm=1.0, time_ms=0):
        """At zero yaw, with one of pitch and roll."""
        q = [math.cos((pitch + roll) / 2), math.sin(roll / 2), math.sin(pitch / 2), 0]
        self.mav.set_attitude_target_send(
            time_ms, 1, 1, mask, [norm * part for part in q], 0, 0, 0, thrust
        )

    def motors(self, first, second, time_us=0):
        self.mav.set_actuator_control_target_send(time_us, 0, 1, 1, [first, second, *[0] * 6])

    def read_parameter(self, name):
        self.mav.param_request_read_send(1, 1, name.encode(), -1)
        return named(self.run(0.02), "PARAM_VALUE")

    def mode(self):
        self.run(1.0)
        return self.last("HEARTBEAT").custom_mode

    def _parse(self, data):
        return self.parser.parse_buffer(data) or []


class Direct(Client):
    """Joined to a simulation in this process: the same bytes, without the start-up time."""

    def __init__(self, mission="corridor-climb", settings=(), happenings=(), **options):
        super().__init__()
        self._truth, truth = io.StringIO(), Truth()
        truth.keep_in(self._truth)
        options = Options(events=tuple(map(events.parse_event, happenings)), **options)
        self.simulation = Simulation(missions.load(mission, settings), options, truth)
        self.simulation.power_up()
        self.frames = []

    def truth(self, kind):
        records = map(json.loads, self._truth.getvalue().splitlines())
        return [record for record in records if record["kind"] == kind]

    def write(self, data):
        for message in Splitter().feed(data):
            self.simulation.hear(message)

    def _run_to(self, time_us):
        self.simulation.advance(time_us)
        frames = self.simulation.take_frames()
        self.frames += frames
        self.heard += self._parse(b"".join(frames) + self.simulation.take_padding())


class Remote(Client):
    """Joined to `uaro sim` by its URL."""

    def __init__(self, url):
        super().__init__()
        self.link = mavutil.mavlink_connection(url)
        self.ticks = []

    def write(self, data):
        self.link.write(data)

    def listen(self, seconds=0.05):
        self.link.select(seconds)
        for message in self._parse(self.link.recv(65_536) or b""):
            if message.get_type() == "PING" and message.seq == LOCK:
                self.ticks.append(message.time_usec)
            else:
                self.heard.append(message)

    def until(self, condition, nudge):
        started_s = nudged_s = time.monotonic()
        nudge()
        while not condition():
            assert time.monotonic() < started_s + PATIENCE_S
            self.listen()
            if time.monotonic() > nudged_s + 0.5:
                nudged_s = time.monotonic()
                nudge()

    def _run_to(self, time_us):
        self.until(
            lambda: time_us in self.ticks[-1:], lambda: self.mav.ping_send(time_us, LOCK, 0, 0)
        )


@contextlib.contextmanager
def remote(url):
    client = Remote(url)
    try:
        yield client
    finally:
        client.link.close()


def named(messages, name):
    return [message for message in messages if message.get_type() == name]


def in_control(autopilot, *, settings=(), parameters=None, **options):
    """A hovering vehicle that obeys attitude targets, and streams its state at 50 Hz."""
    if parameters is None:
        parameters = ("GUID_OPTIONS=8",) * (autopilot == "ardupilot")
    options = {"disturbance": "none"} | options
    client = Direct(
        settings=settings, autopilot=autopilot, hovering=True, parameters=parameters, **options
    )
    client.stream(30, 32, 83)
    client.attitude(HOVER[autopilot])
    assert client.command(176, 1, *{"px4": (6, 0), "ardupilot": (4,)}[autopilot]) == 0
    return client


HOVER = {"px4": 0.49, "ardupilot": 0.364}
