"""Constants, which all rows split together, and path constraints, which are proved by points."""

import dataclasses

import casadi as ca
import numpy as np
import pytest

import offline
import uaro
from tests.proof.closed_loops import fly_scattered, held_inputs
from tests.proof.test_prover import claim_of, finish, prover_of
from tests.uncertain_problems import about
from uaro.modelling.between_samples import ROUNDING
from uaro.modelling.expression import Expression
from uaro.models import ShaftClimb
from uaro.proof.path_points import Rows
from uaro.proof.prover import Status

CONSTANTS = (
    about([1.0, 0.5], [0.5, 0.4]),
    uaro.Ellipsoid([1.0, 0.5], [[0.5, 0.1], [0.0, 0.4]]),
    uaro.Polytope([[1, 1], [-1, 0], [0, -1]], [2.0, -0.5, -0.1]),
)


def swing(seed):
    """A pendulum of unknown length and damping, under a random law."""
    rng = np.random.default_rng(seed)
    model = uaro.Problem(
        x0=[0.3, 0.0],
        horizon=3,
        inputs=about([0], [0.5]),
        disturbances=about([0], [0.1]),
        dynamics=uaro.discretise(
            lambda x, u, w, p: [x[1], u + w - 3 * p[0] * ca.sin(x[0]) - p[1] * x[1]],
            0.5,
            ("rk4", "explicit-midpoint")[seed % 2],
            1 + seed % 4,
        ),
        cost=lambda x, u, w: ca.sumsqr(x[-1]),
        constants=CONSTANTS[seed % 3],
        noise=about([0, 0], [0.02, 0]),
        path_constraints=lambda x, u: [-x[0], x[0] * x[1] - 0.1 * u, u - 0.2, -0.2 - x[1]],
    ).model
    policy = held_inputs(model)
    policy = dataclasses.replace(policy, gains=rng.normal(0, 0.7, policy.gains.shape))
    return model.lifted, policy.lifted(model.lifted.layout)


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_is_below_a_flight(seed):
    model, policy = swing(seed)
    worst = fly_scattered(model, policy, np.random.default_rng(0), 4000)[1].max(0)
    prover = prover_of(model, policy)
    prover.begin(claim_of(policy, worst - 1e-6))
    assert finish(prover) != Status.PROVED
    assert (prover.report().bounds >= worst - 1e-10).all()
    prover.begin(claim_of(policy, 1.4 * np.maximum(worst, 0) + 0.05))
    assert finish(prover, work=3e9) == Status.PROVED


@pytest.mark.parametrize("seed", range(4))
def test_no_peak_is_above_its_points(seed):
    (model, policy), rng = swing(seed), np.random.default_rng(seed)
    rows, peaks = Rows.of(model, policy), model.layout.places["peaks"]
    assert rows.point_count >= 4 * 11
    for _ in range(50):
        sizes = model.nx, model.nu, model.nw, model.nx
        at = [ca.SX(rng.normal(0, 0.5, size)) for size in sizes]
        exact, split = (
            ca.evalf(f(*at)).full()[:, 0]
            for f in (model.transitions[0].function, *rows.transitions)
        )
        assert np.array_equal(exact[: peaks.start], split[: peaks.start])
        highest = split[model.nx :].reshape(4, -1).max(axis=1)
        assert (exact[peaks] <= highest).all()
        assert (highest <= 1.4 * np.maximum(exact[peaks], 0)).all()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (("constant", repr(ROUNDING)), ("constant", "0.5")),
        (("constant", "2.0"), ("constant", "1.9")),
    ],
)
def test_another_formula_is_not_taken_for_the_maximum(old, new):
    model, policy = swing(0)
    (step,) = model.transitions
    edited = tuple(new if item == old else item for item in step.function.operations)
    step = dataclasses.replace(step, function=Expression(edited, step.function.results))
    assert Rows.of(dataclasses.replace(model, transitions=(step,)), policy).point_count == 4 * 2


def test_a_peak_that_the_policy_reads_stays_a_state():
    model, policy = swing(0)
    reading = dataclasses.replace(policy, gains=np.ones_like(policy.gains))
    assert Rows.of(model, reading).point_count == 0


def test_a_multirotor_is_proved_with_little_room_and_refuted_with_none():
    plan = offline.solve(ShaftClimb(horizon=5, c=1.0).problem(), prove=True)
    assert plan.proved
    worst = offline.prove(dataclasses.replace(plan, bound=plan.bound - 0.3), 60)
    assert worst.counterexample_constants is not None
    assert worst.rows[0].worst_found > plan.bound - 0.3
