"""Flights against the simulator, with what reached the autopilot as the evidence."""

import contextlib
import gc
import json
import threading
from dataclasses import dataclass

from pymavlink import mavutil

import onboard
from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import Flight, FlightOptions, fly

SETPOINTS = ("SET_ATTITUDE_TARGET", "SET_ACTUATOR_CONTROL_TARGET", "SET_POSITION_TARGET_LOCAL_NED")
HAND_BACK = {"ardupilot": (176, 1, 17, 0), "px4": (176, 1, 4, 3), "generic": (176, 1, 2, 0)}
PX4_ALTITUDE, PX4_POSITION, PX4_OFFBOARD = ((176, 1, main, 0) for main in (2, 3, 6))
PX4_LAND = (176, 1, 4, 6)
LAND = 21
WITH_PILOT = ("--hovering", "--event", "handover@boot+1", "--disturbance", "none")
STOCK = ["ardupilot", "px4"]
UDP = "udpin:127.0.0.1:0"
TCP = "tcpin:127.0.0.1:0"


def orders(messages):
    """Of (name, fields) pairs, those that could move the vehicle or change it."""
    found = []
    for name, fields in messages:
        if name in SETPOINTS or name == "PARAM_SET":
            found.append(name)
        elif name == "COMMAND_LONG" and fields["command"] not in (511, 512):
            found.append(tuple(fields[key] for key in ("command", "param1", "param2", "param3")))
    return found


def logged_messages(folder):
    """The flight's own .tlog as pymavlink reads it: both directions, in the order that we saw."""
    log = mavutil.mavlogfile(str(next(folder.glob("*.tlog"))))
    try:
        return list(iter(log.recv_msg, None))
    finally:
        log.close()


def sent_orders(messages):
    ours = (message for message in messages if message.get_srcComponent() == 191)
    return orders((message.get_type(), message.to_dict()) for message in ours)


def logged_orders(folder):
    return sent_orders(logged_messages(folder))


def commands_in(some_orders):
    return [order for order in some_orders if isinstance(order, tuple)]


@contextlib.contextmanager
def hanging(plan, steps):
    """A controller that does not return from these steps until the block ends."""
    release = threading.Event()

    class Hanging(onboard.Controller):
        def step(self, x, w=None, **options):
            decision = super().step(x, w, **options)
            if decision.step in steps:
                release.wait()
            return decision

    try:
        yield Hanging(plan)
    finally:
        release.set()


def logged_summary(folder):
    return json.loads(next(folder.glob("*.jsonl")).read_text().splitlines()[-1])["value"]


@dataclass(frozen=True)
class Flown:
    flight: Flight
    truth: list

    def records(self, kind):
        return [record for record in self.truth if record["kind"] == kind]

    def received(self, name):
        return [record for record in self.records("received") if record["message"] == name]

    def orders(self, after_s=-1.0):
        records = (record for record in self.records("received") if record["time_s"] > after_s)
        return orders((record["message"], record["fields"]) for record in records)

    def true_path(self):
        """The simulator's own forward position and height at the samples, from the start."""
        first_s, step_s = self.flight.steps[0].time_s, self.flight.steps[1].time_s
        times_s = [first_s + k * (step_s - first_s) for k in range(len(self.flight.steps) + 1)]
        samples = {
            round(record["time_s"], 3): record["signals"] for record in self.records("sample")
        }
        path = [samples[round(time_s, 3)] for time_s in times_s]
        return [(s["forward"] - path[0]["forward"], s["height"] - path[0]["height"]) for s in path]


def flown(plan, folder, *words, listen="pty", link=None, controller=None, progress=None, **options):
    """Fly `plan` in lockstep on the simulator that `words` describe."""
    options = FlightOptions(**({"arm": True, "configure": True, "log": folder} | options))
    with running(*words, "--lockstep", listen=listen) as simulator:
        link = LinkOptions(simulator.url, timeout_s=30, **(link or {}))
        gc.freeze()  # A flight begins with a full collection, and a worker's heap is large.
        flight = fly(plan, link, options, controller, progress or (lambda text: None))
    return Flown(flight, simulator.truth())


def climbed(plan, folder, autopilot, *events, words=(), **options):
    """Fly corridor-climb, from a short take-off, through these events."""
    words = [*words, *(word for event in events for word in ("--event", event))]
    return flown(
        plan, folder, "corridor-climb", "--autopilot", autopilot, *words, take_off_m=2, **options
    )
