"""A pass for each cell of the constants, which keeps only so many symbols."""

import dataclasses

import casadi as ca
import numpy as np
import pytest

import uaro
from tests.proof.closed_loops import fly, fly_scattered, held_inputs
from tests.proof.test_prover import claim_of, finish
from tests.proof.test_shared_cells import CONSTANTS, swing
from tests.uncertain_problems import about, drifting
from uaro.proof.description import Description
from uaro.proof.prover import Prover, Status


def one_pass(model, policy, generators):
    return Prover(Description(model, policy, 1, generators))


def under(problem, gains):
    model = problem.model
    policy = held_inputs(model)
    policy = dataclasses.replace(policy, gains=np.broadcast_to(gains, policy.gains.shape))
    return model.lifted, policy.lifted(model.lifted.layout)


def spring(seed):
    """Long enough for its symbols to be reduced many times. Its outputs read old steps too."""
    rng = np.random.default_rng(seed)

    def step(x, u, w, p):
        return [x[0] + 0.3 * x[1], (1 - 0.5 * p[1]) * x[1] + 0.3 * (p[0] * u - ca.sin(x[0])) + w]

    problem = uaro.Problem(
        *(about([0.2, 0], [0.1, 0.1]), 40, about([0], [0.6]), about([0], [0.02]), step),
        lambda x, u, w: x[3][0] * x[-1][1] + sum(ca.sumsqr(xk) for xk in x[::7]),
        lambda x, u, w: [[b[0], b[1] - a[1], uk] for a, b, uk in zip(x, x[1:], u, strict=False)],
        constants=CONSTANTS[seed % 3],
        noise=about([0, 0], [0.01, 0.02]),
    )
    return under(problem, -rng.uniform(0.5, 1.5, (1, 2)))


@pytest.mark.parametrize("make", [swing, spring])
@pytest.mark.parametrize("seed", range(3))
def test_no_bound_is_below_a_flight(make, seed):
    model, policy = make(seed)
    worst = fly_scattered(model, policy, np.random.default_rng(0), 4000)[1].max(0)
    prover = one_pass(model, policy, 2 * model.nx + 2)
    prover.begin(claim_of(policy, worst - 1e-6))
    assert finish(prover) != Status.PROVED
    assert (prover.report().bounds >= worst - 1e-10).all()


@pytest.mark.parametrize("generators", [8, 512])
@pytest.mark.parametrize("cell", [(0.3, 0.9), (0.5, 0.6), (0.7, 0.7)])
def test_a_cell_holds_the_worst_case_of_a_linear_loop_and_little_more(cell, generators):
    """x⁺ = p x + w comes to 0.3 (1 − pᴺ) / (1 − p)."""
    problem = drifting(
        horizon=60,
        dynamics=lambda x, u, w, p: p * x + w,
        cost=lambda x, u, w: x[-1],
        constants=uaro.Box([0.3], [0.9]),
    )
    model, policy = under(problem, 0.0)
    prover, (least, most) = one_pass(model, policy, generators), cell
    claim = claim_of(policy, np.array([1e9]))
    prover.begin(dataclasses.replace(claim, constants=np.array([cell])))
    assert finish(prover) == Status.PROVED
    worst = 0.3 * (1 - most**60) / (1 - most)
    start, ws = np.array([[0.0, most]]), np.full((1, 60, 1), 0.3)
    assert fly(model, policy, start, ws, np.random.default_rng(0))[1] == pytest.approx(worst)
    assert worst <= prover.report().bounds[0] <= worst * (1 + 1e-9 + 10 * (most - least) ** 2)


def test_a_policy_that_branches_has_no_single_pass():
    model, policy = swing(0)
    with pytest.raises(ValueError, match="one pass"):
        one_pass(model, dataclasses.replace(policy, depth=1), 64)
