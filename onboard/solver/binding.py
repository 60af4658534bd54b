"""The binding to a compiled solver (csrc/uaro.h)."""

import ctypes
import enum
import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from onboard.policy_in_hand import most_nodes
from onboard.solver import acados, build
from uaro.arrays import Array, dense
from uaro.errors import Unavailable
from uaro.native import cache, toolchain
from uaro.paths import Paths
from uaro.plan import Plan
from uaro.worst_case import sizes
from uaro.worst_case.description import Layout, describe
from uaro.worst_case.rows import output_count

PREBUILT = Path(__file__).parents[1] / "_prebuilt"
CARRIED_SCENARIOS = 160
WORKSPACES = 2  # a solve that was abandoned keeps its own until it ends

_INT, _REAL, _POINTER = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
_SIGNATURES: cache.Signatures = {
    "uaro_create": (_POINTER, [_POINTER] * 3),
    "uaro_destroy": (None, [_POINTER]),
    "uaro_solve": (_INT, [_POINTER] * 6),
    "uaro_respond": (None, [_POINTER, _POINTER, _INT, _POINTER, _POINTER]),
    "uaro_infer": (None, [_POINTER] * 5),
    "uaro_explain": (_REAL, [_POINTER] * 5),
    "uaro_scratch_size": (_INT, [_POINTER]),
    "uaro_outputs": (None, [_POINTER] * 4),
}


class Status(enum.IntEnum):
    ADOPTED = 0  # acados' policy passed the search, and replaces the one in hand
    KEPT = 1  # it did not, or gained nothing
    UNSOLVED = 2  # acados failed; the answer is the search's on the policy in hand


class _Question(ctypes.Structure):
    _fields_ = (
        *((name, _INT) for name in ("k", "depth", "trusted", "scenarios", "scenario_room")),
        ("promised", _REAL),
        ("deadline_s", _REAL),
    )


class _Answer(ctypes.Structure):
    _fields_ = (("found", _REAL), ("bound", _REAL), ("violation", _REAL), ("scenarios", _INT))


class _Step(ctypes.Structure):
    _fields_ = (("k", _INT), ("seconds", _REAL), *((name, _POINTER) for name in ("x", "u", "end")))


class _Fit(ctypes.Structure):
    _fields_ = (("tolerance", _POINTER), ("enough", _POINTER), ("inside", _INT))


class _Evidence(ctypes.Structure):
    _fields_ = (
        ("k", _INT),
        ("held", _INT),
        *((name, _POINTER) for name in ("history", "widening", "exact")),
    )


@dataclass(frozen=True, eq=False)
class Step:
    """Step k from `x` under `u`, measured to `end`; with `seconds`, that much of its equation."""

    k: int
    x: Array
    u: Array
    end: Array
    seconds: float = math.nan


@dataclass(frozen=True, eq=False)
class Fit:
    tolerance: Array  # for each state, the unit of its miss
    enough: Array  # and a miss that needs no better fit
    inside: bool  # keep to W


@dataclass(frozen=True, eq=False)
class Evidence:
    k: int
    history: Array  # a lifted path, with the measurements up to step k for its states
    widening: Array  # of each coordinate of the start, and then of a disturbance
    exact: Array  # for each measured state, a miss that is only rounding
    held: bool = False  # the constants stay where they start


@dataclass(frozen=True, eq=False)
class Fitted:
    xi: Array
    path: Paths
    miss: float  # the largest, as a multiple of what is forgiven


@dataclass(frozen=True, eq=False)
class Request:
    k: int
    depth: int
    trusted: bool  # the policy is known to keep the constraints and the promise from this state
    promised: float  # the last bound
    history: Array  # all states, inputs and disturbances
    nodes: Array  # the policy from step k on, (nodes, nu)
    scenarios: Array  # to search from


@dataclass(frozen=True, eq=False)
class Solution:
    status: Status
    found: float  # the worst cost
    bound: float  # that, and a reserve for what the search may have missed
    violation: float  # in the guarantee's scales
    nodes: Array
    scenarios: Array


