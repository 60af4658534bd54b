"""The paper's Algorithm 1 against the vehicle's clock, for a manoeuvre and for a route.

Each step is solved ahead of its sample, on a predicted state, in a thread of its own. Meanwhile
this thread keeps reading telemetry, guarding and streaming setpoints.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from firmware_bridge.connection import ROUNDING_S, Connection
from firmware_bridge.setpoints import Setpoint
from onboard.controller import Controller
from onboard.decision import Decision
from onboard.flight.blame import Outages
from onboard.flight.deadline import Decider
from onboard.flight.estimator import SAME_TIME_S
from onboard.flight.timing import Timing
from onboard.flight_log.recorder import Recorder, Step
from uaro.arrays import Array
from uaro.modelling.model import Model

TIMER_SLACK_S = 0.005  # An input sent at its sample cannot leave sooner than our timer fires.


class Cadence(ABC):
    """`scheduled` says that the vehicle applies a setpoint at the time that it carries."""

    def __init__(
        self,
        connection: Connection,
        model: Model,
        controller: Controller,
        recorder: Recorder,
        timing: Timing,
        *,
        scheduled: bool,
    ) -> None:
        self.void: str | None = None
        self.outages = Outages(connection)
        self.decided = self.sampled = self.proved_steps = self.missed_deadlines = 0
        self._connection = connection
        self._model = model
        self._decider = Decider(controller)
        self._recorder = recorder
        self._timing = timing
        self._scheduled = scheduled

    @property
    def _controller(self) -> Controller:
        return self._decider.controller

    @property
    def complete(self) -> bool:
        return self.sampled > self._model.horizon

    @property
    def end_s(self) -> float:
        """The last sample that was reached, on the vehicle's clock."""
        return self._sample_s(max(self.sampled - 1, 0))

    @abstractmethod
    def _predict(self, k: int) -> Array:
        """The state at sample k."""

    @abstractmethod
    def _setpoints(self, k: int, state: Array, decision: Decision) -> Callable[[], Setpoint]:
        """Those of step k. It calls `_wait_to_send` before they change."""

    @abstractmethod
    def _hold(self) -> Callable[[], Setpoint]:
        """The setpoints after the last step."""

    @abstractmethod
    def _record(self, step: Step, decision: Decision) -> None: ...

    @abstractmethod
    def _measure(self, k: int) -> None:
        """Take the state at sample k, which has now been reported."""

    @abstractmethod
    def _observe(self) -> None:
        """Work that can wait for a moment with nothing else to do."""

    def _fly(self, start_s: float, progress: Callable[[str], None]) -> None:
        connection, clock, steps = self._connection, self._connection.clock, self._model.horizon
        self._start_s = start_s
        for k in range(steps):
            progress(f"step {k + 1} of {steps}")
            sample_s = self._sample_s(k)
            if k:
                self._wait_for(sample_s - self._timing.lead_s(clock.latency_s), self._observe)
            state, decision, deadline_s = self._solve(k)
            connection.stream(self._setpoints(k, state, decision))
            delay_s = max(round(connection.now_s() + clock.latency_s - sample_s, 6), 0.0)
            self.missed_deadlines += delay_s > (0.0 if self._scheduled else TIMER_SLACK_S)
            self.decided, self.proved_steps = k + 1, self.proved_steps + decision.proved
            step = Step(
                *(k, sample_s, state, decision.input, decision.bound, decision.source),
                solve_s=decision.solve_s,
                deadline_s=deadline_s,
                delay_s=delay_s,
                disturbance=decision.disturbance,
                void=self.void,
            )
            self._record(step, decision)
        if not self._scheduled:
            self._wait_for(self._sample_s(steps) - clock.latency_s, self._observe)
            connection.stream(self._hold())
        while not self.complete:
            self._pump(1.0)
        self._observe()

    def _sample_s(self, k: int) -> float:
        return self._start_s + k * self._timing.step_s

    def _wait_to_send(self, k: int) -> None:
        if not self._scheduled:
            self._wait_for(self._sample_s(k) - self._connection.clock.latency_s)

    def _wait_for(self, time_s: float, meanwhile: Callable[[], None] = lambda: None) -> None:
        while (left_s := time_s - self._connection.now_s()) > ROUNDING_S:
            self._pump(left_s)
            meanwhile()

    def _pump(self, at_most_s: float) -> None:
        self._connection.pump(at_most_s)
        self.outages.look(self._connection.now_s() - self._start_s)
        time_s = self._connection.telemetry.state_time_s
        # A sample is read once its own input has gone out, or at the end.
        due = self.decided + (self.decided == self._model.horizon)
        while (k := self.sampled) < due and time_s >= self._sample_s(k) - SAME_TIME_S:
            self._measure(k)
            self.sampled += 1

    def _solve(self, k: int) -> tuple[Array, Decision, float]:
        """The state given to the controller, its decision, and the time that it was allowed."""
        connection, timing = self._connection, self._timing
        lockstep = connection.pace.lockstep  # There the vehicle's time waits for the solver.
        # A solve that starts late gets less time, down to none, and half of the margin stays.
        spare_s = self._sample_s(k) - connection.now_s() - connection.clock.latency_s
        due_s = time.monotonic() + (
            timing.deadline_s if lockstep else spare_s - timing.margin_s / 2
        )
        state, serve = self._predict(k), None if lockstep else self._pump
        return state, *self._decider.decide(state, timing.deadline_s, due_s, serve)
