"""The binding to a compiled solver (csrc/uaro.h)."""

import ctypes
import enum
import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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


class Step(ctypes.Structure):
    """Step k from `x` under `u`, measured to `end`; with `seconds`, that much of its equation."""

    _fields_ = (("k", _INT), ("seconds", _REAL), *((name, _POINTER) for name in ("x", "u", "to")))

    def __init__(self, k: int, x: Array, u: Array, end: Array, seconds: float = math.nan) -> None:
        self.end = dense(end)
        self._arrays = dense(x), dense(u), self.end
        super().__init__(k, seconds, *(array.ctypes.data for array in self._arrays))


class Fit(ctypes.Structure):
    """For each state, the unit of its miss and a miss that is enough; and whether to keep to W."""

    _fields_ = (("tolerance", _POINTER), ("enough", _POINTER), ("inside", _INT))

    def __init__(self, tolerance: Array, enough: Array, inside: bool) -> None:
        self._arrays = dense(tolerance), dense(enough)
        super().__init__(*(array.ctypes.data for array in self._arrays), inside)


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
    def __init__(
        self,
        plan: Plan,
        folder: Path | None = None,
        progress: Callable[[str], None] = build.log.info,
    ) -> None:
        acados.check_processor()
        self._model, policy = plan.model, plan.policy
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
        """For each of `ws`, the state that the step ends in."""
        ws, ends = dense(ws), np.empty((len(ws), self._model.nx))
        self._library.uaro_respond(
            self._any_workspace, ctypes.byref(step), len(ws), ws.ctypes.data, ends.ctypes.data
        )
        return ends

    def infer(self, step: Step, fit: Fit, start: Array) -> tuple[Array, Array]:
        """The disturbance near `start` that best explains the step, in W's unit coordinates, and
        what it leaves unexplained."""
        v, residual = np.array(start, dtype=float), np.empty(self._model.nx)
        self._library.uaro_infer(
            *(self._any_workspace, ctypes.byref(step), ctypes.byref(fit)),
            *(v.ctypes.data, residual.ctypes.data),
        )
        return v, residual

    def outputs(self, xs: Array, us: Array, ws: Array) -> Array:
        """The cost and the constraints of a whole flight."""
        arrays = [*map(dense, (xs, us, ws)), np.empty(output_count(self._model))]
        self._library.uaro_outputs(*(array.ctypes.data for array in arrays))
        return arrays[-1]

    def _outputs_of_paths(self, xs: Array, us: Array, ws: Array) -> Array:
        return np.array([self.outputs(*path) for path in zip(xs, us, ws, strict=True)])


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