class Solver:
    """It works on the lifted model. What a state or a disturbance lacks is taken at its middle."""

    def __init__(
        self,
        plan: Plan,
        folder: Path | None = None,
        progress: Callable[[str], None] = build.log.info,
    ) -> None:
        acados.check_processor()
        plan = replace(plan.lifted, model=plan.model.with_room())
        self._model, policy = plan.model, plan.policy
        self._unmeasured = np.full(plan.model.nx, np.inf)
        self._library = cache.load(_folder(plan, folder, progress) / build.LIBRARY, _SIGNATURES)
        paths = policy.along(plan.model, plan.trajectories, plan.scenarios)
        layout = Layout(plan.model, plan.resolution)
        self.first_scenarios = layout.scenarios(paths[:CARRIED_SCENARIOS])
        middle = np.abs(self._model.disturbances.to_unit(paths.ws)).sum(axis=(1, 2)).argmin()
        self.typical: Paths = paths[[middle]]
        usual = sizes.measure(plan.model, paths, self._outputs_of_paths)
        fixed = [policy.gains.ravel(), policy.reference.ravel(), plan.output_scales]
        self.description = (
            *describe(layout, policy, usual, most_nodes(plan.model, policy)),
            np.concatenate(fixed),
        )
        self._idle = [self._create() for _ in range(WORKSPACES)]
        self._any_workspace = self._idle[0]

    def _create(self) -> int:
        workspace = self._library.uaro_create(*(part.ctypes.data for part in self.description))
        if not workspace:
            raise Unavailable("there is not enough memory for the solver.")
        # Not at exit: an abandoned solve may still be using it.
        weakref.finalize(self, self._library.uaro_destroy, workspace).atexit = False
        return int(workspace)

    def solve(self, request: Request, deadline_s: float) -> Solution | None:
        """The solver's answer, or None if it had none within `deadline_s`."""
        if math.isinf(deadline_s):
            return self._call(request, deadline_s)
        answers: list[Solution | None] = []
        # The solver watches the clock itself; the thread is for the day that it does not.
        thread = threading.Thread(
            target=lambda: answers.append(self._call(request, deadline_s)), daemon=True
        )
        try:
            thread.start()
        except RuntimeError:
            return None
        thread.join(deadline_s)
        return answers[0] if answers else None

    def _call(self, request: Request, deadline_s: float) -> Solution | None:
        count, width = request.scenarios.shape
        question = _Question(
            *(request.k, request.depth, request.trusted, count, CARRIED_SCENARIOS),
            *(request.promised, deadline_s),
        )
        answer, history, nodes = (
            _Answer(),
            dense(request.history),
            np.array(request.nodes, order="C"),
        )
        scenarios = np.empty((CARRIED_SCENARIOS, width))
        scenarios[:count] = request.scenarios
        arrays = (array.ctypes.data for array in (history, nodes, scenarios))
        try:
            workspace = self._idle.pop()
        except IndexError:
            return None
        try:
            status = self._library.uaro_solve(
                workspace, ctypes.byref(question), *arrays, ctypes.byref(answer)
            )
        finally:
            self._idle.append(workspace)
        if status not in tuple(Status):
            return None
        figures = answer.found, answer.bound, answer.violation
        return Solution(Status(status), *figures, nodes, scenarios[: answer.scenarios])

    def respond(self, step: Step, ws: Array) -> Array:
        """For each of `ws`, the state that the step ends in, with any constants at their middle."""
        return self.lifted_responses(step, ws)[:, : len(step.x)]

    def lifted_responses(self, step: Step, ws: Array) -> Array:
        ws, ends = _filled(ws, self._model.disturbances.centre), np.empty((len(ws), self._model.nx))
        with_arrays = self._step(step)
        self._library.uaro_respond(
            self._any_workspace, with_arrays[0], len(ws), ws.ctypes.data, ends.ctypes.data
        )
        return ends

    def infer(self, step: Step, fit: Fit, start: Array) -> tuple[Array, Array]:
        """The disturbance near `start` that best explains the step, in W's unit coordinates, and
        what it leaves unexplained."""
        v, residual = np.array(start, dtype=float), np.empty(self._model.nx)
        limits = [_filled(part, self._unmeasured) for part in (fit.tolerance, fit.enough)]
        packed, with_arrays = _Fit(*map(_address, limits), fit.inside), self._step(step)
        self._library.uaro_infer(
            self._any_workspace, with_arrays[0], ctypes.byref(packed), *map(_address, (v, residual))
        )
        return v, residual[: len(step.x)]

    def _step(self, step: Step) -> tuple[Any, list[Array]]:
        """A reference to it for C, and the arrays that must outlive that."""
        x, end = (_filled(state, self._model.x0) for state in (step.x, step.end))
        arrays = [x, dense(step.u), end]
        return ctypes.byref(_Step(step.k, step.seconds, *map(_address, arrays))), arrays

    def explain(self, evidence: Evidence, start: Array) -> Fitted:
        """The ξ near `start` that best explains the measurements."""
        given = [dense(part) for part in (evidence.history, evidence.widening, evidence.exact)]
        size = self._library.uaro_scratch_size(self._any_workspace)
        xi, path, _ = found = np.array(start), np.empty(len(evidence.history)), np.empty(size)
        packed = _Evidence(evidence.k, evidence.held, *map(_address, given))
        miss = self._library.uaro_explain(
            self._any_workspace, ctypes.byref(packed), *map(_address, found)
        )
        return Fitted(xi, Paths.from_flat(self._model, path[None]), miss)

    def outputs(self, xs: Array, us: Array, ws: Array) -> Array:
        """The cost and the constraints of a whole flight."""
        model = self._model
        xs, ws = _filled(xs, model.x0), _filled(ws, model.disturbances.centre)
        arrays = [xs, dense(us), ws, np.empty(output_count(model))]
        self._library.uaro_outputs(*(array.ctypes.data for array in arrays))
        return arrays[-1]

    def _outputs_of_paths(self, xs: Array, us: Array, ws: Array) -> Array:
        return np.array([self.outputs(*path) for path in zip(xs, us, ws, strict=True)])


def _address(array: Array) -> int:
    return int(array.ctypes.data)


def _filled(own: Array, whole: Array) -> Array:
    """`own`, whose last axis goes on as that of `whole`."""
    if own.shape[-1] == len(whole):
        return dense(own)
    filled = np.tile(whole, (*own.shape[:-1], 1))
    filled[..., : own.shape[-1]] = own
    return filled


def _folder(plan: Plan, folder: Path | None, progress: Callable[[str], None]) -> Path:
    if folder is None and not PREBUILT.is_dir():
        return build.build(plan, progress=progress)
    folder = Path(folder or PREBUILT).absolute()
    if not cache.is_whole(folder, build.identity(plan, toolchain.machine())):
        raise Unavailable(
            f"the solver in {folder} is damaged, or was built by another release, for another plan "
            f"or for a machine other than {toolchain.machine()}. Run `uaro export` again."
        )
    return folder
