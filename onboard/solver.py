"""The binding to a compiled solver (csrc/uaro.h)."""

import ctypes
import math
import os
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard import libraries, toolchain
from onboard.description import describe
from uaro.arrays import Array
from uaro.errors import Unavailable
from uaro.plan import Plan

PREBUILT = Path(__file__).parent / "_prebuilt"
MAX_SCENARIOS = 128
IMPROVED, KEPT, REPAIRED = range(3)

_INT, _REAL, _POINTER = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
_SIGNATURES = {
    "uaro_create": (_POINTER, [_POINTER] * 2),
    "uaro_destroy": (None, [_POINTER]),
    "uaro_solve": (_INT, [_POINTER, *[_INT] * 4, _REAL, *[_POINTER] * 4]),
    "uaro_next_states": (None, [_POINTER, _INT, _INT, *[_POINTER] * 5]),
    "uaro_flow": (None, [_POINTER, _INT, _REAL, *[_POINTER] * 4]),
    "uaro_outputs": (None, [_POINTER] * 3),
}


@dataclass(frozen=True, eq=False)
class Request:
    k: int
    depth: int
    trusted: bool  # the policy is known to hold the constraints from this state
    history: Array  # all states, inputs and disturbances
    nodes: Array  # the policy from step k on, (nodes, nu)
    seeds: Array  # scenarios to search from: each all states, then all disturbances


@dataclass(frozen=True, eq=False)
class Solution:
    improved: bool  # False: the policy of the request checked again, or a needed repair of it
    bound: float
    reserve: float  # the part of the bound that is kept for what the search may have missed
    violation: float  # scaled
    input: Array
    nodes: Array
    scenarios: Array


class Solver:
    def __init__(self, plan: Plan, folder: Path | None = None) -> None:
        toolchain.check_processor()
        self._model = plan.model
        path = _libraries(plan, folder) / libraries.SOLVER
        try:
            # Deep binding: CasADi may have loaded its own BLASFEO, with the same symbols.
            self._library = ctypes.CDLL(str(path), os.RTLD_LOCAL | getattr(os, "RTLD_DEEPBIND", 0))
        except OSError as error:
            raise Unavailable(
                f"cannot load the solver: {error}. Keep it on a disk that allows execution."
            ) from None
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(self._library, name)
            function.restype, function.argtypes = result, arguments
        integers, reals = describe(plan)
        self._handle = self._library.uaro_create(integers.ctypes.data, reals.ctypes.data)
        if not self._handle:
            raise Unavailable("there is not enough memory for the solver.")
        # Not at exit: an abandoned solve may still be reading it.
        weakref.finalize(self, self._library.uaro_destroy, self._handle).atexit = False

    def solve(self, request: Request, deadline_s: float) -> Solution | None:
        """The solver's answer, or None if it failed or had none within `deadline_s`."""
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
        nu, size = self._model.nu, request.nodes.size
        width = request.seeds.shape[1]
        answer = np.empty(4 + nu + size + MAX_SCENARIOS * width)
        arrays = [*map(_dense, (request.history, request.nodes, request.seeds)), answer]
        status = self._library.uaro_solve(
            self._handle,
            *(request.k, request.depth, request.trusted, len(request.seeds), deadline_s),
            *(array.ctypes.data for array in arrays),
        )
        if status not in (IMPROVED, KEPT, REPAIRED) or not 0 <= answer[2] <= MAX_SCENARIOS:
            return None
        end = 4 + nu + size
        return Solution(
            improved=status == IMPROVED,
            bound=float(answer[0]),
            reserve=float(answer[3]),
            violation=float(answer[1]),
            input=answer[4 : 4 + nu].copy(),
            nodes=answer[4 + nu : end].reshape(-1, nu),
            scenarios=answer[end : end + int(answer[2]) * width].reshape(-1, width),
        )

    def next_states(self, k: int, x: Array, u: Array, ws: Array, guess: Array) -> Array:
        """For each of `ws`, the next state (for implicit dynamics, the root nearest `guess`)."""
        arrays = [*map(_dense, (x, u, ws, guess)), np.empty((len(ws), self._model.nx))]
        self._library.uaro_next_states(self._handle, k, len(ws), *(a.ctypes.data for a in arrays))
        return arrays[-1]

    def flow(self, seconds: float, x: Array, u: Array, ws: Array) -> Array:
        """For each of `ws`, the state after `seconds` of the model's differential equation."""
        arrays = [*map(_dense, (x, u, ws)), np.empty((len(ws), self._model.nx))]
        self._library.uaro_flow(self._handle, len(ws), seconds, *(a.ctypes.data for a in arrays))
        return arrays[-1]

    def outputs(self, history: Array) -> Array:
        """The cost and the constraints of a whole flight."""
        arrays = [_dense(history), np.empty(1 + len(self._model.constraints))]
        self._library.uaro_outputs(self._handle, *(a.ctypes.data for a in arrays))
        return arrays[-1]


def _dense(array: Array) -> Array:
    return np.ascontiguousarray(array, dtype=float)


def _libraries(plan: Plan, folder: Path | None) -> Path:
    if folder is None and not PREBUILT.is_dir():
        from onboard.compiler import build

        return build(plan.model)
    folder = Path(folder or PREBUILT).absolute()
    identity = {"machine": toolchain.machine(), "model": libraries.model_digest(plan.model)}
    if not libraries.is_whole(folder, identity):
        raise Unavailable(
            f"the solver in {folder} is damaged, or was built for another plan or a machine "
            f"other than {toolchain.machine()}. Run `uaro export` again."
        )
    return folder
