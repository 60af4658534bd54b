import concurrent.futures
import copy
import dataclasses
import itertools
import math
import multiprocessing
import operator
import threading

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from onboard.solver.binding import Solver, Status
from tests import reference_problems as known
from tests.reference_problems import integrator


def quadrotor_step(x, u, w):
    """Implicit midpoint by hand: the angles first, then the positions that they drive."""
    h, thrust = 0.5, (u[0] + u[1]) / 0.15
    spin = x[5] + h * (0.1 * (u[0] - u[1]) + w) / 0.00125
    tilt = x[4] + h * (x[5] + spin) / 2
    along = x[1] + h * thrust * math.sin((x[4] + tilt) / 2)
    up = x[3] + h * (thrust * math.cos((x[4] + tilt) / 2) - 9.81)
    return [x[0] + h * (x[1] + along) / 2, along, x[2] + h * (x[3] + up) / 2, up, tilt, spin]


def fly(controller, ws, **options):
    controller.reset()
    xs, decisions = [[0.0] * 6], []
    for w in ws:
        decisions.append(controller.step(xs[-1], **options))
        xs.append(quadrotor_step(xs[-1], decisions[-1].input, w))
    return np.array(xs), decisions


def assert_guarantee_kept(xs, decisions):
    bounds = [decision.bound for decision in decisions]
    assert np.abs(xs[:, 0]).max() <= 1 + 1e-3
    assert -xs[-1, 2] <= bounds[-1] + 1e-3
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] <= -51.44
    assert all(np.abs(decision.input).max() <= 2 and not decision.void for decision in decisions)


@pytest.fixture(scope="module")
def plan(plan_file):
    return uaro.Plan.load(plan_file("planar-quadrotor"))


@pytest.mark.parametrize("solver", [True, False])
def test_corners_and_random_disturbances_keep_the_guarantee(plan, solver):
    controller = onboard.Controller(plan, deadline_s=math.inf, solver=solver)
    corners = itertools.product([-1e-3, 1e-3], repeat=5)
    for ws in [*corners, *np.random.default_rng(0).uniform(-1e-3, 1e-3, (100, 5))]:
        xs, decisions = fly(controller, ws)
        assert_guarantee_kept(xs, decisions)
        assert {decision.source for decision in decisions} == {"solver" if solver else "fallback"}
        assert [d.disturbance[0] for d in decisions[1:]] == pytest.approx(ws[:-1], abs=1e-8)


def test_a_deadline_of_zero_gives_the_policy_in_hand(plan):
    xs, decisions = fly(onboard.Controller(plan), [1e-3, -3e-4, 1e-3, 1e-3, 0], deadline_s=0)
    assert_guarantee_kept(xs, decisions)
    assert {decision.source for decision in decisions} == {"fallback"}


FAULTS = {
    "failed": lambda solution: None,
    "nan bound": lambda solution: dataclasses.replace(solution, bound=math.nan),
    "nan nodes": lambda solution: dataclasses.replace(solution, nodes=solution.nodes * math.nan),
    "unchecked": lambda solution: dataclasses.replace(solution, status=Status.KEPT),
}


@pytest.mark.parametrize("fault", [*FAULTS, "hung"])
def test_a_faulty_solve_falls_back_and_the_next_starts_clean(plan, monkeypatch, fault):
    call, release = Solver._call, threading.Event()

    def faulty(solver, request, deadline_s):
        if request.k != 2:
            return call(solver, request, deadline_s)
        return (
            release.wait() and None
            if fault == "hung"
            else FAULTS[fault](call(solver, request, deadline_s))
        )

    monkeypatch.setattr(Solver, "_call", faulty)
    xs, decisions = fly(onboard.Controller(plan, deadline_s=1.5), [4e-4, -1e-3, 1e-3, 0, 1e-3])
    release.set()
    assert_guarantee_kept(xs, decisions)
    assert [d.source for d in decisions] == ["solver", "solver", "fallback", "solver", "solver"]


def test_a_disturbance_outside_w_voids_the_guarantee_and_the_corridor_is_restored(plan):
    xs, decisions = fly(onboard.Controller(plan, deadline_s=math.inf), [2e-3, 0, 0, 0, 0])
    assert decisions[0].void is None
    assert all("step 0 left W" in decision.void for decision in decisions[1:])
    assert np.abs(xs[2:, 0]).max() <= 1


