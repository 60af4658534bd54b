"""Flights against the simulator, with what reached the autopilot as the evidence."""

import json
from dataclasses import dataclass

from pymavlink import mavutil

from firmware_bridge import LinkOptions
from hil.simulator import running
from onboard.flight import Flight, FlightOptions, fly

SETPOINTS = ("SET_ATTITUDE_TARGET", "SET_ACTUATOR_CONTROL_TARGET")
HAND_BACK = {"ardupilot": (176, 1, 17, 0), "px4": (176, 1, 4, 3), "generic": (176, 1, 2, 0)}
STOCK = ["ardupilot", "px4"]
UDP = "udpin:127.0.0.1:0"


def orders(messages):
    """Of (name, fields) pairs, those that could move the vehicle or change it."""
    found = []
    for name, fields in messages:
        if name in SETPOINTS or name == "PARAM_SET":
            found.append(name)
        elif name == "COMMAND_LONG" and fields["command"] not in (511, 512):
            found.append(tuple(fields[key] for key in ("command", "param1", "param2", "param3")))
    return found


def logged_orders(folder):
    """What we sent, by the flight's own .tlog as pymavlink reads it."""
    log = mavutil.mavlogfile(str(next(folder.glob("*.tlog"))))
    try:
        ours = [
            message for message in iter(log.recv_msg, None) if message.get_srcComponent() == 191
        ]
    finally:
        log.close()
    return orders((message.get_type(), message.to_dict()) for message in ours)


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
        flight = fly(plan, link, options, controller, progress or (lambda text: None))
    return Flown(flight, simulator.truth())
