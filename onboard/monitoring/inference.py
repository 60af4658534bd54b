"""Which unknowns explain the measurements: the binding to csrc/monitoring.h, and how closely it
fits, for the monitor and the exported C alike.

Every tolerance is a share of how far a state moves. Only rounding grows with its distance from its
origin.
"""

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from onboard.solver import build
from onboard.solver.binding import Solver
from uaro.arrays import Array, rounding
from uaro.modelling.paths import Paths
from uaro.native.header import Header, Struct
from uaro.native.pointers import address, check_index, filled, shaped
from uaro.plan import Plan, ranges
from uaro.worst_case import build as search

C = Header(build.MONITORING / "monitoring.h", search.SOURCES)

EXACT = 1e-7  # of a state's range: nearer than this is on the model
DEFAULT_TOLERANCE = 1e-3  # of a state's range, for a problem that states none
LONGEST_PROBE = 1e-2  # of W's half-widths


@dataclass(frozen=True)
class Precision:
    """See `fit_settings` in csrc/least_squares.h."""

    forgiven: float
    enough: float
    iterations: int


# A tree branches on a step's disturbance, so that is fitted to its last digits.
OF_A_STEP = Precision(forgiven=5e-7, enough=0.01, iterations=36)
OF_A_FLIGHT = Precision(forgiven=2e-4, enough=1, iterations=100)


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
    settings: Struct
    held: bool = False  # the constants stay where they start
    seconds: float = math.nan  # of the last step, as in `Step`


@dataclass(frozen=True, eq=False)
class Fitted:
    xi: Array
    path: Paths  # of the lifted model
    miss: float  # the largest, as a multiple of what is forgiven


def settings(plan: Plan, widening: Array | None, exact: Array) -> Struct:
    """`widening` is that of each coordinate of the lifted start, and then of a disturbance; with
    None the sets do not count. `exact` is the miss of each state that is forgiven."""
    model = plan.model.lifted
    precision = OF_A_FLIGHT if model.uncertain else OF_A_STEP
    # A difference is most accurate over the root of its rounding.
    probe = np.sqrt(_blur(plan) / plan.state_sizes).max()
    return C.fit_settings(
        **vars(precision),
        probe=float(np.clip(probe, 2 * OF_A_STEP.forgiven, LONGEST_PROBE)),
        exact=shaped(exact, plan.model.nx),
        widening=None if widening is None else shaped(widening, model.nx + model.nw),
    )


def widening(plan: Plan, by_set: Mapping[str, float]) -> Array:
    """For `settings`. A state with no sensor may be anywhere."""
    return np.concatenate(plan.model.lifted.layout.factors({**by_set, "unmeasured": math.inf}))


def within_sets(plan: Plan, *, at_start: bool = False) -> Struct:
    """The settings of a fit that the bound covers."""
    model, exact = plan.model.lifted, exact_misses(plan)
    if plan.room is not None and model.uncertain and not at_start:
        exact = exact + np.minimum(plan.room.unreached, DEFAULT_TOLERANCE * ranges(plan))
    return settings(plan, widening(plan, {}), exact)


def beyond_sets(plan: Plan) -> Struct:
    """The settings of the nearest fit to one step, wherever its disturbance lies."""
    return settings(plan, None, OF_A_STEP.forgiven * tolerances(plan))


def exact_misses(plan: Plan) -> Array:
    """For each state, a miss that is only rounding."""
    return np.asarray(EXACT * ranges(plan) + _blur(plan))


def tolerances(plan: Plan) -> Array:
    """For each state, how far a step may end from the model."""
    stated = plan.model.vehicle.tolerance if plan.model.vehicle else ()
    return filled(np.array(stated), DEFAULT_TOLERANCE * ranges(plan) + _blur(plan))


def _blur(plan: Plan) -> Array:
    return np.asarray(rounding(plan.trajectories).max(axis=(0, 1)))


class Inference:
    """It works on the lifted model. What a state or a disturbance lacks is taken at its middle."""

    def __init__(self, solver: Solver) -> None:
        self._model, self._library = solver.model, C.load(solver.library_path)
        self._problem = ctypes.byref(solver.monitored)
        self._scratch_size = self._library.uaro_scratch_size(self._problem)
        self._path_size = Paths.flat_size(solver.model)
        self.centre = np.zeros(solver.description.dimension)  # of ξ

    def respond(self, step: Step, ws: Array) -> Array:
        """For each of `ws`, the state that the step ends in, with as many entries as `step.x`."""
        model, count = self._model, len(ws)
        check_index(step.k, model.horizon)
        in_c = C.uaro_step(
            k=step.k,
            seconds=step.seconds,
            x=filled(step.x, model.x0),
            u=shaped(step.u, model.nu),
            end=filled(step.end, model.x0),
        )
        ws, ends = filled(ws, model.disturbances.centre), np.empty((count, model.nx))
        arrays = address(ws, count, model.nw), address(ends, count, model.nx)
        self._library.uaro_respond(self._problem, ctypes.byref(in_c), count, *arrays)
        return ends[:, : len(step.x)]

    def explain(self, evidence: Evidence, start: Array) -> Fitted:
        """The ξ near `start` that best explains the measurements."""
        model, xi = self._model, np.array(start, dtype=float)
        check_index(evidence.k, model.horizon + 1)
        if not (evidence.k or model.uncertain):
            return self._nearest_start(evidence, xi)
        in_c = C.uaro_evidence(
            k=evidence.k,
            held=evidence.held,
            seconds=evidence.seconds,
            history=shaped(evidence.history, self._path_size),
        )
        path, scratch = np.empty(self._path_size), np.empty(self._scratch_size)
        miss = self._library.uaro_explain(
            *(self._problem, ctypes.byref(in_c), ctypes.byref(evidence.settings)),
            *(address(xi, len(self.centre)), address(path, self._path_size)),
            address(scratch, self._scratch_size),
        )
        return Fitted(xi, Paths.from_flat(model, path[None]), miss)

    def _nearest_start(self, evidence: Evidence, xi: Array) -> Fitted:
        path, exact = evidence.history.copy(), evidence.settings.given["exact"]
        path[: self._model.nx] = self._model.start.project(path[: self._model.nx])
        misses = np.abs(path - evidence.history)[: len(exact)] / exact
        return Fitted(xi, Paths.from_flat(self._model, path[None]), float(misses.max()))