def test_a_state_off_the_model_voids_the_guarantee(plan):
    controller = onboard.Controller(plan)
    x = quadrotor_step([0] * 6, controller.step([0] * 6).input, 0)
    x[2] -= 1
    decision = controller.step(x)
    assert "left the model in step 0: s is 1 from" in decision.void
    assert np.isfinite(decision.input).all()


def test_a_bound_that_rises_voids_the_guarantee(plan):
    controller = onboard.Controller(dataclasses.replace(plan, bound=-52.6), deadline_s=math.inf)
    _, decisions = fly(controller, [1e-3] * 2)
    assert "the bound rose" in decisions[1].void
    assert decisions[1].bound > -52


def test_a_counterexample_is_never_hidden_behind_a_lower_bound(plan, monkeypatch):
    call = Solver._call

    def finds_worse(solver, request, deadline_s):
        found = request.promised + (5e-4 if request.k == 1 else 0.1)
        return dataclasses.replace(call(solver, request, deadline_s), found=found, bound=found)

    monkeypatch.setattr(Solver, "_call", finds_worse)
    _, decisions = fly(onboard.Controller(plan, deadline_s=math.inf), [0] * 3)
    assert (decisions[1].bound, decisions[1].void) == (plan.bound + 5e-4, None)
    assert "the bound rose" in decisions[2].void


def test_a_copy_or_a_pickle_goes_on_from_the_same_point_on_its_own(plan):
    controller = onboard.Controller(plan, deadline_s=math.inf)
    xs, _ = fly(controller, [4e-4, -1e-3])
    for twin in (copy.copy(controller), copy.deepcopy(controller)):
        twin.step(xs[-1] + 1)
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        elsewhere = pool.submit(operator.methodcaller("step", xs[-1]), controller).result()
    copied, own = copy.copy(controller).step(xs[-1]), controller.step(xs[-1])
    assert (own.step, own.source, own.void) == (2, "solver", None)
    for other in (elsewhere, copied):
        assert (other.step, other.bound, list(other.input)) == (2, own.bound, list(own.input))


def test_the_audit_judges_measured_states(plan):
    controller = onboard.Controller(plan, deadline_s=math.inf)
    xs, decisions = fly(controller, [1e-3, 0, -1e-3, 5e-4, 0])
    us = [decision.input for decision in decisions]
    assert (controller.audit(xs, us).held, controller.audit(xs, us).cost) == (True, -xs[-1, 2])
    xs[3, 0] = 1.25
    assert controller.audit(xs, us).worst_violation == pytest.approx(0.25)
    assert not controller.audit(xs, us).held


def test_the_next_sample_is_predicted_from_part_of_a_step():
    problem = integrator(dynamics=uaro.discretise(lambda x, u, w: u + w, 1.0))
    controller = onboard.Controller(offline.solve(problem))
    (u,) = controller.step([0]).input
    assert controller.predict([0.8 * (u + 0.6)], 0.8) == pytest.approx([u + 0.6])


def test_misuse_is_refused_and_leaves_the_flight_as_it_was():
    controller = onboard.Controller(offline.solve(integrator(1)))
    for state in ([math.nan], [0, 0], "x"):
        with pytest.raises(uaro.BadInput, match="the state"):
            controller.step(state)
    assert controller.step([0]).step == 0
    with pytest.raises(uaro.BadInput, match="reset"):
        controller.step([0])


def test_the_worst_root_counts_at_every_step():
    controller = onboard.Controller(offline.solve(known.two_roots()), deadline_s=math.inf)
    for pushes in itertools.product([-0.7, -0.3, 0.45, 0.7], repeat=2):
        controller.reset()
        x = 0.0
        for push in pushes:
            decision = controller.step([x])
            x += decision.input[0] + push
        assert (decision.void, decision.bound) == (None, pytest.approx(0.49, abs=1e-3))
        assert x**2 <= decision.bound + 1e-4


def test_a_disturbance_that_only_the_cost_sees_must_be_passed():
    problem = integrator(2, dynamics=lambda x, u, w: u, cost=lambda x, u, w: ca.sumsqr(x[2] - w[0]))
    controller = onboard.Controller(offline.solve(problem))
    first = controller.step([0]).input
    assert controller.step(first, w=[0.7]).input == pytest.approx([0.7], abs=1e-2)
    controller.reset()
    assert "pass w" in controller.step(controller.step([0]).input).void
