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
from uaro.native import cache
from uaro.paths import Paths
from uaro.policy import Policy
from uaro.worst_case import build
from uaro.worst_case.description import Layout, describe
from uaro.worst_case.rows import row_count
from uaro.worst_case.sizes import Sizes

_INT, _REAL, _POINTER = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
_SIGNATURES: cache.Signatures = {
    "uaro_loop_create": (_POINTER, [_POINTER, _POINTER, _INT]),
    "uaro_loop_destroy": (None, [_POINTER]),
    "uaro_loop_open": (None, [_POINTER, _INT, _POINTER]),
    "uaro_loop_set_policy": (None, [*[_POINTER] * 5, _INT]),
    "uaro_loop_fly": (None, [_POINTER, _INT, *[_POINTER] * 3]),
    "uaro_loop_slopes": (None, [_POINTER, _INT, *[_POINTER] * 7]),
    "uaro_loop_hessians": (None, [_POINTER, _INT, *[_POINTER] * 5]),
    "uaro_loop_search": (_INT, [_POINTER, _INT, *[_POINTER] * 3, _REAL, _REAL, _INT, _INT]),
}
SPARE_SCENARIOS = 1500  # in the pool, beyond one for each row


class OutOfTime(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Flown:
    """A policy as it is evaluated. Planning leaves the inputs unsaturated and rounds the kinks
    (see uaro/kinks.py), so that the rows are smooth; a flight does neither."""

    policy: Policy
    saturates: bool = True
    rounding: Array | None = None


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
        self._library = cache.load(build.planning_library(self.model), _SIGNATURES)
        self._nodes, self._rows = sum(map(len, policy.nodes)), row_count(self.model)
        self._capacity = self._rows + SPARE_SCENARIOS
        description = describe(layout, policy, sizes, self._nodes)
        self._handle = self._library.uaro_loop_create(*map(_address, description), SPARE_SCENARIOS)
        if not self._handle:
            raise Unavailable("there is not enough memory for the search.")
        weakref.finalize(self, self._library.uaro_loop_destroy, self._handle)
        history = typical.flat()[0]
        history[: self.model.nx] = self.model.x0
        self._library.uaro_loop_open(self._handle, policy.depth, _address(history))

    def rows(self, flown: Flown, scenarios: Array) -> Array:
        table = np.empty((len(scenarios), self._rows))
        self._call("fly", flown, len(scenarios), dense(scenarios), table, None)
        return table

    def paths(self, flown: Flown, scenarios: Array) -> Paths:
        table = np.empty((len(scenarios), self._rows))
        flat = np.empty((len(scenarios), Paths.flat_size(self.model)))
        self._call("fly", flown, len(scenarios), dense(scenarios), table, flat)
        return Paths.from_flat(self.model, flat)

    def slopes(self, flown: Flown, scenarios: Array, cases: Cases) -> Slopes:
        model, count, xi = self.model, len(cases.rows), self.layout.xi
        found = Slopes(
            np.empty((count, model.horizon * model.nu)),
            np.empty((count, xi.stop - xi.start)),
            np.empty((count, self._nodes)),
            np.empty((count, model.horizon + 1, model.nx)),
        )
        results = found.on_inputs, found.on_xi, found.shares, found.states
        self._call("slopes", flown, *_case_list(scenarios, cases), *results)
        return found

    def hessians(self, flown: Flown, scenarios: Array, cases: Cases, weights: Array) -> Array:
        """For each run of cases, the Hessian of their weighted sum in offsets on the inputs."""
        size = self.model.horizon * self.model.nu
        found = np.empty((len(cases.run_starts), size, size))
        self._call("hessians", flown, *_case_list(scenarios, cases), dense(weights), found)
        return found

    def search(
        self, flown: Flown, scenarios: Array, work: float, seed: int, deadline: float = math.inf
    ) -> Found:
        """The worst-case search from `scenarios`. With no `work` to spare, it only follows the
        hills that are known or obvious. `deadline` is on the monotonic clock."""
        count = min(len(scenarios), self._capacity)
        pool = np.empty((self._capacity, self.layout.size))
        pool[:count] = scenarios[:count]
        table, nonlinearity = np.empty((self._capacity, self._rows)), np.empty(self._rows)
        limits = work, deadline - time.monotonic(), seed, work > 0
        arguments = "search", flown, count, pool, table, nonlinearity, *limits
        count = interrupts.interruptible(lambda: self._call(*arguments))
        if count < 0:
            raise OutOfTime
        return Found(pool[:count].copy(), table[:count].copy(), nonlinearity)

    def _call(self, name: str, flown: Flown, *arguments: object) -> Any:
        policy = flown.policy
        law = [dense(a) for a in (np.concatenate(policy.nodes), policy.gains, policy.reference)]
        rounding = None if flown.rounding is None else dense(flown.rounding)
        self._library.uaro_loop_set_policy(
            self._handle, *map(_address, (*law, rounding)), flown.saturates
        )
        return getattr(self._library, f"uaro_loop_{name}")(self._handle, *map(_address, arguments))


def _case_list(scenarios: Array, cases: Cases) -> tuple[object, ...]:
    indices = (part.astype(np.int32) for part in (cases.scenarios, cases.rows))
    return len(cases.rows), *indices, np.array(scenarios, dtype=float, order="C")


def _address(value: object) -> object:
    return value.ctypes.data if isinstance(value, np.ndarray) else value
