"""A lifted model's own dynamics, as tube_ocp.py takes them."""

import casadi as ca

from uaro.modelling import symbolic
from uaro.modelling.model import Model


def stage_dynamics(model: Model) -> ca.Function:
    """From x, u and the rest: the constants, a lifted disturbance, and which transition it is."""
    hidden, (z, u, w, _) = model.layout, symbolic.step_symbols(model)
    which, own = ca.SX.sym("transition"), slice(hidden.states)
    x_next, *others = (symbolic.step(model, item)(z, u, w, z)[own] for item in model.transitions)
    for index, other in enumerate(others, start=1):
        x_next = ca.if_else(which == index, other, x_next)
    rest = ca.vertcat(*z.elements()[hidden.places["constants"]], w, which)
    return symbolic.function("dynamics", [z[own], u, rest], [x_next])
