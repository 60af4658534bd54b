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

from onboard.monitoring.inference import Fit
from onboard.policy_in_hand import most_nodes
from onboard.solver import acados, build
from uaro.arrays import Array, dense
from uaro.errors import Unavailable
from uaro.modelling.model import MAX_DISTURBANCES
from uaro.modelling.paths import Paths
from uaro.native import cache, toolchain
from uaro.native.pointers import address, check_index
from uaro.plan import Plan
from uaro.policy import level_sizes
from uaro.resting import resting_input
from uaro.worst_case import sizes
from uaro.worst_case.description import Layout, addresses, describe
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
    _fields_ = (
        *((name, _POINTER) for name in ("tolerance", "enough", "faces")),
        ("probe", _REAL),
        *((name, _INT) for name in ("face_count", "iterations", "inside")),
    )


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
        rest = resting_input(plan.model)
        plan = replace(plan.lifted, model=plan.model.with_room(plan.room))
        self._model, policy = plan.model, plan.policy
        self._branchings, self._most_nodes = policy.branchings, most_nodes(plan.model, policy)
        self._library = cache.load(_folder(plan, folder, progress) / build.LIBRARY, _SIGNATURES)
        paths = policy.along(plan.model, plan.trajectories, plan.scenarios)
        layout = Layout(plan.model, plan.resolution)
        self._scenario_size, self._path_size = layout.size, Paths.flat_size(plan.model)
        self.first_scenarios = layout.scenarios(paths[:CARRIED_SCENARIOS])
        middle = np.abs(self._model.disturbances.to_unit(paths.ws)).sum(axis=(1, 2)).argmin()
        self.typical: Paths = paths[[middle]]
        usual = sizes.measure(plan.model, paths, self._outputs_of_paths)
        fixed = [policy.gains.ravel(), policy.reference.ravel(), plan.output_scales, rest]
        self.description = (
            *describe(layout, policy, usual, self._most_nodes),
            np.concatenate(fixed),
        )
        self._idle = [self._create() for _ in range(WORKSPACES)]
        self._any_workspace = self._idle[0]

    def _create(self) -> int:
        model, (integers, reals, fixed) = self._model, self.description
        size = model.horizon * (model.nu + 1) * model.nx + output_count(model) + model.nu
        workspace = self._library.uaro_create(*addresses(integers, reals), address(fixed, size))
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
        check_index(request.k, self._model.horizon)
        check_index(request.depth, self._model.horizon - request.k)
        node_count = sum(level_sizes(self._branchings[request.k :], request.depth))
        check_index(node_count - 1, self._most_nodes)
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
        arrays = (
            address(history, self._path_size),
            address(nodes, node_count, self._model.nu),
            address(scenarios, CARRIED_SCENARIOS, self._scenario_size),
        )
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
        model, count, with_arrays = self._model, len(ws), self._step(step)
        ws, ends = _filled(ws, model.disturbances.centre), np.empty((count, model.nx))
        arrays = address(ws, count, model.nw), address(ends, count, model.nx)
        self._library.uaro_respond(self._any_workspace, with_arrays[0], count, *arrays)
        return ends

    def infer(self, step: Step, fit: Fit, start: Array, *, inside: bool) -> tuple[Array, Array]:
        """The disturbance near `start` that best explains the step, in W's unit coordinates, and
        what it leaves unexplained. With `inside`, it keeps to W."""
        model, own, faces = self._model, self._model.layout.measured, len(fit.faces)
        nw = min(model.nw, MAX_DISTURBANCES)
        v, residual = np.array(start, dtype=float), np.empty(model.nx)
        packed = _Fit(
            *(address(fit.tolerance, own), address(fit.enough, own), address(fit.faces, faces, nw)),
            *(fit.probe, faces, fit.iterations, inside),
        )
        with_arrays, found = self._step(step), (address(v, model.nw), address(residual, model.nx))
        self._library.uaro_infer(self._any_workspace, with_arrays[0], ctypes.byref(packed), *found)
        return v, residual[:own]

    def _step(self, step: Step) -> tuple[Any, list[Array]]:
        """A reference to it for C, and the arrays that must outlive that."""
        model = self._model
        check_index(step.k, model.horizon)
        x, u, end = arrays = [_filled(step.x, model.x0), dense(step.u), _filled(step.end, model.x0)]
        places = address(x, model.nx), address(u, model.nu), address(end, model.nx)
        return ctypes.byref(_Step(step.k, step.seconds, *places)), arrays

    def explain(self, evidence: Evidence, start: Array) -> Fitted:
        """The ξ near `start` that best explains the measurements."""
        model, size = self._model, self._library.uaro_scratch_size(self._any_workspace)
        check_index(evidence.k, model.horizon + 1)
        history, widening, exact = map(dense, (evidence.history, evidence.widening, evidence.exact))
        xi, path, scratch = np.array(start, dtype=float), np.empty(self._path_size), np.empty(size)
        packed = _Evidence(
            *(evidence.k, evidence.held, address(history, self._path_size)),
            *(address(widening, model.nx + model.nw), address(exact, model.layout.measured)),
        )
        miss = self._library.uaro_explain(
            *(self._any_workspace, ctypes.byref(packed)),
            address(xi, model.nx + model.horizon * model.nw),
            *(address(path, self._path_size), address(scratch, size)),
        )
        return Fitted(xi, Paths.from_flat(model, path[None]), miss)

    def outputs(self, xs: Array, us: Array, ws: Array) -> Array:
        """The cost and the constraints of a whole flight."""
        model, steps, count = self._model, self._model.horizon, output_count(self._model)
        xs, us, ws = _filled(xs, model.x0), dense(us), _filled(ws, model.disturbances.centre)
        outputs = np.empty(count)
        self._library.uaro_outputs(
            *(address(xs, steps + 1, model.nx), address(us, steps, model.nu)),
            *(address(ws, steps, model.nw), address(outputs, count)),
        )
        return outputs

    def _outputs_of_paths(self, xs: Array, us: Array, ws: Array) -> Array:
        return np.array([self.outputs(*path) for path in zip(xs, us, ws, strict=True)])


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
