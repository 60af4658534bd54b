"""The prover inside the planner, the plan's record of it, and flying only what is proved."""

import dataclasses
import itertools
import json
import math

import numpy as np
import pytest

import offline
import onboard
import uaro
from offline import planner
from offline.proving.closing import Lessons
from onboard.proving import Examiner
from onboard.solver.binding import Solver, Status
from tests.offline.proving.test_prove import peaked
from tests.onboard.flight.flights import flown
from tests.uncertain_problems import about, drifting
from uaro.modelling.evaluation import Evaluator
from uaro.models import CorridorClimb

PEAK = np.array([0.3, 0.6, -0.2])


@pytest.fixture(scope="module")
def quadrotor(plan_file):
    return uaro.Plan.load(plan_file("planar-quadrotor"))


def fly(controller, ws):
    evaluator, xs, decisions = Evaluator(controller.plan.model), [controller.plan.model.x0], []
    controller.reset()
    for k, w in enumerate(ws):
        decisions.append(controller.step(xs[k], ws[k - 1]))
        xs.append(evaluator.roots(k, xs[k], decisions[k].input, w)[0])
    return evaluator.outputs([xs], [[d.input for d in decisions]], [ws])[0], decisions


def test_a_peak_that_no_search_finds_gets_a_true_bound():
    """The last step alone spreads the state from −0.3 to 0.87, so no bound is below 0.585²."""
    plan = offline.solve(peaked(0.8))
    assert plan.proved
    assert 0.585**2 <= plan.bound <= 0.5
    controller = onboard.Controller(plan, deadline_s=math.inf)
    for ws in ([PEAK, PEAK], [-np.ones(3), PEAK], [PEAK, -np.ones(3)]):
        outputs, decisions = fly(controller, ws)
        assert outputs[0] <= decisions[-1].bound + 1e-3


def test_a_search_that_was_refuted_is_not_trusted_in_flight(quadrotor):
    """Left to its search, this controller promises 0.67 less than the peak then costs."""
    plan = uaro.Plan.from_bytes(offline.solve(peaked(0.8), "ro").to_bytes())
    assert (plan.search_refuted, quadrotor.search_refuted) == (True, False)
    controller = onboard.Controller(plan, deadline_s=math.inf)
    for ws in itertools.product([PEAK, -np.ones(3), np.zeros(3), np.ones(3)], repeat=2):
        outputs, decisions = fly(controller, ws)
        assert outputs[0] <= min(decision.bound for decision in decisions) + 1e-3


def test_a_plan_that_stays_refuted_is_not_returned(monkeypatch):
    monkeypatch.setattr(planner, "MAX_PROOFS", 1)
    with pytest.raises(uaro.LimitReached, match="the prover broke each one"):
        offline.solve(peaked(0.8))


def test_only_the_rows_that_stay_undecided_are_backed_off(monkeypatch):
    monkeypatch.setattr(planner, "INSISTED_PROOF_WORK", 3e7)
    monkeypatch.setattr(planner, "MOST_INSISTED_WORK", 3e7)
    problem = CorridorClimb(horizon=8).problem()
    plain, proved = (offline.solve(problem, prove=prove) for prove in (False, True))
    assert (plain.proved, proved.proved) == (False, True)
    assert plain.bound < proved.bound < plain.bound + 0.3
    assert offline.prove(proved).proved


def test_an_input_that_seems_to_saturate_is_kept_off_its_limit_after_a_second_doubt():
    plan = offline.solve(drifting(inputs=about([0], [1])))
    demands = np.array([[[-1.0, 1.0]], [[-1.02, 0.9]], [[-0.5, np.inf]]])
    proof = dataclasses.replace(offline.prove(plan), demands=demands)
    worst = np.r_[np.zeros(len(proof.rows)), np.full(6, -0.01)]
    once = Lessons.none(plan.model).after_doubt(plan.model, proof, worst)
    twice = once.after_doubt(plan.model, proof, worst)
    assert not once.input_back_offs.any()
    assert twice.input_back_offs == pytest.approx([0, 0, 0.1, 0, 0.03, 0])


def test_an_edited_plan_is_not_proved(quadrotor):
    nodes = (quadrotor.policy.nodes[0] - 0.01, *quadrotor.policy.nodes[1:])
    edits = (
        {"bound": quadrotor.bound - 1},
        {"policy": dataclasses.replace(quadrotor.policy, nodes=nodes)},
        {"model": dataclasses.replace(quadrotor.model, disturbances=about([0], [0.002]))},
        {"output_scales": quadrotor.output_scales / 10},
    )
    assert dataclasses.replace(quadrotor, mission="renamed").proved
    for edit in edits:
        edited = dataclasses.replace(quadrotor, **edit)
        assert not uaro.Plan.from_bytes(edited.to_bytes()).proved
        with pytest.raises(uaro.BadInput, match=r"not proved.*--prove"):
            onboard.Controller(edited, proved=True)


