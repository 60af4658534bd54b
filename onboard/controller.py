"""The paper's Algorithm 1: measure, re-solve what is left, apply the first input."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from onboard.decision import Audit, Decision
from onboard.monitoring.hindsight import judge
from onboard.monitoring.inference import Step
from onboard.monitoring.monitor import Monitor, Observation
from onboard.monitoring.promise import Promise
from onboard.proving import Examiner
from onboard.solver.binding import Request, Solution, Solver, Status
from onboard.tree_growth import grown
from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import solved_steps
from uaro.plan import Plan, check_unchanged

log = logging.getLogger(__name__)

DEADLINE_SHARE = 0.8  # of a step, by default
DEFAULT_DEADLINE_S = 10.0  # for a problem with no step time
LEAST_SHARE = 0.05  # of a step: less shows too little of its disturbance
HANDOVER_S = 5e-4  # kept back from the solver, to check its answer and return


class Controller:
    """Turns each measured state into an input and a bound.

    `step` returns within `deadline_s`: by default 80 % of the problem's step. With `math.inf`
    the same states always give the same inputs. `solver=False` flies the plan's policy alone.
    `proved=True` needs a proved plan, and adopts a new policy only if that is proved in time too.
    So does any controller of a plan whose search the prover refuted.
    `libraries` names a folder of prebuilt solvers, instead of the cache. `progress` is given a
    line of text for each part of a first compile.

    A copy, or a pickle, goes on from the same point of the flight, on its own.
    """

    def __new__(cls, plan: Plan | None = None, *_: Any, **__: Any) -> "Controller":
        if cls is Controller and isinstance(plan, Plan) and plan.route is not None:
            from onboard.route.controller import RouteController

            return object.__new__(RouteController)
        return object.__new__(cls)

    def __init__(
        self,
        plan: Plan,
        *,
        deadline_s: float | None = None,
        solver: bool = True,
        proved: bool = False,
        libraries: Path | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        if not isinstance(plan, Plan):
            raise BadInput("Controller needs a uaro.Plan. Load one with uaro.Plan.load(path).")
        self._plan_proved, self.only_proved = plan.proved, proved
        if proved and not self._plan_proved:
            check_unchanged(plan)
            raise BadInput("this plan is not proved. Make it with `uaro plan --prove`.")
        self.plan, self._model, self._solving = plan, plan.model, solver
        self._ny = plan.model.ny
        self._deadline_s = checked_deadline(deadline_s, _default_deadline_s(plan.model))
        if deadline_s is None and solver and (warning := plan.model.doubt_about_step):
            log.warning("%s", warning)
        self._libraries = None if libraries is None else Path(libraries).absolute()
        self._load(progress)
        self.reset()

    def _load(self, progress: Callable[[str], None] | None = None) -> None:
        self._solver = Solver(self.plan, self._libraries, progress or log.info)
        self.monitor = Monitor(self.plan, self._solver)
        proving = self._solving and (self.only_proved or self.plan.search_refuted)
        self._examiner = Examiner(self.plan) if proving else None

    def __getstate__(self) -> dict[str, Any]:
        loaded = "_solver", "monitor", "_examiner", "_path", "_xs", "_us", "_ws"
        state = {name: value for name, value in vars(self).items() if name not in loaded}
        return state | {"_history": self._history.copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_history()
        self._load()

    def reset(self) -> None:
        """Forget the flight, and start again at step 0."""
        self._k = 0
        self._history = self._solver.typical.flat()[0]
        self._view_history()
        self._policy = self.plan.policy  # the one in hand, for the steps that remain
        self._scenarios = self._solver.first_scenarios
        self.promise = Promise.of(self.plan)
        self._proved = self._plan_proved  # from a state that led here, with the bound
        self._blind = False  # a past disturbance that the outputs read is unknown
        self._void: str | None = None
        self._seen: Observation | None = None

    def step(
        self,
        x: npt.ArrayLike,
        w: npt.ArrayLike | None = None,
        *,
        deadline_s: float | None = None,
        applied: npt.ArrayLike | None = None,
    ) -> Decision:
        """The decision at state `x`. `w` is the last step's disturbance, if it was measured, and
        `applied` the last step's input, if it was not the one decided. Under a plan with noise,
        bias, constants or `measured`, `x` is the measurement, and `w` is not used."""
        began = time.perf_counter()
        model, k = self._model, self._k
        if k >= model.horizon:
            raise BadInput(f"all {model.horizon} steps are flown. Call reset() for a new flight.")
        y = self._measurement(x)
        measured = None if w is None or k == 0 else finite_vector(w, "w", model.nw)
        deadline_s = checked_deadline(deadline_s, self._deadline_s)
        if applied is not None and k:
            flown = finite_vector(applied, "applied", model.nu)
            if not np.allclose(flown, self._us[k - 1], 1e-9, 1e-9):
                self._distrust(f"the input of step {k - 1} was not the one decided")
            self._us[k - 1] = flown
        with np.errstate(all="ignore"):
            state = self.monitor.observer.take_in(self._path, k, y)
            seen = self._take_in(state, measured)
            source = self._decide(deadline_s - (time.perf_counter() - began) - HANDOVER_S)
            u = self._policy.unclipped_input(0, state, np.ones(1))
        if not np.isfinite(u).all():
            u = np.nan_to_num(u)
        self._us[k] = model.inputs.project(u)
        self._k += 1
        return Decision(
            input=self._us[k].copy(),
            bound=self.promise.bound,
            source=source,
            step=k,
            disturbance=seen.disturbance if k else None,
            residual=seen.residual if k else None,
            solve_s=time.perf_counter() - began,
            void=self._void,
            proved=self._proved and self._void is None,
        )

    def fallen_back(self, x: npt.ArrayLike) -> tuple["Controller", Decision]:
        """A twin that has taken the step at `x` with no time to solve, and its decision.

        This controller is left as it was. The twin can stand in if `step` is then late.
        """
        twin = object.__new__(type(self))
        # Unlike a copy it shares the solver, which takes longer to load than a step may.
        vars(twin).update(vars(self), _history=self._history.copy())
        twin._view_history()
        return twin, Controller.step(twin, x, deadline_s=0.0)

    def _measurement(self, given: npt.ArrayLike, name: str = "the state") -> Array:
        whole = self._ny == self._model.nx or name != "the state"
        return finite_vector(given, name if whole else "the measurement", self._ny)

    def _take_in(self, state: Array, w: Array | None) -> Observation:
        k, model, policy = self._k, self._model, self._policy
        seen = self.monitor.observe(k, self._history, self._seen, w=w, thorough=self._void is None)
        if k:
            self._ws[k - 1] = nearest = seen.disturbance
            if policy.depth:
                nearest = model.disturbances.project(nearest)
                if seen.ambiguous and policy.branchings[0].reading[:, -model.nw :].any():
                    hidden = f"the states do not reveal the disturbance of step {k - 1}: pass w"
                    self._declare_void(hidden)
            policy = policy.advanced(state, self._xs[k - 1], self._us[k - 1], nearest)
            self._policy = grown(model, self.plan.policy, policy)
        if seen.doubt is not None:
            self._distrust(seen.doubt)
        self._seen, self._blind = seen, self._blind or seen.ambiguous
        self._declare_void(seen.fault)
        return seen

    def _distrust(self, cause: str) -> None:
        self.promise, self._proved = self.promise.doubted(self._k, cause), False

    def _decide(self, deadline_s: float) -> Literal["solver", "fallback"]:
        if not self._solving or deadline_s <= 0 or (self._blind and self._void is None):
            return "fallback"
        policy, promise = self._policy, self.promise
        if self._k == 0 and promise.trusted and not self._model.start.wide.any():
            return "solver"  # the plan is this step's solution
        if self._model.horizon - self._k > solved_steps(self._model):
            return "fallback"
        # Once the guarantee is void there is nothing to prove, and the solver is free to recover.
        examiner = self._examiner if self._void is None else None
        if examiner and not examiner.can_pass:
            return "fallback"
        due_s = time.perf_counter() + deadline_s
        request = Request(
            *(self._k, policy.depth, promise.trusted, promise.bound),
            *(self._history.copy(), np.concatenate(policy.nodes), self._scenarios),
        )
        # Half of the time is kept for a proof that must follow.
        solution = self._solver.solve(request, deadline_s / 2 if examiner else deadline_s)
        if solution is None or not _is_sound(solution, request):
            return "fallback"
        self._policy, self._scenarios = policy.with_nodes(solution.nodes), solution.scenarios
        self.promise, fault = promise.after(self._k, solution)
        self._declare_void(fault)
        bound = self.promise.bound
        changed = solution.status == Status.ADOPTED or bound != promise.bound
        if examiner is None or self._void is not None:
            self._proved &= not changed
        elif changed or not self._proved:
            if examiner.passes(self._policy, bound, self._history, due_s - time.perf_counter()):
                self._proved = True
            else:
                self._policy, self.promise = policy, self.promise.taken_back(promise)
        return "fallback" if solution.status == Status.UNSOLVED else "solver"

    def explained(self, effect: str) -> str:
        """`effect`, with the last thing in this flight that the bound did not cover."""
        return self.promise.explained(effect)

    def _declare_void(self, cause: str | None) -> None:
        self._void = self._void or cause

    def predict(
        self, x: npt.ArrayLike, elapsed_s: float, *, since: npt.ArrayLike | None = None
    ) -> Array:
        """The state at the next sample, from `x` measured `elapsed_s` after the last one.

        The disturbance seen so far in this step is taken to last until its end. `since` is the
        state measured at the last sample, where `step` was given a prediction of it.
        """
        model, respond, k = self._model, self.monitor.inference.respond, self._k - 1
        y = self._measurement(x)
        if k < 0 or model.step_s is None or not math.isfinite(elapsed_s):
            raise BadInput("predict needs a problem with step_s, a step under way and a time.")
        measured, now, last = model.measured, self._xs[k].copy(), self._xs[k].copy()
        if since is not None:
            last[measured] = self._measurement(since, "since")
        u, share = self._us[k], max(0.0, elapsed_s / model.step_s)
        w = model.disturbances.centre
        with np.errstate(all="ignore"):
            if len(measured) < model.nx:
                now = self._part_of_step(last, share)
            now[measured] = y
            if model.ode is not None:
                if share > LEAST_SHARE:
                    w = self.monitor.disturbance_so_far(Step(k, last, u, now, share * model.step_s))
                ahead = respond(Step(k, now, u, now, (1 - share) * model.step_s), w[None])[0]
            else:
                # With no equation for a part of a step, the state is taken to move evenly.
                step = Step(k, last, u, last + (now - last) / share if share > LEAST_SHARE else now)
                if share > LEAST_SHARE:
                    w = self.monitor.disturbance_so_far(step)
                ahead = now + (1 - share) * (respond(step, w[None])[0] - last)
        return ahead[measured] if np.isfinite(ahead).all() else y.copy()

    def _part_of_step(self, last: Array, share: float) -> Array:
        """Where the state is after that share of the step under way, if nothing disturbs it."""
        model, k = self._model, self._k - 1
        calm, step = model.disturbances.centre[None], Step(k, last, self._us[k], last)
        if model.ode is None or model.step_s is None:
            return np.asarray(last + share * (self.monitor.inference.respond(step, calm)[0] - last))
        part = dataclasses.replace(step, seconds=share * model.step_s)
        return np.asarray(self.monitor.inference.respond(part, calm)[0])

    def start_excess(self, x: npt.ArrayLike) -> str | None:
        """Why `x` is too far from the plan's start, or None if it is near enough."""
        return self.monitor.start(self._measurement(x)).fault

    def audit(self, states: npt.ArrayLike, inputs: npt.ArrayLike) -> Audit:
        """Judge a whole flight: N+1 measured states and N inputs."""
        model, parts = self._model, []
        shapes = (model.horizon + 1, model.ny), (model.horizon, model.nu)
        for name, shape, given in zip(("states", "inputs"), shapes, (states, inputs), strict=True):
            values = finite_array(given, name)
            if values.size != math.prod(shape):
                raise BadInput(f"{name} must have the shape {shape}, not {values.shape}.")
            parts.append(values.reshape(shape))
        with np.errstate(all="ignore"):
            return judge(self.plan, self._solver, self.monitor, *parts)

    def _view_history(self) -> None:
        model = self._model
        path = self._path = Paths.from_flat(model.lifted, self._history[None])
        self._xs, self._us = path.xs[0, :, : model.nx], path.us[0]
        self._ws = path.ws[0, :, : model.nw]


def _default_deadline_s(model: Model) -> float:
    return DEFAULT_DEADLINE_S if model.step_s is None else DEADLINE_SHARE * model.step_s


def _is_sound(solution: Solution, request: Request) -> bool:
    """A solver's word is not enough: its numbers must be finite, and its policy a checked one."""
    numbers = solution.found, solution.bound, solution.nodes, solution.scenarios
    if math.isnan(solution.violation) or not all(np.isfinite(part).all() for part in numbers):
        return False
    return solution.status == Status.ADOPTED or np.array_equal(solution.nodes, request.nodes)


def checked_deadline(deadline_s: float | None, default_s: float) -> float:
    if deadline_s is None:
        return default_s
    if not isinstance(deadline_s, int | float) or math.isnan(deadline_s):
        raise BadInput(f"deadline_s must be a number of seconds, not {deadline_s!r}.")
    return float(deadline_s)
