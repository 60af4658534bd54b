"""Flying a manoeuvre's steps, in the plane that was laid through its start."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_bridge.connection import Connection
from firmware_bridge.estimate import Accuracy
from firmware_bridge.frames import GRAVITY_M_S2, Thrust
from firmware_bridge.setpoints import Setpoint
from onboard.controller import Controller
from onboard.decision import Decision
from onboard.flight.cadence import Cadence
from onboard.flight.estimator import RIGHT, SAME_TIME_S
from onboard.flight.outcome import Aborted
from onboard.flight.start import Start
from onboard.flight.steering import Steering
from onboard.flight.timing import Timing
from onboard.flight_log.recorder import Recorder, Step
from uaro.arrays import Array
from uaro.modelling.model import Model

NUDGE_RAD = 0.01


class Manoeuvre(Cadence):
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
        super().__init__(connection, model, controller, recorder, timing, scheduled=scheduled)
        assert model.vehicle is not None
        self.steps: list[Step] = []
        self.measured: list[Array] = []  # the states at the samples
        self.inputs: list[Array] = []
        self.final_height_m: float | None = None
        self.accuracies: list[Accuracy | None] = []  # what the autopilot reported at the samples
        self._rights_m: list[float] = []
        self._vehicle = model.vehicle
        self._observed = 0

    @property
    def largest_sideways_m(self) -> float | None:
        return max((abs(right - self._rights_m[0]) for right in self._rights_m), default=None)

    @property
    def evidence(self) -> list[Array]:
        """The states that the verdict is about. Noise is an assumption about those that the
        controller was given."""
        given = [np.asarray(step.state) for step in self.steps] if self._model.uncertain else []
        return given + self.measured[len(given) :]

    def fly(self, start: Start, steering: Steering, progress: Callable[[str], None]) -> None:
        self._start, self._estimator, self._steering = start, start.estimator, steering
        self._logged_s = start.time_s - SAME_TIME_S
        self._fly(start.time_s, progress)

    def _setpoints(self, k: int, state: Array, decision: Decision) -> Callable[[], Setpoint]:
        inputs = self._signals(decision.input)
        self._carry_thrust(k, state, inputs)
        self._carry_trim(k, state, inputs)
        self._wait_to_send(k)
        if not k:
            self._steering.hold_in(self._estimator.plane)
        self._steering.command(inputs, self._sample_s(k), self._estimator.trim)
        return self._steering.setpoint

    def _hold(self) -> Callable[[], Setpoint]:
        self._steering.hold_in(self._estimator.plane)
        return self._steering.setpoint

    def _pump(self, at_most_s: float) -> None:
        super()._pump(at_most_s)
        time_s = self._connection.telemetry.state_time_s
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

    def _record(self, step: Step, decision: Decision) -> None:
        k = step.index
        self.steps.append(step)
        self.inputs.append(decision.input)
        self._recorder.step(step)
        # The noise of an uncertain plan covers the error of a predicted state.
        promise, covered = self._controller.promise, self._model.uncertain
        self._declare_void(k, decision.void if covered else promise.fault_on_predictions(k))
