"""Exchanges with real firmware: a take-off in a wind, from just before the motors start.

`python -m tests.hil.firmware.recording PLAN AUTOPILOT BINARY` records one anew, as it must be
after a change to the physics. Each line is one step, with bytes in hex: what we sent (`sent`, now
and then), the firmware's answer (`answer`), and its heartbeats and estimates (`said`).
"""

import json
import lzma
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import uaro
from hil.flight_tests.trial import Plant
from hil.rig import Rig, listening, serve
from hil.simulator.assembly import Options
from hil.simulator.truth import Truth

WEATHER = {"wind": (5.0, 60.0), "heading_degrees": 20.0, "disturbance": "none"}
BEFORE_S, WHOLE_S, SENT_EVERY_S, SAID_EVERY = 1.5, 9.0, 0.5, 10
ESTIMATES = ("ATTITUDE", "LOCAL_POSITION_NED")


def path_of(autopilot):
    return Path(__file__).with_name(f"{autopilot}.jsonl.xz")


def steps_of(autopilot):
    lines = lzma.decompress(path_of(autopilot).read_bytes()).splitlines()
    return [{key: bytes.fromhex(text) for key, text in json.loads(line).items()} for line in lines]


class _Tapped:
    def __init__(self, socket, steps):
        self._socket, self._steps = socket, steps

    def fileno(self):
        return self._socket.fileno()

    def sendto(self, data, *peer):
        self._steps.append({"sent": data, "answer": b"", "said": b""})
        self._socket.sendto(data, *peer) if peer else self._socket.sendall(data)

    sendall = sendto

    def recvfrom(self, size):
        data, peer = self._socket.recvfrom(size)
        self._steps[-1]["answer"] += data
        return data, peer

    def recv(self, size):
        return self.recvfrom(size)[0]


def record(plan_path, autopilot, binary):
    model, steps, turning = uaro.Plan.load(plan_path).model, [], []
    rig = Rig(Options(autopilot=autopilot, **WEATHER), Path(binary))
    with (
        rig.assembled(Plant(model, "", {}), Truth()) as simulation,
        listening("pty", True) as port,
        tempfile.TemporaryDirectory() as folder,
    ):
        aircraft, counts = simulation._vehicle, Counter()
        firmware, read = aircraft._firmware, aircraft._firmware.read
        firmware._physics = _Tapped(firmware._physics, steps)

        def tapped_read():
            turning.append(any(aircraft._body.speeds))
            for message in (messages := read()):
                name = message.get_type()
                counts[name] += 1
                if name == "HEARTBEAT" or (name in ESTIMATES and counts[name] % SAID_EVERY == 0):
                    steps[-1]["said"] += bytes(message.get_msgbuf())
            return messages

        firmware.read = tapped_read
        simulation.power_up()
        leash, held = os.pipe()
        command = [sys.executable, "-m", "uaro", "fly", plan_path, "--connect", port.url]
        with subprocess.Popen([*command, "--arm", "--configure", "--log", folder], pass_fds=[held]):
            os.close(held)
            serve(simulation, port, leash, rig, lockstep=True)
    per_s, start = 1e6 / firmware.STEP_US, turning.index(True)
    lines = []
    for index, step in enumerate(
        steps[start - round(BEFORE_S * per_s) :][: round(WHOLE_S * per_s)]
    ):
        step["sent"] *= index % round(SENT_EVERY_S * per_s) == 0
        lines.append(json.dumps({key: data.hex() for key, data in step.items() if data}))
    path_of(autopilot).write_bytes(lzma.compress("\n".join(lines).encode(), preset=9))


if __name__ == "__main__":
    record(*sys.argv[1:])
