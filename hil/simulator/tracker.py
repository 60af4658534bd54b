"""The true motion from a manoeuvre's first step on: at its samples, and closely in between."""

import math

from hil.simulator.aircraft import Aircraft
from hil.simulator.airframe import Motion

INTERVAL_US = 10_000


class Tracker:
    """`points` are times since the first step, each with its motion."""

    def __init__(self, aircraft: Aircraft, step_s: float) -> None:
        self.points: list[tuple[int, Motion]] = []
        self._aircraft = aircraft
        self._step_us = round(step_s * 1e6)
        self._due_us = 0  # since the first step

    @property
    def next_us(self) -> float:
        start_us = self._aircraft.manoeuvre_us
        return math.inf if start_us is None else start_us + self._due_us

    def look(self, now_us: int) -> None:
        start_us = self._aircraft.manoeuvre_us
        if start_us is None or now_us < self.next_us:
            return
        time_us, motion = self._aircraft.true_motion()
        if not self.points or time_us - start_us > self.points[-1][0]:
            self.points.append((time_us - start_us, motion))
        flown_us = now_us - start_us
        self._due_us = flown_us + min(us - flown_us % us for us in (INTERVAL_US, self._step_us))
