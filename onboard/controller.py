"""The paper's Algorithm 1: measure, re-solve what is left, apply the first input."""

import copy
import math
import time
from pathlib import Path
from typing import Literal

import numpy as np
import numpy.typing as npt

from onboard.decision import Audit, Decision
from onboard.description import typical_flight
from onboard.monitor import Monitor, Observation
from onboard.policy_in_hand import PolicyInHand
from onboard.solver import Request, Solution, Solver
from uaro.arrays import Array, finite_array, finite_vector
from uaro.errors import BadInput
from uaro.plan import Plan

GUARANTEE_TOLERANCE = 1e-3  # on the bound and on each constraint
ROUNDING = 2e-5
DEADLINE_SHARE = 0.8  # of a step, by default
DEFAULT_DEADLINE_S = 10.0  # for a problem with no step time
HANDOVER_S = 5e-4  # kept back from the solver, to check its answer and return


class Controller:
    """Turns each measured state into an input and a bound.

    `step` returns within `deadline_s`: by default 80 % of the problem's step. With `math.inf`
    the same states always give the same inputs. `solver=False` flies the plan's policy alone.
    `libraries` names a folder of prebuilt solvers, instead of the cache.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        deadline_s: float | None = None,
        solver: bool = True,
        libraries: Path | None = None,
    ) -> None:
        if not isinstance(plan, Plan):
            raise BadInput("Controller needs a uaro.Plan. Load one with uaro.Plan.load(path).")
        self.plan, self._model, self._solving = plan, plan.model, solver
        step_s = plan.model.step_s
        default_s = DEFAULT_DEADLINE_S if step_s is None else DEADLINE_SHARE * step_s
        self._deadline_s = _checked_deadline(deadline_s, default_s)
        self._solver = Solver(plan, libraries)
        self.monitor = Monitor(plan, self._solver)
        self._typical = typical_flight(plan)
        flat = [item.reshape(len(item), -1) for item in (plan.trajectories, plan.scenarios)]
        self._plan_seeds = np.hstack(flat)[:128]
        self.reset()

    def reset(self) -> None:
        """Forget the flight, and start again at step 0."""
        self._k = 0
        self._history = self._typical.copy()
        self._xs, self._us, self._ws = self._parts(self._history)
        self._policy = PolicyInHand.at_start(self.plan.policy)
        self._seeds = self._plan_seeds
        self._bound = self.plan.bound
        self._trusted = True  # the policy in hand was searched from a state that led here
        self._blind = False  # a past disturbance that the outputs read is unknown
        self._void: str | None = None

    def step(
        self,
        x: npt.ArrayLike,
        w: npt.ArrayLike | None = None,
        *,
        deadline_s: float | None = None,
        applied: npt.ArrayLike | None = None,
    ) -> Decision:
        """The decision at state `x`. `w` is the last step's disturbance, if it was measured, and
        `applied` the last step's input, if it was not the one decided."""
        began = time.perf_counter()
        model, k = self._model, self._k
        if k >= model.horizon:
            raise BadInput(f"all {model.horizon} steps are flown. Call reset() for a new flight.")
        state = finite_vector(x, "the state", model.nx)
        measured = None if w is None or k == 0 else finite_vector(w, "w", model.nw)
        deadline_s = _checked_deadline(deadline_s, self._deadline_s)
        if applied is not None and k:
            flown = finite_vector(applied, "applied", model.nu)
            self._trusted &= bool(np.allclose(flown, self._us[k - 1], 1e-9, 1e-9))
            self._us[k - 1] = flown
        with np.errstate(all="ignore"):
            seen = self._take_in(state, measured)
            source = self._decide(deadline_s - (time.perf_counter() - began) - HANDOVER_S)
            u = np.nan_to_num(self._policy.unclipped_input(state), nan=0.0)
        self._us[k] = model.inputs.project(u)
        self._k += 1
        return Decision(
            input=self._us[k].copy(),
            bound=self._bound,
            source=source,
            step=k,
            disturbance=seen.disturbance if k else None,
            residual=seen.residual if k else None,
            solve_s=time.perf_counter() - began,
            void=self._void,
        )

    def fallen_back(self, x: npt.ArrayLike) -> tuple["Controller", Decision]:
        """A twin that has taken the step at `x` with no time to solve, and its decision.

        This controller is left as it was. The twin can stand in if `step` is then late.
        """
        twin = copy.copy(self)
        twin._history = self._history.copy()
        twin._xs, twin._us, twin._ws = twin._parts(twin._history)
        return twin, Controller.step(twin, x, deadline_s=0.0)

    def _take_in(self, state: Array, w: Array | None) -> Observation:
        k = self._k
        self._xs[k] = state
        if k == 0:
            seen = self.monitor.start(state)
        else:
            x, u = self._xs[k - 1], self._us[k - 1]
            seen = self.monitor.observe(k - 1, x, u, state, w)
            self._ws[k - 1] = seen.disturbance
            nearest = self._model.disturbances.project(seen.disturbance)
            reads_w = self.plan.policy.branchings[k - 1].reading[:, -self._model.nw :].any()
            if seen.ambiguous and reads_w and self._policy.depth:
                self._declare_void(
                    f"the states do not reveal the disturbance of step {k - 1}: pass w"
                )
            self._policy = self._policy.advanced(state, x, u, nearest)
        self._trusted &= seen.exact
        self._blind |= seen.ambiguous
        self._declare_void(seen.fault)
        return seen

    def _decide(self, deadline_s: float) -> Literal["solver", "fallback"]:
        if not self._solving or deadline_s <= 0 or (self._blind and self._void is None):
            return "fallback"
        start = self._model.start
        if self._k == 0 and self._trusted and (start.lower == start.upper).all():
            return "solver"  # the plan is this step's solution
        policy = self._policy
        request = Request(
            self._k, policy.depth, self._trusted, self._history.copy(), policy.nodes, self._seeds
        )
        solution = self._solver.solve(request, deadline_s)
        if solution is None or not self._is_sound(solution):
            return "fallback"
        rose = solution.bound > self._bound
        if self._trusted and rose and solution.improved:
            return "solver"  # the policy in hand already secures the lower bound
        self._policy = policy.with_nodes(solution.nodes)
        self._seeds = solution.scenarios
        self._judge(solution)
        return "solver"

    def _is_sound(self, solution: Solution) -> bool:
        """A solver's word is not enough: its numbers must be finite, in U, and its policy's own."""
        if not (math.isfinite(solution.bound) and np.isfinite(solution.nodes).all()):
            return False
        if math.isnan(solution.violation) or not np.isfinite(solution.scenarios).all():
            return False
        if self._trusted and solution.improved and solution.violation > ROUNDING:
            return False
        u = self._policy.with_nodes(solution.nodes).unclipped_input(self._xs[self._k])
        return bool(np.allclose(solution.input, self._model.inputs.project(u), 1e-9, 1e-9))

    def _judge(self, solution: Solution) -> None:
        """Take over the bound of a solution, and say if it is worse than what was promised."""
        scale = float(self.plan.output_scales[0])
        found = solution.bound - solution.reserve
        if found <= self._bound + (GUARANTEE_TOLERANCE if self._trusted else ROUNDING) * scale:
            self._bound = min(self._bound, solution.bound)
        else:
            # A state off the model, yet within its tolerance, may use up what earlier steps gained.
            promised = self._bound if self._trusted else self.plan.bound
            if found > promised + GUARANTEE_TOLERANCE * scale:
                self._declare_void(
                    f"the bound rose from {self._bound:.5g} to {found:.5g} at step {self._k}"
                )
            self._bound = solution.bound
        if solution.violation > GUARANTEE_TOLERANCE:
            self._declare_void(
                f"at step {self._k} no input was found that keeps the constraints for all of W"
            )
        self._trusted = solution.violation <= ROUNDING

    def _declare_void(self, cause: str | None) -> None:
        self._void = self._void or cause

    def predict(
        self, x: npt.ArrayLike, elapsed_s: float, *, since: npt.ArrayLike | None = None
    ) -> Array:
        """The state at the next sample, from `x` measured `elapsed_s` after the last one.

        The disturbance seen so far in this step is taken to last until its end. `since` is the
        state measured at the last sample, where `step` was given a prediction of it.
        """
        model, solver, k = self._model, self._solver, self._k - 1
        now = finite_vector(x, "the state", model.nx)
        if k < 0 or model.step_s is None or not math.isfinite(elapsed_s):
            raise BadInput("predict needs a problem with step_s, a step under way and a time.")
        last = self._xs[k] if since is None else finite_vector(since, "since", model.nx)
        u, share = self._us[k], max(0.0, elapsed_s / model.step_s)

        def response(ws: Array, share: float) -> Array:
            assert model.step_s is not None
            if model.ode is not None:
                return solver.flow(share * model.step_s, last, u, ws)
            return last + share * (solver.next_states(k, last, u, ws, now) - last)

        with np.errstate(all="ignore"):
            w = model.disturbances.centre
            if share > 0.05:
                w = self.monitor.fit(lambda ws: response(ws, share), now)
            if model.ode is not None:
                ahead = solver.flow((1 - share) * model.step_s, now, u, w[None])[0]
            else:
                ahead = now + (response(w[None], 1.0) - response(w[None], share))[0]
        return ahead if np.isfinite(ahead).all() else now.copy()

    def start_excess(self, x: npt.ArrayLike) -> str | None:
        """Why `x` is too far from the plan's start, or None if it is near enough."""
        return self.monitor.start(finite_vector(x, "the state", self._model.nx)).fault

    def audit(self, states: npt.ArrayLike, inputs: npt.ArrayLike) -> Audit:
        """Judge a whole flight: N+1 measured states and N inputs."""
        history = self._typical.copy()
        xs, us, ws = self._parts(history)
        for name, part, given in (("states", xs, states), ("inputs", us, inputs)):
            values = finite_array(given, name)
            if values.size != part.size:
                raise BadInput(f"{name} must have the shape {part.shape}, not {values.shape}.")
            part[:] = values.reshape(part.shape)
        with np.errstate(all="ignore"):
            seen = [self.monitor.observe(k, xs[k], u, xs[k + 1], None) for k, u in enumerate(us)]
        ws[:] = [item.disturbance for item in seen]
        faults = [self.monitor.start(xs[0]).fault, *(item.fault for item in seen)]
        void = next((fault for fault in faults if fault), None)
        outputs = np.nan_to_num(self._solver.outputs(history), nan=np.inf)
        excess = (
            outputs - np.r_[self.plan.bound, np.zeros(len(outputs) - 1)]
        ) / self.plan.output_scales
        return Audit(
            cost=float(outputs[0]),
            worst_violation=float(outputs[1:].max(initial=0.0)),
            disturbances=ws,
            residuals=np.array([item.residual for item in seen]),
            void=void,
            held=void is None and bool((excess <= GUARANTEE_TOLERANCE).all()),
        )

    def _parts(self, history: Array) -> tuple[Array, Array, Array]:
        model, steps = self._model, self._model.horizon
        xs, us, ws = np.split(history, np.cumsum([(steps + 1) * model.nx, steps * model.nu]))
        return xs.reshape(steps + 1, -1), us.reshape(steps, -1), ws.reshape(steps, -1)


def _checked_deadline(deadline_s: float | None, default_s: float) -> float:
    if deadline_s is None:
        return default_s
    if not isinstance(deadline_s, int | float) or math.isnan(deadline_s):
        raise BadInput(f"deadline_s must be a number of seconds, not {deadline_s!r}.")
    return float(deadline_s)
