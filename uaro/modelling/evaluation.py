"""A model evaluated on arrays with CasADi, many points to a call. The first axis is the batch."""

import copy
import functools
from typing import Any

import casadi as ca
import numpy as np
import numpy.typing as npt

from uaro.arrays import Array
from uaro.modelling import symbolic
from uaro.modelling.model import Model
from uaro.modelling.roots import NEWTON_ITERATIONS, SAME_ROOT, seeds, tolerance
from uaro.modelling.search_limits import FLOW_SUBSTEPS

LARGEST_CHUNK = 4096
THREAD_WORK = 400_000  # operations in a call that repay starting threads


class Batched:
    """A CasADi function applied to each row of its arguments, with no copies."""

    def __init__(self, function: ca.Function, threads: int = 1) -> None:
        self._function, self._threads = function, threads
        self._sizes_in = [function.numel_in(i) for i in range(function.n_in())]
        self._sizes_out = [function.numel_out(i) for i in range(function.n_out())]
        self._chunks: dict[int, Any] = {}

    def __call__(self, *arguments: npt.ArrayLike) -> list[Array]:
        given = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        count = len(given[0])
        given = [a.reshape(count, size) for a, size in zip(given, self._sizes_in, strict=True)]
        results = [np.empty((count, size)) for size in self._sizes_out]
        done = 0
        while done < count:
            chunk = min(1 << (count - done).bit_length() - 1, LARGEST_CHUNK)
            buffer, evaluate, _ = self._chunks.get(chunk) or self._prepare(chunk)
            for index, argument in enumerate(given):
                buffer.set_arg(index, argument[done : done + chunk].data)
            for index, result in enumerate(results):
                buffer.set_res(index, result[done : done + chunk].data)
            evaluate()
            done += chunk
        return results

    def _prepare(self, chunk: int) -> Any:
        work = chunk * self._function.n_instructions()
        if self._threads > 1 and work > THREAD_WORK:
            mapped = self._function.map(chunk, "thread", min(self._threads, chunk))
        else:
            mapped = self._function.map(chunk)
        self._chunks[chunk] = (*mapped.buffer(), mapped)
        return self._chunks[chunk]


class Evaluator:
    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model, self._threads = model, threads
        self.step_functions = [symbolic.step(model, item) for item in model.transitions]
        self.output_function = symbolic.outputs(model)
        self._steps = [Batched(function, threads) for function in self.step_functions]
        self._outputs = Batched(self.output_function, threads)

    def for_model(self, model: Model) -> "Evaluator":
        return Evaluator(model, self._threads)

    def with_sets_of(self, model: Model) -> "Evaluator":
        """For a model of the same functions."""
        twin = copy.copy(self)
        twin.model = model
        return twin

    def step(self, k: int, x: Array, u: Array, w: Array, guess: Array | None = None) -> Array:
        """Next states. For implicit dynamics: the root that Newton's method reaches from `guess`,
        or else the first one found; NaN where none is found."""
        states = self.model.transition(k).states
        if states is None:
            return self._steps[self.model.schedule[k]](x, u, w, x)[0]
        x, u, w = (np.asarray(item, dtype=float) for item in (x, u, w))
        root = self.newton(k, x, u, w, x if guess is None else guess)
        lost = np.flatnonzero(np.isnan(root[:, 0]))
        if len(lost):
            found = self.all_roots(k, x[lost], u[lost], w[lost])
            root[lost] = found[np.arange(len(lost)), np.isnan(found[:, :, 0]).argmin(axis=1)]
        return root

    def newton(self, k: int, x: Array, u: Array, w: Array, guess: Array) -> Array:
        """The roots reached from `guess` without leaving the box of states; NaN where none is."""
        states = self.model.transition(k).states
        assert states is not None
        iterate = self._steps[self.model.schedule[k]]
        point = states.project(np.where(np.isnan(guess), states.centre, guess))
        root = np.full_like(point, np.nan)
        going, settled = np.arange(len(point)), tolerance(states)
        for _ in range(NEWTON_ITERATIONS):
            target = iterate(x[going], u[going], w[going], point)[0]
            with np.errstate(invalid="ignore"):
                done = (np.abs(target - point) <= settled).all(axis=1)
            root[going[done]] = target[done]
            moved = states.project(target)
            keep = ~done & np.isfinite(target).all(axis=1) & (moved != point).any(axis=1)
            going, point = going[keep], moved[keep]
            if not len(going):
                break
        return root

    def all_roots(self, k: int, x: Array, u: Array, w: Array) -> Array:
        """For each point, the root reached from each seed: (points, seeds, nx)."""
        states = self.model.transition(k).states
        assert states is not None
        starts = seeds(states)
        repeated = (np.repeat(item, len(starts), axis=0) for item in (x, u, w))
        x_all, u_all, w_all = repeated
        found = self.newton(k, x_all, u_all, w_all, np.tile(starts, (len(x), 1)))
        return found.reshape(len(x), len(starts), self.model.nx)

    def roots(self, k: int, x: npt.ArrayLike, u: npt.ArrayLike, w: npt.ArrayLike) -> Array:
        """Every next state found for one point, one to a row."""
        x_row, u_row, w_row = (np.asarray(item, dtype=float).reshape(1, -1) for item in (x, u, w))
        states = self.model.transition(k).states
        if states is None:
            return self.step(k, x_row, u_row, w_row)
        distinct: list[Array] = []
        same = SAME_ROOT * (states.upper - states.lower) + tolerance(states)
        for root in self.all_roots(k, x_row, u_row, w_row)[0]:
            if np.isfinite(root).all() and not any((abs(root - r) <= same).all() for r in distinct):
                distinct.append(root)
        return np.array(distinct).reshape(-1, self.model.nx)

    def outputs(self, xs: npt.ArrayLike, us: npt.ArrayLike, ws: npt.ArrayLike) -> Array:
        """For each trajectory, the cost and then the constraints."""
        return self._outputs(xs, us, ws)[0]

    def flow(self, x: Array, u: Array, w: Array, seconds: float | Array) -> Array:
        """The states after `seconds` of the model's differential equation."""
        h = np.broadcast_to(np.divide(seconds, FLOW_SUBSTEPS), len(x))
        for _ in range(FLOW_SUBSTEPS):
            x = self._flow(x, u, w, h)[0]
        return x

    def step_adjoint(
        self, k: int, x: Array, u: Array, w: Array, x_next: Array, weight: Array
    ) -> list[Array]:
        """The gradients of weight · x_next in x, u and w."""
        return self._step_adjoints[self.model.schedule[k]](x, u, w, x_next, weight)

    @functools.cached_property
    def _flow(self) -> Batched:
        assert self.model.ode is not None
        return Batched(symbolic.flow(self.model.ode, self.model), self._threads)

    @functools.cached_property
    def _step_adjoints(self) -> list[Batched]:
        return [Batched(symbolic.adjoint(item), self._threads) for item in self.step_functions]
