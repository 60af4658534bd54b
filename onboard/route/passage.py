"""Flying a route's steps. Its memory is taken before the first, and does not grow."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.frames import Position
from firmware_bridge.setpoints import Setpoint
from onboard.decision import Decision
from onboard.flight.cadence import Cadence
from onboard.flight.steering import Steering
from onboard.flight_log.recorder import Step
from onboard.route.actions import Actions
from onboard.route.anchor import Anchor
from onboard.route.approach import Heading
from onboard.route.controller import RouteController
from onboard.route.trust import Trust
from uaro.arrays import Array
from uaro.rounding import told_apart

_KEPT = np.dtype(
    [(name, float) for name in ("time_s", "solve_s", "deadline_s", "delay_s")]
    + [(name, float, 6) for name in ("state", "measured")]
    + [("input", float, 3), ("source", "U8"), ("void", bool)]
)


@dataclass(frozen=True)
class Crew:
    anchor: Anchor
    steering: Steering
    heading: Heading
    actions: Actions
    trust: Trust


@dataclass(frozen=True)
class MovingFence:
    """A cylinder about the planned place of the moment."""

    passage: "Passage"
    anchor: Anchor
    limits_m: tuple[float, float, float]  # its radius, and how far above and below

    def breach(self, centre: Position, position: Position) -> str | None:
        north, east, up = self.anchor.place(position) - self.passage.planned_place(position.time_s)
        sides = (math.hypot(north, east), "from"), (up, "above"), (-up, "below")
        for (distance_m, where), limit_m in zip(sides, self.limits_m, strict=True):
            if distance_m > limit_m:
                distance, limit = told_apart(distance_m, limit_m, 2)
                return f"{distance} m {where} its planned place, and the limit is {limit} m"
        return None


class Passage(Cadence):
    @property
    def controller(self) -> RouteController:
        assert isinstance(self._controller, RouteController)
        return self._controller

    @property
    def places(self) -> Array:
        """As measured, at the samples so far."""
        return np.asarray(self._kept["measured"][: self.sampled, :3])

    def prepare(self) -> None:
        self._kept = np.full(self._model.horizon + 1, 0, _KEPT)
        self._kept["measured"] = np.nan
        self._unlogged: list[Step] = []
        self._start_s = math.inf

    def planned_place(self, time_s: float) -> Array:
        steps = np.clip((time_s - self._start_s) / self._timing.step_s, 0, self._model.horizon)
        return np.asarray(self.controller.tube.places[round(steps)])

    def fly(
        self, start_s: float, state: Array, crew: Crew, progress: Callable[[str], None]
    ) -> None:
        self._first, self._crew = state, crew
        try:
            self._fly(start_s, progress)
        finally:
            for step in self._unlogged:
                self._recorder.step(step)

    def steps(self) -> tuple[Step, ...]:
        plain = [name for name in _KEPT.names or () if name not in ("source", "void")]
        return tuple(
            Step(
                index=k,
                bound=self.controller.plan.bound,
                source=str(row["source"]),
                void=self.void if row["void"] else None,
                **{name: row[name] if row[name].ndim else float(row[name]) for name in plain},
            )
            for k, row in enumerate(self._kept[: self.decided])
        )

    def _predict(self, k: int) -> Array:
        crew, controller = self._crew, self.controller
        crew.anchor.follow()
        stale = "the vehicle's place on the globe stopped coming" * crew.anchor.is_stale
        if doubt := crew.trust.fault() or stale:
            controller.distrust_position(doubt)
        if not k:
            return self._first
        time_s = min(self._connection.telemetry.state_time_s, self._sample_s(k))
        elapsed_s = time_s - self._sample_s(k - 1)
        state = crew.anchor.state(time_s)
        state[:3] += state[3:] * max(-elapsed_s, 0.0)  # Telemetry older than the last sample.
        return controller.predict(state, elapsed_s)

    def _setpoints(self, k: int, state: Array, decision: Decision) -> Callable[[], Setpoint]:
        crew = self._crew
        self._wait_to_send(k)
        crew.steering.push(decision.input.tolist(), crew.heading.turn(k), self._sample_s(k))
        return crew.steering.setpoint

    def _hold(self) -> Callable[[], Setpoint]:
        steering = self._crew.steering
        north, east, _ = self.controller.wind.tolist()
        steering.wind = north, east, 0.0
        steering.hold_here()
        return steering.setpoint

    def _record(self, step: Step, decision: Decision) -> None:
        self._note_void(step.index, decision.void)
        step = dataclasses.replace(step, void=self.void)
        self._unlogged.append(step)
        row = self._kept[step.index]
        for name in ("time_s", "solve_s", "deadline_s", "delay_s", "state", "input", "source"):
            row[name] = getattr(step, name)
        row["void"] = self.void is not None

    def _measure(self, k: int) -> None:
        sample_s, waited = self._sample_s(k), self._scheduled and k == 0
        self._kept["measured"][k] = state = (
            self._first if waited else self._crew.anchor.state(sample_s)
        )
        self._recorder.sample(sample_s, state)
        self._crew.actions.tend(k)
        if k < self._model.horizon:
            self._recorder.step(dataclasses.replace(self._unlogged.pop(0), measured=state))
        else:
            self._recorder.end(sample_s, state)
            self._note_void(k, self.controller.finish(state))

    def _note_void(self, k: int, cause: str | None) -> None:
        if cause and not self.void:
            self.void = self.outages.blamed(cause)
            self._recorder.event(self._sample_s(k), "void", self.void)

    def _observe(self) -> None:
        """The controller's own monitor has seen each step."""
