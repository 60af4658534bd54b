"""A program in the place of a SITL binary. It answers the physics as real firmware once did.

It is told its autopilot and its fate, and then gets the binary's own arguments. What the physics
send it goes into the file `heard`, beside the binary, as one line of hex for each step.
"""

import json
import lzma
import os
import re
import socket
import sys
import time
from pathlib import Path

LOOPBACK = "127.0.0.1"
DOOMED_STEPS = 1500  # by which it has sent a heartbeat


def install(folder, autopilot, fate="flies"):
    """The binary, laid out as its build would be."""
    binary = folder / "bin" / f"{autopilot}-{fate}"
    for path in (binary, folder / "etc" / "init.d-posix" / "rcS"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o755)
    words = f"'{sys.executable}' -I '{__file__}' {autopilot} {fate} '{binary.with_name('heard')}'"
    binary.write_text(f'#!/bin/sh\nexec {words} "$@"\n')
    return binary


def _connect_as_ardupilot(words):
    physics = socket.socket(type=socket.SOCK_DGRAM)
    physics.connect((LOOPBACK, int(words[words.index("--sim-port-out") + 1])))
    port = int(words[words.index("--serial0") + 1].split(":")[2])
    return physics, socket.create_connection((LOOPBACK, port))


def _connect_as_px4():
    line = socket.socket(type=socket.SOCK_DGRAM)
    line.connect((LOOPBACK, int(re.search(r"-o (\d+)", Path("px4-rc.mavlink").read_text())[1])))
    port = int(Path("px4-rc.simulator").read_text().split()[-1])
    return socket.create_connection((LOOPBACK, port)), line


def main(autopilot, fate, heard, *words):
    print(f"starting as process {os.getpid()}", flush=True)
    if fate == "finds-its-port-in-use":
        sys.exit("bind failed on port 5760 - Address already in use")
    recording = Path(__file__).with_name(f"{autopilot}.jsonl.xz").read_bytes()
    steps = [json.loads(line) for line in lzma.decompress(recording).splitlines()]
    physics, line = _connect_as_px4() if autopilot == "px4" else _connect_as_ardupilot(words)
    if autopilot == "ardupilot":
        physics.send(bytes.fromhex(steps.pop(0)["answer"]))
    with Path(heard).open("w", buffering=1) as log:
        for index, step in enumerate(steps):
            if index == DOOMED_STEPS and fate != "flies":
                print("\x1b[31mPANIC: the scheduler has stopped\x1b[0m", flush=True)
                os.abort() if fate == "dies" else time.sleep(600)
            log.write(physics.recv(65536).hex() + "\n")
            if "said" in step:
                line.send(bytes.fromhex(step["said"]))
            physics.send(answer := bytes.fromhex(step["answer"]))
            if autopilot == "ardupilot" and index % 100 == 0:
                physics.send(answer)  # as it does after each second of waiting
    time.sleep(600)


if __name__ == "__main__":
    main(*sys.argv[1:])
