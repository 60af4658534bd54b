"""The search trusts what each state of a lifted model is declared to be."""

import casadi as ca
import numpy as np
import pytest

import uaro
from tests.uncertain_problems import about, climb, drifting, station
from uaro.modelling import symbolic
from uaro.modelling.observing import observed


def with_a_path_constraint():
    return drifting(
        dynamics=uaro.discretise(lambda x, u, w, p: p * x + u + w, 0.5),
        constants=about([-1], [0.2]),
        noise=about([0], [0.1]),
        path_constraints=lambda x, u: [x - 2],
    )


MODELS = {
    "plain": lambda: drifting().model,
    "noise, bias and constants": lambda: climb().model,
    "a path constraint": lambda: with_a_path_constraint().model,
    "an observer": lambda: observed(station().model, np.full((4, 2), 0.3)),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_roles_are_what_the_dynamics_and_the_measurement_do(name):
    model = MODELS[name]().lifted
    roles, step = model.layout.roles(model.nu), symbolic.step(model, model.transitions[0])
    symbols = step.sx_in()
    slopes = ca.Function("slopes", symbols, [ca.jacobian(step(*symbols), ca.vertcat(*symbols[:3]))])
    rng = np.random.default_rng(0)
    jacobian = slopes(*(rng.normal(size=item.numel()) for item in symbols)).full()
    computed = [i for i, role in enumerate(roles) if role.copies is None]
    assert len(roles) == model.nx
    for i, role in enumerate(roles):
        assert role.read == jacobian[computed, i].any()
        if role.copies is not None:
            assert jacobian[i].tolist() == np.eye(jacobian.shape[1])[role.copies].tolist()
        if i >= model.layout.states:
            adds_to = np.flatnonzero(model.layout.sensed[:, i]).tolist()
            assert adds_to == [role.adds_to] * (role.adds_to is not None)