@pytest.mark.parametrize(
    "unknowns",
    [
        {"noise": about([0], [0.1]), "bias": about([0], [0.05])},
        {
            "noise": uaro.Polytope([[1], [-1]], [0.1, 0.1]),
            "disturbances": uaro.Ellipsoid([0], [0.3]),
        },
        {"dynamics": lambda x, u, w, p: x + p * u + w, "constants": uaro.Ellipsoid([1], [0.2])},
    ],
)
def test_noise_bias_and_constants_are_proved_and_refuted(unknowns):
    plan = offline.solve(drifting(**unknowns), prove=True)
    proof = offline.prove(dataclasses.replace(plan, bound=plan.bound - 0.005))
    assert plan.proved
    controller, x = onboard.Controller(plan, solver=False), 0.0
    bias = 0.0 if proof.counterexample_bias is None else proof.counterexample_bias
    noise = np.zeros(3) if proof.counterexample_noise is None else proof.counterexample_noise
    gain = 1.0 if proof.counterexample_constants is None else proof.counterexample_constants
    for w, v in zip(proof.counterexample, noise, strict=True):
        x = x + gain * controller.step(np.ravel(x + bias + v)).input + w
    assert x[0] ** 2 > plan.bound - 0.004


def test_a_proved_flight_gains_as_much_as_any(quadrotor):
    controller = onboard.Controller(quadrotor, proved=True, deadline_s=math.inf)
    rng, region = np.random.default_rng(0), quadrotor.model.disturbances
    flights = [fly(controller, region.sample(rng, 5)) for _ in range(60)]
    assert all(decision.proved for _, decisions in flights for decision in decisions)
    assert np.mean([outputs[0] for outputs, _ in flights]) <= -52.15


def test_a_false_answer_of_the_solver_is_not_adopted(quadrotor, monkeypatch):
    solve = Solver.solve

    def reckless(*arguments):
        solution = solve(*arguments)
        nodes = np.full_like(solution.nodes, 2.0)
        return dataclasses.replace(solution, status=Status.ADOPTED, nodes=nodes)

    monkeypatch.setattr(Solver, "solve", reckless)
    ws = np.full((5, 1), 0.001)
    unguarded = fly(onboard.Controller(quadrotor), ws)
    outputs, decisions = fly(onboard.Controller(quadrotor, proved=True), ws)
    assert unguarded[0][1:].max() > 0.1
    assert not unguarded[1][1].proved
    assert outputs[1:].max() <= 1e-3
    assert all(decision.proved for decision in decisions)


def test_without_time_for_a_proof_the_proved_policy_flies_on(quadrotor, monkeypatch):
    monkeypatch.setattr(Examiner, "passes", lambda *arguments: False)
    ws = np.full((5, 1), 0.0004)
    decisions = fly(onboard.Controller(quadrotor, proved=True), ws)[1]
    alone = fly(onboard.Controller(quadrotor, solver=False), ws)[1]
    assert [(d.bound, d.proved) for d in decisions] == [(quadrotor.bound, True)] * 5
    assert np.array_equal([d.input for d in decisions], [d.input for d in alone])


def test_a_state_off_the_model_is_not_proved_until_it_is_again(quadrotor):
    controller = onboard.Controller(quadrotor, proved=True, deadline_s=math.inf)
    u = controller.step(np.zeros(6)).input
    x = Evaluator(quadrotor.model).roots(0, np.zeros(6), u, [0.0])[0] + [1e-4, 0, 0, 0, 0, 0]
    assert not controller.fallen_back(x)[1].proved
    assert controller.step(x).proved


def test_fly_says_what_was_proved(plan_file, tmp_path):
    plan = uaro.Plan.load(plan_file("planar-quadrotor", scheme="rk4"))
    words = "planar-quadrotor", "--set", "scheme=rk4"
    flight = flown(plan, tmp_path, *words, proved=True).flight
    assert (flight.guarantee_held, flight.plan_proved) == (True, True)
    assert flight.proved_steps >= 3
    assert f"at {flight.proved_steps} of 5 steps" in flight.caveats[-1]


def test_the_commands_prove_and_refuse(uaro_command, tmp_path):
    path = tmp_path / "a.plan"
    done = uaro_command(
        "plan", "corridor-climb", "--set=horizon=3", "--budget=6", "--prove", "-o", path, "--json"
    )
    assert (done.returncode, json.loads(done.stdout)["proved"]) == (0, True)
    plan = uaro.Plan.load(path)
    dataclasses.replace(plan, bound=plan.bound + 1).save(path)
    refused = uaro_command("fly", path, "--proved", "--connect", "udpin:127.0.0.1:14550")
    assert (refused.returncode, "not proved" in refused.stderr) == (2, True)
