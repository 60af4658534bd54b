"""The planner's binding to the compiled closed loop and its search (csrc/planning.c)."""

import ctypes
import math
import time
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from uaro import interrupts
from uaro.arrays import Array, Indices, dense
from uaro.errors import Unavailable
from uaro.modelling import kinks, step_kinks
from uaro.modelling.paths import Paths
from uaro.native.header import Header, Struct
from uaro.native.pointers import address, indices, shaped
from uaro.policy import Policy
from uaro.worst_case import build
from uaro.worst_case.description import Layout, describe
from uaro.worst_case.rows import row_count
from uaro.worst_case.sizes import Sizes

C = Header(build.SOURCES / "planning.c")
CAPACITY = C.search_capacity(spare_scenarios=1500, peaks=3000, grid_values=1 << 24)
CORRECT, TAKE_BACK = C.constants["CORRECT"], C.constants["TAKE_BACK"]


class OutOfTime(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Flown:
    """A policy as it is evaluated. Planning leaves the inputs unsaturated and rounds the kinks
    (see uaro/modelling/kinks.py), so that the rows are smooth; a flight does neither."""

    policy: Policy
    saturates: bool = True
    rounding: Array | None = None  # a width for each kink of the outputs
    step_rounding: Array | None = None  # and of the dynamics


@dataclass(frozen=True, eq=False)
class Cases:
    """Each case is one row under one scenario. Those of one scenario stand together."""

    scenarios: Indices
    rows: Indices

    @property
    def run_starts(self) -> Indices:
        """The first case of each run of one scenario."""
        return np.flatnonzero(np.diff(self.scenarios, prepend=-1))


@dataclass(frozen=True, eq=False)
class Slopes:
    """For each case, its gradients, and what its inputs are made of."""

    on_inputs: Array  # in offsets on the inputs, (cases, N nu)
    on_xi: Array
    shares: Array  # of every node
    states: Array  # (cases, N+1, nx)


@dataclass(frozen=True, eq=False)
class Found:
    scenarios: Array  # the first is the nominal one
    table: Array  # every row under each
    nonlinearity: Array  # of each row; zero in few dimensions, where nothing needs a reserve


class ClosedLoop:
    """For policies with the tree of `policy`. `typical` is one path that the model can fly."""

    def __init__(self, layout: Layout, policy: Policy, sizes: Sizes, typical: Paths) -> None:
        self.layout, self.model, self.sizes = layout, layout.model, sizes
        self._library = C.load(build.planning_library(self.model))
        self._nodes, self._rows = sum(map(len, policy.nodes)), row_count(self.model)
        self._kinks = kinks.count(self.model), step_kinks.count(self.model)
        self._path_size = Paths.flat_size(self.model)
        self._description = describe(layout, policy, sizes, self._nodes, typical)
        history = typical.flat()[0]
        history[: self.model.nx] = self.model.x0
        self._handle = self._library.uaro_loop_create(
            *map(ctypes.byref, (self._description, CAPACITY)),
            *(policy.depth, address(history, self._path_size)),
        )
        if not self._handle:
            raise Unavailable("there is not enough memory for the search.")
        weakref.finalize(self, self._library.uaro_loop_destroy, self._handle)

    def rows(self, flown: Flown, scenarios: Array) -> Array:
        return self._fly(flown, scenarios, None)

    def paths(self, flown: Flown, scenarios: Array) -> Paths:
        flat = np.empty((len(scenarios), self._path_size))
        self._fly(flown, scenarios, flat)
        return Paths.from_flat(self.model, flat)

    def _fly(self, flown: Flown, scenarios: Array, paths: Array | None) -> Array:
        count, scenarios = len(scenarios), dense(scenarios)
        table = np.empty((count, self._rows))
        self._call(
            *("fly", flown, count),
            address(scenarios, count, self.layout.size),
            address(table, count, self._rows),
            None if paths is None else address(paths, count, self._path_size),
        )
        return table

    def slopes(self, flown: Flown, scenarios: Array, cases: Cases) -> Slopes:
        model, count, xi = self.model, len(cases.rows), self.layout.xi
        shapes = (
            (count, model.horizon * model.nu),
            (count, xi.stop - xi.start),
            (count, self._nodes),
            (count, model.horizon + 1, model.nx),
        )
        found = [np.empty(shape) for shape in shapes]
        results = (address(part, *shape) for part, shape in zip(found, shapes, strict=True))
        self._call_on_cases("slopes", flown, scenarios, cases, *results)
        return Slopes(*found)

    def hessians(self, flown: Flown, scenarios: Array, cases: Cases, weights: Array) -> Array:
        """For each run of cases, the Hessian of their weighted sum in offsets on the inputs."""
        size, runs = self.model.horizon * self.model.nu, len(cases.run_starts)
        found, weights = np.empty((runs, size, size)), dense(weights)
        arrays = address(weights, len(cases.rows)), address(found, runs, size, size)
        self._call_on_cases("hessians", flown, scenarios, cases, *arrays)
        return found

    def search(
        self, flown: Flown, scenarios: Array, work: float, seed: int, deadline: float = math.inf
    ) -> Found:
        """The worst-case search from `scenarios`. With no `work` to spare, it only follows the
        hills that are known or obvious. `deadline` is on the monotonic clock."""
        room = self._rows + CAPACITY.spare_scenarios
        given = min(len(scenarios), room)
        pool = np.empty((room, scenarios.shape[1]))
        pool[:given] = scenarios[:given]
        table, nonlinearity = np.empty((room, self._rows)), np.empty(self._rows)

        def run() -> Any:
            return self._call(
                *("search", flown, given),
                address(pool, room, self.layout.size),
                address(table, room, self._rows),
                address(nonlinearity, self._rows),
                *(work, deadline - time.monotonic(), seed),
            )

        count = interrupts.interruptible(run)
        if count < 0:
            raise OutOfTime
        return Found(pool[:count].copy(), table[:count].copy(), nonlinearity)

    def judge_step(self, kept: float, *, corrected: bool) -> Struct:
        """The `judgement` of csrc/trust_region.h, which the onboard solver goes by too."""
        judged: Struct = self._library.uaro_judge_step(kept, corrected)
        return judged

    def _call_on_cases(
        self, name: str, flown: Flown, scenarios: Array, cases: Cases, *results: int
    ) -> None:
        listed = C.case_list(
            count=len(cases.rows),
            scenario_of=shaped(indices(cases.scenarios, len(scenarios)), len(cases.rows)),
            row_of=indices(cases.rows, self._rows),
            scenarios=shaped(scenarios.copy(), len(scenarios), self.layout.size),
        )
        self._call(name, flown, ctypes.byref(listed), *results)

    def _call(self, name: str, flown: Flown, *arguments: object) -> Any:
        model, policy = self.model, flown.policy
        rounding, step_rounding = (
            None if widths is None else shaped(widths, count)
            for widths, count in zip(
                (flown.rounding, flown.step_rounding), self._kinks, strict=True
            )
        )
        in_c = C.flown_policy(
            nodes=shaped(np.concatenate(policy.nodes), self._nodes, model.nu),
            gains=shaped(policy.gains, model.horizon, model.nu, model.nx),
            reference=shaped(policy.reference, model.horizon, model.nx),
            rounding=rounding,
            step_rounding=step_rounding,
            saturates=flown.saturates,
        )
        self._library.uaro_loop_set_policy(self._handle, ctypes.byref(in_c))
        return getattr(self._library, f"uaro_loop_{name}")(self._handle, *arguments)
