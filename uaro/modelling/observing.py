"""A lifted model with an observer in its loop. Its estimate z is one more state:

    z ← z + L (y − C z)        z⁺ = f(z, u)

f is the problem's own step, at the middle of the constants and of W.
"""

import dataclasses

import casadi as ca
import numpy as np

from uaro.arrays import Array
from uaro.modelling import symbolic
from uaro.modelling.expression import Expression
from uaro.modelling.model import Flow, Model, Transition
from uaro.sets import Box, product


def observed(model: Model, gain: Array) -> Model:
    """`model`, whose lifting now has an observer with this gain, by state and measurement."""
    plain = model.lifted
    lifting = dataclasses.replace(
        plain,
        start=product(plain.start, Box(model.x0, model.x0)),
        state_names=(*plain.state_names, *(f"the estimate of {n}" for n in model.state_names)),
        hidden=dataclasses.replace(plain.layout, gain=tuple(map(tuple, gain.tolist()))),
    )
    z, u, w, z_next = symbols = symbolic.step_symbols(lifting)
    known = slice(plain.nx)
    corrected = ca.sparsify(ca.DM(lifting.layout.readout)) @ z
    calm = ca.SX(ca.DM(model.disturbances.centre))

    def still(ode: Expression) -> Expression:
        rate = ca.vertcat(ode(z[known], u, w), ca.SX.zeros(model.nx))
        return Expression.trace(symbols[:3], rate, "dynamics")

    def with_estimate(true: Transition, own: Transition) -> Transition:
        value = ca.vertcat(
            true.function(z[known], u, w, z_next[known]),
            own.function(corrected, u, calm, z_next[plain.nx :]),
        )
        roots = true.states and own.states and _joined(true.states, own.states)
        flow = true.flow and Flow(still(true.flow.ode), true.flow.seconds)
        return Transition(Expression.trace(symbols, value, "dynamics"), roots, flow)

    lifting = dataclasses.replace(
        lifting,
        transitions=tuple(map(with_estimate, plain.transitions, model.transitions)),
        outputs=_spread_out(plain.outputs, plain.nx, lifting.nx),
        ode=plain.ode and still(plain.ode),
    )
    return dataclasses.replace(model, lifting=lifting)


def _joined(first: Box, second: Box) -> Box:
    return Box(np.r_[first.lower, second.lower], np.r_[first.upper, second.upper])


def _spread_out(outputs: Expression, width: int, wider: int) -> Expression:
    """The same outputs, of a trajectory whose states have more entries at their end."""
    operations = tuple(
        ("input", 0, item[2] // width * wider + item[2] % width)
        if item[:2] == ("input", 0)
        else item
        for item in outputs.operations
    )
    return Expression(operations, outputs.results)
