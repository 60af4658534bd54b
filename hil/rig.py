"""A test rig: one of our own profiles, or real firmware on our physics, behind a faulty link."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from firmware_bridge.url import SerialAddress
from hil.firmware import aircraft
from hil.firmware.aircraft import Equipment, RealAircraft
from hil.firmware.ardupilot import ArduPilotSitl
from hil.firmware.firmware import Firmware
from hil.firmware.pushes import Pushes
from hil.firmware.px4_board import Px4Board
from hil.firmware.px4_sitl import Px4Sitl
from hil.simulator import clocks
from hil.simulator.assembly import Options, Subject, check_flies
from hil.simulator.channel import BACKLOG_BYTES
from hil.simulator.ports import Port, open_port
from hil.simulator.simulation import LINK_EVENTS, Simulation
from hil.simulator.truth import Truth
from uaro.errors import BadInput

SITLS: dict[str, type[ArduPilotSitl] | type[Px4Sitl]] = {"ardupilot": ArduPilotSitl, "px4": Px4Sitl}
NAMES = {"ardupilot": "ArduCopter", "px4": "PX4"}
# In lockstep nothing may be shed: this holds the longest grant's frames many times over.
LOCKSTEP_BACKLOG_BYTES = 16_000_000
# The options that only an imitation can honour, each with its flag.
IMITATED = {
    "physics": "--physics",
    "estimate_error": "--estimate-error",
    "hovering": "--hovering",
    "indoors": "--indoors",
    "firmware": "--firmware",
    "uptime_s": "--uptime",
    "system": "--system",
    "mavlink": "--mavlink",
    "signing_key": "--signing-key",
    "second_vehicle": "--second-vehicle",
}
_PARAMETER = re.compile(r"[A-Z][A-Z0-9_]{0,15}")


@dataclass(frozen=True)
class Rig:
    """With `sitl` or `board` the firmware is real, and flies `equipment`."""

    options: Options
    sitl: Path | None = None
    board: SerialAddress | None = None
    equipment: Equipment = field(default_factory=Equipment)

    @property
    def real(self) -> bool:
        return self.sitl is not None or self.board is not None

    def with_options(self, **changes: Any) -> "Rig":
        return dataclasses.replace(self, options=dataclasses.replace(self.options, **changes))

    def __str__(self) -> str:
        name = NAMES.get(self.options.autopilot, "generic")
        if self.real:
            return f"real {name} {'on a board' if self.board else 'in SITL'}"
        return f"the simulator's {name} profile"

    def check(self, mission: Subject) -> None:
        """Raise whatever `assembled` would find wrong with the input, and start nothing."""
        if not self.real:
            Simulation(mission, self.options, Truth())
            return
        check_flies(mission)
        options = self.options
        if options.autopilot not in SITLS or (self.board and options.autopilot != "px4"):
            needed = "px4" if self.board else "ardupilot or px4"
            raise BadInput(f"real firmware needs to be named. Set --autopilot to {needed}.")
        for name, flag in IMITATED.items():
            if getattr(options, name) != getattr(Options, name):
                raise BadInput(f"{flag} is for our own profiles. Leave it out on real firmware.")
        known = (*LINK_EVENTS, *aircraft.EVENTS)
        for event in options.events:
            if event.name not in known:
                raise BadInput(
                    f"the event {event.name!r} is for our own profiles. "
                    f"On real firmware there are {', '.join(known)}."
                )
        if self._parameters() and self.board:
            raise BadInput("a board would keep what --param sets. Set it with a ground station.")
        if options.scenario or options.disturbance != "none":
            Pushes(mission.model)

    @contextlib.contextmanager
    def assembled(
        self, mission: Subject, truth: Truth, logs: Path | None = None
    ) -> Iterator[Simulation]:
        """It is not yet powered up. A SITL's console and its own logs end up in `logs`."""
        if not self.real:
            yield Simulation(mission, self.options, truth)
            return
        self.check(mission)
        with contextlib.ExitStack() as stack:
            firmware, names = self._firmware(logs, stack), self._parameters()
            # What real firmware obeys cannot be seen, so its events count from the first step.
            options = self.with_options(events_follow_manoeuvre=True).options

            def make(send: Callable[[bytes, int], None]) -> RealAircraft:
                parts = firmware, self.equipment, names, mission.model
                return RealAircraft(*parts, options, truth, send)

            yield Simulation(mission, options, truth, make)

    def _firmware(self, logs: Path | None, stack: contextlib.ExitStack) -> Firmware:
        if self.board is not None:
            return Px4Board(self.board, stack)
        assert self.sitl is not None
        return SITLS[self.options.autopilot](self.sitl, self._parameters(), logs, stack)

    def _parameters(self) -> dict[str, float]:
        """They are written into a start-up script, so nothing but a name and a number passes."""
        values = {}
        for setting in self.options.parameters:
            name, _, text = (part.strip() for part in setting.upper().partition("="))
            try:
                values[name] = float(text)
            except ValueError:
                values[name] = math.nan
            if not (_PARAMETER.fullmatch(name) and abs(values[name]) < 2**31):
                raise BadInput(
                    f"--param {setting[:60]!r} is not a parameter's name and a number. "
                    "Write, for example, ANGLE_MAX=3000."
                )
        return values


@contextlib.contextmanager
def listening(url: str, lockstep: bool) -> Iterator[Port]:
    with contextlib.closing(
        open_port(url, LOCKSTEP_BACKLOG_BYTES if lockstep else BACKLOG_BYTES)
    ) as port:
        yield port


def serve(
    simulation: Simulation,
    port: Port,
    leash: int | None,
    rig: Rig,
    lockstep: bool,
    speed: float = 1.0,
) -> None:
    """Until the port is unplugged, or the descriptor `leash` is closed."""
    if lockstep:
        clocks.run_in_lockstep(simulation, port, leash, rig.options.mavlink)
    else:
        clocks.run_in_real_time(simulation, port, leash, speed)
