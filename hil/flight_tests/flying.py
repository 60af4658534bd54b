"""The process of one flight: it is the rig, starts `uaro fly` against it, and judges the result.

It is run as a module, on a folder that holds its job. It leaves its result and its log there.
"""

import contextlib
import dataclasses
import json
import os
import pickle
import signal
import sys
import time
from pathlib import Path
from typing import Any

from hil.flight_tests.trial import LINKS, Result, Trial
from hil.flight_tests.workplace import Workplace
from hil.report import write_report
from hil.report.truth import estimate_error_m, judged
from hil.rig import listening, serve
from hil.simulator.truth import Truth
from hil.tether import ending, tethered
from hil.true_path import TruePath
from onboard.flight_log import Flight, layout
from uaro.errors import Error, Unavailable

LOG_FLUSH_S = 0.5  # in which `fly` writes what it has, if the rig fails under it
HEARTBEAT_WAIT_S = 30


class _Flight:
    def __init__(self, trial: Trial, step_s: float, place: Workplace) -> None:
        self._trial, self._step_s, self._place = trial, step_s, place
        self._result = Result(trial)
        self._rows = TruePath.rows_of([], trial.rig.options.track)

    def run(self) -> Result:
        self._place.log.mkdir()
        try:
            said = self._fly()
        except Error as error:
            return dataclasses.replace(self._judged(), failure=str(error))
        return dataclasses.replace(self._judged(), said=said)

    def _fly(self) -> dict[str, Any]:
        trial, rig, place = self._trial, self._trial.rig, self._place
        lockstep = rig.board is None
        with contextlib.ExitStack() as stack:
            simulation = stack.enter_context(rig.assembled(trial.plant, Truth(), place.log))
            tracker = simulation.track(self._step_s)
            simulation.power_up()
            port = stack.enter_context(line := contextlib.ExitStack()).enter_context(
                listening(LINKS[trial.link], lockstep)
            )
            leash, held = os.pipe()  # `fly` lets go of its end by exiting.
            stack.callback(os.close, leash)
            command = [sys.executable, "-P", "-m", "uaro", "fly", str(place.plan), "--json"]
            command += [f"--connect={port.url}", f"--timeout={HEARTBEAT_WAIT_S}"]
            command += [f"--log={place.flights}", *trial.fly_flags]
            with place.answer.open("wb") as answer, os.fdopen(held, "wb"):
                process = stack.enter_context(
                    tethered(command, LOG_FLUSH_S, stdout=answer, pass_fds=[held])
                )
            began_s = time.monotonic()
            try:
                serve(simulation, port, leash, rig, lockstep)
            finally:
                times = simulation.now_us / 1e6, time.monotonic() - began_s
                self._result = Result(trial, simulated_s=times[0], flying_s=times[1])
                self._rows = TruePath.rows_of(tracker.points, rig.options.track)
            line.close()
            return self._answer(process.wait())

    def _answer(self, exit_code: int) -> dict[str, Any]:
        try:
            said: dict[str, Any] = json.loads(self._place.answer.read_bytes())
        except ValueError:
            said = {"error": f"it {ending(exit_code)}. {self._place.last_error()}"}
        if "error" in said:
            raise Unavailable(f"`uaro fly` failed: {said['error']}")
        return said

    def _judged(self) -> Result:
        trial, log = self._trial, self._place.log
        for path in self._place.flights.glob("*/*"):
            path.rename(log / path.name)
        if not (log / layout.JOURNAL).exists():
            return self._result
        from_hover = trial.rig.options.autopilot != "generic"
        settings = {**trial.settings, "seed": trial.seed}
        TruePath(str(trial.rig), settings, from_hover, self._rows).save(log)
        flight = write_report(log).log
        assert isinstance(flight, Flight)
        truth = judged(flight)
        assert truth is not None
        found = truth.judgement
        return dataclasses.replace(
            self._result,
            truly_held=found.held,
            true_cost=found.cost,
            margins=found.margins,
            stopping=found.stopping,
            estimate_error_m=estimate_error_m(flight, truth),
        )


def main(folder: Path, name: str) -> None:
    # Asked to end, it unwinds, so that its firmware and that firmware's files go too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    place = Workplace(folder, name)
    trial, step_s = pickle.loads(place.job.read_bytes())
    with contextlib.suppress(KeyboardInterrupt):
        place.result.write_bytes(pickle.dumps(_Flight(trial, step_s, place).run()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
