"""Flying the plan's steps: the paper's Algorithm 1 against the vehicle's clock.

Each step is solved ahead of its sample, on a predicted state, in a thread of its own. Meanwhile
this thread keeps reading telemetry, guarding and streaming setpoints.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_bridge.connection import ROUNDING_S, Connection
from firmware_bridge.estimate import Accuracy
from firmware_bridge.frames import GRAVITY_M_S2, Thrust
from onboard.controller import Controller
from onboard.decision import Decision
from onboard.flight.blame import Outages
from onboard.flight.deadline import Decider
from onboard.flight.estimator import RIGHT, SAME_TIME_S
from onboard.flight.outcome import Aborted
from onboard.flight.start import Start
from onboard.flight.steering import Steering
from onboard.flight.timing import Timing
from onboard.flight_log.recorder import Recorder, Step
from uaro.arrays import Array
from uaro.modelling.model import Model

TIMER_SLACK_S = 0.005  # An input sent at its sample cannot leave sooner than our timer fires.
NUDGE_RAD = 0.01


class Manoeuvre:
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
        assert model.vehicle is not None
        self.steps: list[Step] = []
        self.measured: list[Array] = []  # the states at the samples
        self.inputs: list[Array] = []
        self.void: str | None = None
        self.final_height_m: float | None = None
        self.accuracies: list[Accuracy | None] = []  # what the autopilot reported at the samples
        self._rights_m: list[float] = []
        self.outages = Outages(connection)
        self._connection = connection
        self._model = model
        self._vehicle = model.vehicle
        self._decider = Decider(controller)
        self._recorder = recorder
        self._timing = timing
        self._scheduled = scheduled
        self._observed = self.proved_steps = 0

    @property
    def _controller(self) -> Controller:
        return self._decider.controller

    @property
    def complete(self) -> bool:
        return len(self.measured) > self._model.horizon

    @property
    def largest_sideways_m(self) -> float | None:
        return max((abs(right - self._rights_m[0]) for right in self._rights_m), default=None)

    @property
    def evidence(self) -> list[Array]:
        """The states that the verdict is about. Noise is an assumption about those that the
        controller was given."""
        given = [np.asarray(step.state) for step in self.steps] if self._model.uncertain else []
        return given + self.measured[len(given) :]

    @property
    def missed_deadlines(self) -> int:
        slack_s = 0.0 if self._scheduled else TIMER_SLACK_S
        return sum(step.delay_s > slack_s for step in self.steps)

    def fly(self, start: Start, steering: Steering, progress: Callable[[str], None]) -> None:
        connection, clock = self._connection, self._connection.clock
        self._start, self._estimator = start, start.estimator
        self._logged_s = start.time_s - SAME_TIME_S
        for k in range(self._model.horizon):
            progress(f"step {k + 1} of {self._model.horizon}")
            sample_s = self._sample_s(k)
            if k:
                self._wait_for(sample_s - self._timing.lead_s(clock.latency_s), self._observe)
            state, decision, deadline_s = self._solve(k)
            inputs = self._signals(decision.input)
            self._carry_thrust(k, state, inputs)
            self._carry_trim(k, state, inputs)
            if not self._scheduled:
                self._wait_for(sample_s - clock.latency_s)
            if not k:
                steering.hold_in(self._estimator.plane)
            steering.command(inputs, sample_s, self._estimator.trim)
            connection.stream(steering.setpoint)
            self._record(k, state, decision, deadline_s)
        end_s = self._sample_s(self._model.horizon)
        if not self._scheduled:
            self._wait_for(end_s - clock.latency_s, self._observe)
            steering.hold_in(self._estimator.plane)
            connection.stream(steering.setpoint)
        while not self.complete:
            self._pump(1.0)
        self._observe()

    @property
    def end_s(self) -> float:
        """The last sample that was reached, on the vehicle's clock."""
        return self._sample_s(max(len(self.measured) - 1, 0))

    def _sample_s(self, k: int) -> float:
        return self._start.time_s + k * self._timing.step_s

    def _wait_for(self, time_s: float, meanwhile: Callable[[], None] = lambda: None) -> None:
        while (left_s := time_s - self._connection.now_s()) > ROUNDING_S:
            self._pump(left_s)
            meanwhile()

    def _pump(self, at_most_s: float) -> None:
        self._connection.pump(at_most_s)
        self.outages.look(self._connection.now_s() - self._start.time_s)
        time_s = self._connection.telemetry.state_time_s
        # A sample is read once its own input has gone out, or at the end.
        due = len(self.steps) + (len(self.steps) == self._model.horizon)
        while (k := len(self.measured)) < due and time_s >= self._sample_s(k) - SAME_TIME_S:
            self._measure(k)
        if self.steps and self._logged_s < time_s <= self._sample_s(self._model.horizon):
            self._logged_s = time_s
            self._recorder.sample(time_s, self._estimator.state(time_s))
            self._rights_m.append(self._estimator.along(RIGHT, time_s)[0])

    def _measure(self, k: int) -> None:
        sample_s = self._sample_s(k)
        waited = self._scheduled and k == 0  # at the start, frozen even if that is in motion
        state = self._start.state if waited else self._estimator.state(sample_s)
        self.measured.append(state)
        self._rights_m.append(self._estimator.along(RIGHT, sample_s)[0])
        self.accuracies.append(self._connection.telemetry.accuracy)
        if k < self._model.horizon:
            self._amend(k, measured=state)
        else:
            self.final_height_m = self._estimator.signals(sample_s)["height"]
            self._recorder.end(sample_s, state)

    def _observe(self) -> None:
        """Judge the samples measured so far. A prediction would blame its error on the wind."""
        if self._model.uncertain:
            return  # The plan's noise covers the prediction, so the controller's own void counts.
        monitor = self._controller.monitor
        while (k := self._observed) < len(self.measured):
            self._observed += 1
            history = monitor.history(np.array(self.measured[: k + 1]), np.array(self.inputs[:k]))
            seen = monitor.observe(k, history)
            self._declare_void(k, seen.fault)
            if 0 < k < len(self.steps):
                self._amend(k, disturbance=seen.disturbance)

    def _declare_void(self, k: int, cause: str | None) -> None:
        if cause and not self.void:
            self.void = cause = self.outages.blamed(cause)
            self._recorder.event(self._sample_s(k), "void", cause)
            for later in range(k, len(self.steps)):
                self._amend(later, void=cause)

    def _amend(self, k: int, **changes: Any) -> None:
        self.steps[k] = dataclasses.replace(self.steps[k], **changes)
        self._recorder.step(self.steps[k])

    def _predict(self, k: int) -> Array:
        """The state at sample k."""
        if not k:
            return self._start.state
        time_s = min(self._connection.telemetry.state_time_s, self._sample_s(k))
        elapsed_s = min(time_s - self._sample_s(k - 1), self._timing.step_s)
        if elapsed_s <= 0 or len(self.measured) < k:
            return self._controller.predict(self.steps[-1].state, 0.0)
        now, since = self._estimator.state(time_s), self.measured[k - 1]
        return self._controller.predict(now, elapsed_s, since=since)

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

    def _signals(self, u: Array) -> dict[str, float]:
        if not np.isfinite(u).all():
            raise Aborted("the controller gave an input that is not a number.")
        pairs = zip(self._vehicle.inputs, u, strict=True)
        return {signal.name: signal.to_vehicle(float(value)) for signal, value in pairs}

    def _carry_thrust(self, k: int, state: Array, inputs: dict[str, float]) -> None:
        for index, signal in enumerate(self._vehicle.states):
            if signal.name == "specific_thrust":
                reached = signal.to_vehicle(float(self._controller.predict(state, 0.0)[index]))
                commanded = inputs.get(signal.name, reached)
                span_s = self._sample_s(k), self._sample_s(k + 1)
                self._estimator.thrust.add_step(*span_s, commanded, reached)

    def _carry_trim(self, k: int, state: Array, inputs: dict[str, float]) -> None:
        """The trim's lean changes with the thrust, and follows as slowly as the model's angles."""
        estimator, span_s = self._estimator, (self._sample_s(k), self._sample_s(k + 1))
        if not estimator.trim.size:
            return
        tilt, roll = inputs.get("tilt", 0.0), inputs.get("roll", 0.0)
        level = GRAVITY_M_S2 / (math.cos(tilt) * math.cos(roll))
        wanted = estimator.trim.lean(Thrust(tilt, roll, inputs.get("specific_thrust", level)))
        reached = self._controller.predict(state, 0.0)
        for name, lean in estimator.leans.items():
            if (index := self._vehicle.state_index(name)) is None:
                continue
            nudge = NUDGE_RAD * self._vehicle.states[index].scale
            nudged = self._controller.predict(state + nudge * np.eye(len(state))[index], 0.0)
            left = float(nudged[index] - reached[index]) / nudge
            gap = lean.at(span_s[0]) - wanted[name]
            lean.add_step(*span_s, wanted[name], wanted[name] + left * gap)

    def _record(self, k: int, state: Array, decision: Decision, deadline_s: float) -> None:
        sample_s = self._sample_s(k)
        arrival_s = self._connection.now_s() + self._connection.clock.latency_s
        step = Step(
            index=k,
            time_s=sample_s,
            state=state,
            input=decision.input,
            bound=decision.bound,
            source=decision.source,
            solve_s=decision.solve_s,
            deadline_s=deadline_s,
            delay_s=max(round(arrival_s - sample_s, 6), 0.0),
            disturbance=decision.disturbance,
            void=self.void,
        )
        self.steps.append(step)
        self.inputs.append(decision.input)
        self.proved_steps += decision.proved
        self._recorder.step(step)
        # The noise of an uncertain plan covers the error of a predicted state.
        promise, covered = self._controller.promise, self._model.uncertain
        self._declare_void(k, decision.void if covered else promise.fault_on_predictions(k))
