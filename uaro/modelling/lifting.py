"""A model with constants, sensor errors or path constraints, as one with none; see hidden.py."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from uaro.errors import BadInput
from uaro.modelling import between_samples
from uaro.modelling.dynamics import Discretised, Implicit, next_or_residual
from uaro.modelling.expression import Expression
from uaro.modelling.hidden import Hidden
from uaro.modelling.model import MAX_LIFTED_STATES, Flow, Model, Transition
from uaro.sets import Box, ConvexSet, product

ROOT_ROOM = 100.0  # half-widths about a hidden state's set, in which implicit dynamics may find it


def lift(model: Model, by_transition: Sequence[Any], measured: tuple[int, ...]) -> Model:
    """`by_transition` has the user's dynamics for each of the model's transitions. Where a state
    is not `measured`, the result still needs its observer: see observing.py."""
    (bias, biased), (noise, noisy) = _felt(model.bias, measured), _felt(model.noise, measured)
    if unmeasured := tuple(i for i in range(model.nx) if i not in measured):
        none = np.zeros(len(unmeasured))
        noise, noisy = [*noise, Box(none, none)], noisy + unmeasured
    sensors = None if measured == tuple(range(model.nx)) else measured
    constants = [] if model.constants is None else [model.constants]
    peaks = 0 if model.path is None else len(model.path.results)
    count = sum(region.dimension for region in constants)
    hidden = Hidden(model.nx, model.nw, count, biased, noisy, peaks, sensors)
    if (entries := hidden.nx + model.nx * bool(sensors)) > MAX_LIFTED_STATES:
        raise BadInput(
            f"the states, {'their estimates, ' * bool(sensors)}constants, bias, noise and path "
            f"constraints have {entries} entries together; the limit is {MAX_LIFTED_STATES}. "
            "Use fewer."
        )
    unused = [Box(np.zeros(peaks), np.zeros(peaks))] if peaks else []
    start = product(model.start, *constants, *bias, *noise, *unused)
    equations = _Equations(model, hidden, start)
    own = len(model.constraints) - model.horizon * peaks
    return dataclasses.replace(
        model,
        start=start,
        disturbances=product(model.disturbances, *noise),
        transitions=tuple(map(equations.transition, by_transition)),
        outputs=equations.outputs(own),
        constraints=model.constraints[:own]
        + tuple(dataclasses.replace(item, limit=None) for item in model.constraints[own:]),
        ode=model.ode and equations.flow(by_transition[0]).ode,
        vehicle=None,
        state_names=model.state_names + _hidden_names(model, hidden),
        constants=None,
        bias=None,
        noise=None,
        hidden=hidden,
    )


def _felt(
    errors: ConvexSet | None, measured: tuple[int, ...]
) -> tuple[list[ConvexSet], tuple[int, ...]]:
    """The set, if any, without the states that it leaves exact; and the states that remain."""
    if (
        errors is None
        or not (felt := np.flatnonzero((errors.lower != 0) | (errors.upper != 0))).size
    ):
        return [], ()
    if isinstance(errors, Box):
        return [Box(errors.lower[felt], errors.upper[felt])], tuple(measured[i] for i in felt)
    return [errors], measured


def _hidden_names(model: Model, hidden: Hidden) -> tuple[str, ...]:
    return (
        *(f"constants[{i}]" for i in range(hidden.constants)),
        *(f"the bias of {model.state_names[i]}" for i in hidden.bias),
        *(f"the noise of {model.state_names[i]}" for i in hidden.noise),
        *(f"path_constraints[{i}]" for i in range(hidden.peaks)),
    )


class _Equations:
    def __init__(self, model: Model, hidden: Hidden, start: ConvexSet) -> None:
        self._model, self._hidden, self._start = model, hidden, start
        self._symbols = [ca.SX.sym("s", n) for n in (hidden.nx, model.nu, hidden.nw, hidden.nx)]
        z, u, w, _ = self._symbols
        p = [z[hidden.places["constants"]]] if hidden.constants else []
        self._own = [z[: model.nx], u, w[: model.nw], *p]

    def transition(self, dynamics: Any) -> Transition:
        model, places = self._model, self._hidden.places
        z, _, w, z_next = self._symbols
        own = next_or_residual(dynamics, self._own, z_next[: model.nx], "dynamics")
        rest = z.elements()[model.nx : places["noise"].start] + w.elements()[model.nw :]
        states = flow = None
        if model.path is not None:
            rest += ca.densify(between_samples.peaks(model.path, dynamics, *self._own)).elements()
            flow = self.flow(dynamics)
        if isinstance(dynamics, Implicit):
            rest = [a - b for a, b in zip(z_next.elements()[model.nx :], rest, strict=True)]
            states = self._roots(dynamics.states)
        value = ca.cse(ca.vertcat(own, *rest))
        return Transition(Expression.trace(self._symbols, value, "dynamics"), states, flow)

    def _roots(self, own: Box) -> Box:
        start, first = self._start, own.dimension
        room = (ROOT_ROOM * (start.upper - start.lower) / 2 + np.abs(start.centre))[first:]
        return Box(np.r_[own.lower, -room], np.r_[own.upper, room])

    def flow(self, dynamics: Discretised) -> Flow:
        still = ca.SX.zeros(self._hidden.nx - self._model.nx)
        rate = ca.vertcat(dynamics.rate(*self._own), still)
        return Flow(Expression.trace(self._symbols[:3], rate, "dynamics"), dynamics.step_s)

    def outputs(self, own_constraints: int) -> Expression:
        model, hidden, steps = self._model, self._hidden, self._model.horizon
        zs, us = ca.SX.sym("z", hidden.nx, steps + 1), ca.SX.sym("u", model.nu * steps)
        ws = ca.SX.sym("w", hidden.nw, steps)
        own = model.outputs(ca.vec(zs[: model.nx, :]), us, ca.vec(ws[: model.nw, :]))
        rows = own.elements()[: 1 + own_constraints]
        if hidden.peaks:
            rows += zs[hidden.places["peaks"], 1:].elements()
        return Expression.trace([ca.vec(zs), us, ca.vec(ws)], ca.vertcat(*rows), "constraints")
