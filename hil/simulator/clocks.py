"""The two ways of turning the simulation's clock: with the wall's, or when the client says.

Lockstep uses PING with `seq` = LOCKSTEP_SEQUENCE. Its `time_usec` is on the simulation's clock,
which starts at zero and runs on through a reboot.

1. The simulator sends a tick, from system and component CLOCK_ID: "everything up to this time has
   been sent". It repeats that while it waits, so a client recognises lockstep by hearing one.
2. The client sends its frames, which count as sent at the tick's time, and then a grant: the same
   PING with the time to run to.
3. The simulator runs to that time, sends what the vehicle said meanwhile, and ticks.
4. If no such tick comes, the client repeats its grant, which is harmless.

Ticks and grants need no signature, and no injected fault touches them. So a client sees a cut link
as time passing in silence. A UDP listener cannot speak first: it answers whoever has sent to it.
"""

import os
import select
import time

from hil.simulator.ports import Port
from hil.simulator.simulation import Simulation
from hil.simulator.wire import Message, Sender, build

LOCKSTEP_SEQUENCE = 0x4C4F434B  # "LOCK"
CLOCK_ID = 250
LONGEST_GRANT_US = 10_000_000
REPEAT_S = 0.1


def run_in_real_time(
    simulation: Simulation, port: Port, leash: int | None, speed: float = 1.0
) -> None:
    """Both loops end when the port is unplugged, or the descriptor `leash` is closed."""
    started_s = time.monotonic()

    def wall_us() -> int:
        return round((time.monotonic() - started_s) * speed * 1e6)

    while not simulation.unplugged:
        due_us = simulation.next_output_us()
        if not _wait(port, leash, min(REPEAT_S, (due_us - wall_us()) / speed / 1e6)):
            return
        if messages := _read(simulation, port):
            # If this process woke late, that is not the client's delay.
            simulation.advance(int(min(wall_us(), due_us - 1)))
            for message in messages:
                simulation.hear(message)
            simulation.advance(simulation.now_us)
        simulation.advance(wall_us())
        port.write(simulation.take_frames())


def run_in_lockstep(simulation: Simulation, port: Port, leash: int | None, version: int) -> None:
    clock = Sender(CLOCK_ID, CLOCK_ID, version)
    ticked_s = 0.0

    def tick(frames: list[bytes]) -> float:
        now = build("PING", time_usec=simulation.now_us, seq=LOCKSTEP_SEQUENCE)
        port.write([*frames, clock.pack(now)])
        return time.monotonic()

    while _wait(port, leash, ticked_s + REPEAT_S - time.monotonic()):
        for message in _read(simulation, port):
            if not _is_grant(message):
                simulation.hear(message)
            elif message.time_usec <= simulation.now_us:
                ticked_s = tick([])
            else:
                simulation.advance(min(message.time_usec, simulation.now_us + LONGEST_GRANT_US))
                if simulation.unplugged:
                    return
                ticked_s = tick([*simulation.take_frames(), simulation.take_padding()])
        if time.monotonic() >= ticked_s + REPEAT_S:
            ticked_s = time.monotonic() if port.writers() else tick([])
        port.write([])
    # What the client said last, such as a hand-back, still belongs in the record.
    for message in port.read():
        if not _is_grant(message):
            simulation.hear(message)
    simulation.advance(simulation.now_us)


def _read(simulation: Simulation, port: Port) -> list[Message]:
    messages = port.read()
    if port.take_reset():
        simulation.hear_reset()
    return messages


def _is_grant(message: Message) -> bool:
    return bool(message.get_type() == "PING" and message.seq == LOCKSTEP_SEQUENCE)


def _wait(port: Port, leash: int | None, seconds: float) -> bool:
    """Sleep until the port is ready or the time is up. False once the leash has been let go."""
    readers = port.readers() + ([] if leash is None else [leash])
    ready, _, _ = select.select(readers, port.writers(), [], max(0.0, seconds))
    return leash is None or leash not in ready or bool(os.read(leash, 4096))
