"""The controller of a route. `onboard.Controller(plan)` gives one for a route's plan."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from onboard.controller import HANDOVER_S, Controller, checked_deadline
from onboard.decision import Audit, Decision
from onboard.route.account import Achieved, Stretch, with_fault
from onboard.route.law import Law
from onboard.route.leg_solver import STEPS, LegSolver
from onboard.route.monitor import Fault, RouteMonitor
from onboard.route.moves import CLOSING_STEPS, Moves, Outlook
from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.rounding import told_apart
from uaro.route.axis import P, S, V
from uaro.route.signals import MEASURED

log = logging.getLogger(__name__)

SETTLED_S = 1.2  # Until then the monitor takes the first hover's lean for a change of the wind.
LARGEST_VALUE = 1e9  # A measurement is cut to this, so that nothing overflows.


class RouteController(Controller):
    """`step` takes north, east and up, and their speeds. Its input is the thrust less gravity."""

    def _load(self, progress: Callable[[str], None] | None = None) -> None:
        assert self.plan.route is not None
        self.tube = self.plan.route
        self._law = Law(self.tube)
        self._moves = Moves(self.tube, self._law)
        self._legs = LegSolver(self.plan, self._libraries, progress or log.info)

    def __getstate__(self) -> dict[str, Any]:
        loaded = "tube", "_law", "_moves", "_legs"
        state = {name: value for name, value in vars(self).items() if name not in loaded}
        return state | {"_watch": self._watch.copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load()

    def reset(self, wind: npt.ArrayLike | None = None) -> None:
        """Start again, in a hover at the first waypoint. `wind` is the acceleration that the air
        gives that hover, north and east, in m/s²."""
        told = np.zeros(2) if wind is None else finite_array(wind, "wind").ravel()
        if len(told) not in (2, 3) or told[2:].any():
            raise BadInput("wind needs two numbers: its push north and east, in m/s².")
        self._k, self._wind, self._u = 0, np.r_[told[:2], 0.0], np.r_[-told[:2], 0.0]
        self._watch = RouteMonitor(self.tube)
        self._z = self._move = np.zeros((S, 3))
        self._held = np.zeros((0, 3))  # δu, from the present step on
        self._void = None
        self.stretches: tuple[Stretch, ...] = ()  # that had no guarantee
        if (size := math.hypot(*told)) > (most := self.tube.level.told_wind) + 1e-9:
            push, _ = told_apart(size, most, 2)
            self._fault(Fault(f"the wind pushes by {push} m/s², and the plan allows {most:g}"))

    def step(
        self,
        x: npt.ArrayLike,
        w: npt.ArrayLike | None = None,
        *,
        deadline_s: float | None = None,
        applied: npt.ArrayLike | None = None,
    ) -> Decision:
        """The decision at the measurement `x`. `w` is not used. `applied` is the last step's input,
        if it was not the one decided."""
        began, tube, law, k = time.perf_counter(), self.tube, self._law, self._k
        if k >= tube.steps:
            raise BadInput(f"all {tube.steps} steps are flown. Call reset() for a new flight.")
        y = self._measurement(x).clip(-LARGEST_VALUE, LARGEST_VALUE).reshape(2, 3)
        deadline_s = checked_deadline(deadline_s, self._deadline_s)
        if applied is not None and k:
            flown = finite_vector(applied, "applied", 3)
            if not np.allclose(flown, self._u, 1e-9, 1e-9):
                self._fault(Fault(f"the input of step {k - 1} was not the one decided", 1))
            self._u = flown
        self._fault(self._watch.take(k, y, self._u))
        z = law.corrected(law.advanced(self._z, self._u), y) if k else law.first(y, self._wind)
        self._y, self._z, planned = y, z, tube.states[k].copy()
        planned[:S] += self._move
        source = self._choose_move(planned, deadline_s - (time.perf_counter() - began) - HANDOVER_S)
        moved, self._held = self._held[0], self._held[1:]
        self._u = tube.limits.clipped(
            tube.inputs[k] + moved + (law.feedback * (z - planned)).sum(0)
        )
        self._move, self._k = law.advanced(self._move, moved), k + 1
        return Decision(
            input=self._u.copy(),
            bound=self.plan.bound,
            source=source,
            step=k,
            disturbance=np.r_[self._watch.push, np.zeros(3)] if k else None,
            residual=None,
            solve_s=time.perf_counter() - began,
            void=self._void,
            proved=self._plan_proved and self._void is None,
        )

    def _choose_move(self, planned: Array, deadline_s: float) -> Literal["solver", "fallback"]:
        moves, k, is_free = self._moves, self._k, self._void is not None
        steps = STEPS if is_free else moves.steps_left(k)
        if not len(self._held) and not is_free:
            self._move = np.zeros((S, 3))  # It was closed, but for rounding.
        self._held = np.concatenate([self._held, np.zeros((steps - len(self._held), 3))])
        if not self._solving or deadline_s <= 0:
            return "fallback"
        if steps <= CLOSING_STEPS:
            return "solver"  # The move in hand is the only one that ends the leg.
        error = np.vstack([self._y, self._thrust()]) - planned[:S]
        seen = Outlook(k, self._move, *self._law.forecast(error, self._z - planned, self.wind))
        question = moves.free(seen, self._held) if is_free else moves.within_proof(seen)
        if (answer := self._legs.solve(question, deadline_s)) is None:
            return "fallback"
        adopted = answer if is_free else moves.adopted(self._move, answer, self._held)
        self._held = self._held if adopted is None else adopted
        return "solver"

    def _thrust(self) -> Array:
        first = np.exp(-self._watch.flown_s / self._law.lags_s)
        return np.asarray(self._watch.thrust - first * self._wind)

    @property
    def wind(self) -> Array:
        """The air's push of late, north, east and up, in m/s²."""
        return self._watch.push if self._watch.flown_s > SETTLED_S else self._wind

    def distrust_position(self, cause: str) -> None:
        """The measurements may be further from the truth than the plan allows, from now on."""
        self._fault(Fault(cause, of_sensor=True))

    def _fault(self, fault: Fault | None) -> None:
        if fault is not None:
            k = self._k
            where = (
                f"at {k * self.tube.step_s:.1f} s, {self.tube.along_m[k]:.0f} m along the route,"
            )
            self._void = self._void or (f"{where} {fault.cause}" if k else fault.cause)
            self.stretches = with_fault(self.stretches, self.tube, k, fault)

    def fallen_back(self, x: npt.ArrayLike) -> tuple["RouteController", Decision]:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _watch=self._watch.copy())
        return twin, RouteController.step(twin, x, deadline_s=0.0)

    def finish(self, x: npt.ArrayLike) -> str | None:
        """Take the last sample, where no decision is left. It gives why the guarantee is void."""
        if self._k != self.tube.steps:
            raise BadInput(f"only {self._k} of the route's {self.tube.steps} steps are flown.")
        self._fault(self._watch.copy().take(self._k, self._measurement(x).reshape(2, 3), self._u))
        return self._void

    def _measurement(self, given: npt.ArrayLike, name: str = "the measurement") -> Array:
        return finite_vector(given, name, MEASURED)

    def explained(self, effect: str) -> str:
        return effect

    def predict(
        self, x: npt.ArrayLike, elapsed_s: float, *, since: npt.ArrayLike | None = None
    ) -> Array:
        """The measurement at the next sample, from `x` measured `elapsed_s` after the last one."""
        y, h, lags_s = self._measurement(x).reshape(2, 3), self.tube.step_s, self._law.lags_s
        if not self._k or not math.isfinite(elapsed_s):
            raise BadInput("predict needs a step under way and a time.")
        left_s = h - max(elapsed_s, 0.0)
        thrust = self._u + (self._thrust() - self._u) * np.exp((left_s / 2 - h) / lags_s)
        acceleration = thrust + self.wind - self._law.drag * y[V]
        place = y[P] + left_s * (y[V] + left_s / 2 * acceleration)
        return np.concatenate([place, y[V] + left_s * acceleration])

    def start_excess(self, x: npt.ArrayLike) -> str | None:
        fault = self._watch.start(self._measurement(x).reshape(2, 3))
        return fault.cause if fault else None

    def audit(self, states: npt.ArrayLike, inputs: npt.ArrayLike) -> Audit:
        """Judge N+1 measurements and N inputs. The cost is the largest deviation."""
        tube, parts = self.tube, []
        shapes = (tube.steps + 1, MEASURED), (tube.steps, 3)
        for name, shape, given in zip(("states", "inputs"), shapes, (states, inputs), strict=True):
            if (values := finite_array(given, name)).size != math.prod(shape):
                raise BadInput(f"{name} must have the shape {shape}, not {values.shape}.")
            parts.append(values.reshape(shape))
        ys, us = parts[0].reshape(-1, 2, 3), parts[1]
        watch, void, pushes = RouteMonitor(tube), None, np.zeros((tube.steps, MEASURED))
        for k, y in enumerate(ys):
            fault = watch.take(k, y, us[k - 1])
            if fault and not void:
                void = f"at {k * tube.step_s:.1f} s {fault.cause}"
            pushes[k - 1, :3] = watch.push
        if not void and not all(np.allclose(tube.limits.clipped(u), u) for u in us):
            void = "an input was outside the plan's limits"
        achieved = Achieved.of(tube, ys[:, P])
        violation_m = achieved.violation_m(tube)
        held = self._plan_proved and not (void or violation_m)
        return Audit(achieved.largest_deviation_m, violation_m, pushes, 0 * pushes, void, held)
