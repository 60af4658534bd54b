"""`offline.prove` and `uaro prove`: proved, refuted, or undecided."""

import dataclasses
import json
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from tests.proof.closed_loops import held_inputs, plan_of
from tests.reference_problems import implicit_state, integrator, two_roots
from uaro import Box, Ellipsoid, Plan, Polytope
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.expression import Expression
from uaro.proof.regions import Region
from uaro.scenario_tree import Axis, Branching

STORED = Path(__file__).parents[2] / "onboard" / "version_1"
CUBE = Box([-1] * 3, [1] * 3)


def peaked(height):
    def dynamics(x, u, w):
        distance = ca.sumsqr(w - ca.DM([0.3, 0.6, -0.2]))
        return x + u + 0.1 * ca.sum1(w) + height * ca.exp(-distance / 0.012**2)

    def cost(x, u, w):
        return x[-1] ** 2 + 0.1 * sum(uk**2 for uk in u)

    return integrator(2, x0=[0.5], disturbances=CUBE, dynamics=dynamics, cost=cost)


def bare(problem, bound):
    return plan_of(problem.model, held_inputs(problem.model), bound)


def forgetful(plan, **changes):
    """So that the prover must find the worst case itself."""
    return dataclasses.replace(plan_of(plan.model, plan.policy, plan.bound), **changes)


def flown(plan, proof, measured=False):
    """The outputs when the real controller meets the counterexample."""
    controller, evaluator = onboard.Controller(plan, solver=False), Evaluator(plan.model)
    ws, states = np.array(proof.counterexample), np.array(proof.counterexample_states)
    assert plan.model.disturbances.excess(ws).max() < 1e-9
    assert plan.model.start.excess(states[0]) < 1e-9
    xs, us = [states[0]], []
    for k, w in enumerate(ws):
        decision = controller.step(xs[k], ws[k - 1] if measured else None)
        assert decision.void is None
        us.append(decision.input)
        roots = evaluator.roots(k, xs[k], us[k], w)
        xs.append(roots[np.abs(roots - states[k + 1]).max(axis=1).argmin()])
    return evaluator.outputs([xs], [us], [ws])[0]


@pytest.fixture(scope="module")
def missed_peak():
    """The plan of a search that never saw the peak."""
    return dataclasses.replace(offline.solve(peaked(0.0)), model=peaked(0.8).model)


@pytest.fixture(scope="module")
def quadrotor(plan_file):
    return Plan.load(plan_file("planar-quadrotor"))


def test_a_narrow_peak_that_the_search_missed_is_refuted(missed_peak):
    assert missed_peak.bound == pytest.approx(0.12, abs=0.005)
    proof = offline.prove(missed_peak)
    assert not proof.proved and proof.proved_bound >= proof.rows[0].worst_found
    assert flown(missed_peak, proof, measured=True)[0] == pytest.approx(proof.rows[0].worst_found)
    assert proof.rows[0].worst_found > 0.7


def test_a_bound_above_the_narrow_peak_is_proved(missed_peak):
    bound = offline.prove(missed_peak).proved_bound
    assert bound < 1 and offline.prove(dataclasses.replace(missed_peak, bound=bound)).proved


KINDS = sorted(file.stem for file in STORED.glob("*.plan") if "corridor" not in file.stem)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_of_each_kind_is_proved_and_5_mm_less_is_refuted(kind):
    plan = Plan.load(STORED / f"{kind}.plan")
    proof = offline.prove(plan)
    assert proof.proved and proof.counterexample is None and not proof.obstacles
    assert proof.rows[0].worst_found <= proof.proved_bound <= plan.bound + 1e-3
    assert 0 <= proof.proved_violation <= 1e-3
    tighter = forgetful(plan, bound=proof.rows[0].worst_found - 0.005)
    refuted = offline.prove(tighter)
    assert not refuted.proved and not refuted.rows[0].proved
    assert flown(tighter, refuted)[0] > tighter.bound + 1e-3


def test_a_limit_5_mm_past_its_worst_case_is_refuted(quadrotor):
    rows = offline.prove(quadrotor).rows
    row = max(range(1, len(rows)), key=lambda i: rows[i].worst_found)
    outputs = quadrotor.model.outputs
    end, results = len(outputs.operations), list(outputs.results)
    shift = ("constant", repr(0.005 - rows[row].worst_found)), ("add", results[row], end)
    results[row] = end + 1
    moved = Expression((*outputs.operations, *shift), tuple(results))
    tighter = forgetful(quadrotor, model=dataclasses.replace(quadrotor.model, outputs=moved))
    proof = offline.prove(tighter)
    assert not proof.proved and proof.proved_violation >= 0.005
    assert flown(tighter, proof)[row] > 1e-3
    assert [i for i, item in enumerate(proof.rows) if item.counterexample is not None] == [row]


def test_the_worse_of_two_roots_counts():
    problem = two_roots()  # with no input, each step moves by up to 0.7
    assert offline.prove(bare(problem, 1.96)).proved
    proof = offline.prove(bare(problem, 1.955))
    assert np.abs(proof.counterexample_states.ravel()) == pytest.approx([0, 0.7, 1.4], abs=2e-3)


def test_an_implicit_state_is_proved():
    assert offline.prove(offline.solve(implicit_state())).proved


@pytest.mark.parametrize(("top", "proved"), [(1.7, True), (1.4, False)])
def test_a_step_that_may_have_no_root_is_not_proved(top, proved):
    def residual(x, y, u, w):
        return y - 0.1 * w - 1.5 * ca.exp(-(((w - 0.3) / 1e-3) ** 2))

    dynamics = uaro.Implicit(residual, Box([-1], [top]))
    proof = offline.prove(bare(integrator(1, dynamics=dynamics), 9.0))
    assert proof.proved == proved and proof.counterexample is None
    assert proof.obstacles == (() if proved else ("a next state inside `states` at step 0",))


def test_a_jump_over_zero_is_no_root():
    dynamics = uaro.Implicit(lambda x, y, u, w: y + 1e-12 * ca.copysign(1, y), Box([-1], [1]))
    assert not offline.prove(bare(integrator(1, dynamics=dynamics), 9.0)).proved


@pytest.mark.parametrize(
    "region",
    [
        Ellipsoid([0, 0, 0], [1, 1, 1]),
        Ellipsoid([0, 0, 0], [[1, 0, 0], [0, 1, 0], [0, 0, 0]]),
        Polytope(np.vstack([-np.eye(3), np.ones(3)]), [0, 0, 0, 1]),
        Polytope(np.vstack([-np.eye(3), np.ones(3), -np.ones(3)]), [0, 0, 0, 1, -1]),
    ],
    ids=["ball", "disc", "simplex", "triangle"],
)
def test_thirty_steps_in_a_set_are_proved_to_its_support(region):
    weights = np.array([0.3, -0.2, 0.1])
    problem = integrator(
        30,
        disturbances=region,
        dynamics=lambda x, u, w: x + ca.dot(ca.DM(weights), w),
        cost=lambda x, u, w: x[-1],
    )
    worst = 30 * region.support(weights) @ weights
    assert offline.prove(bare(problem, worst), 60).proved
    refuted = offline.prove(bare(problem, worst - 0.005), 60)
    assert region.excess(refuted.counterexample).max() < 1e-9
    assert refuted.counterexample.sum(axis=0) @ weights > worst - 0.004


def test_a_polytopes_box_holds_its_exact_vertices():
    a, b = [[0.1, 0.7], [-0.3, 0.0], [0.0, -0.9]], [0.3, 0.1, 0.2]
    (p, q), (r, _), (_, s) = ([Fraction(entry) for entry in row] for row in a)
    x, y = Fraction(b[1]) / r, Fraction(b[2]) / s
    exact = [[x, (Fraction(b[0]) - q * y) / p], [y, (Fraction(b[0]) - p * x) / q]]
    for (lower, upper), (low, high) in zip(Region.of(Polytope(a, b)).bounds, exact, strict=True):
        assert low - Fraction(1e-12) < Fraction(lower) <= low
        assert high <= Fraction(upper) < high + Fraction(1e-12)


@pytest.mark.parametrize(
    ("cost", "worst"),
    [
        (lambda w: ca.sqrt(1 - w**2), 1.0),
        (lambda w: ca.acos(w), np.pi),
        (lambda w: 0.4 * w - ca.if_else(ca.fabs(w) < 0.3, w**2, 0.6 * ca.fabs(w) - 0.09), 0.04),
        (lambda w: ca.floor(2.5 * w) - w / 2, 1.6),
        (lambda w: ca.fmin(w, ca.inf), 1.0),
    ],
    ids=["root", "acos", "huber", "floor", "no limit"],
)
def test_edges_of_domains_kinks_and_jumps_are_decided(cost, worst):
    problem = integrator(1, cost=lambda x, u, w: cost(w[0]))
    assert offline.prove(bare(problem, worst)).proved
    assert offline.prove(bare(problem, worst - 0.005)).counterexample is not None


def test_a_value_that_is_undefined_in_a_narrow_place_is_a_counterexample():
    problem = integrator(1, cost=lambda x, u, w: ca.sqrt((w[0] - 0.3) ** 2 - 1e-10))
    proof = offline.prove(bare(problem, 9.0))
    assert proof.counterexample.item() == pytest.approx(0.3, abs=1e-5)
    assert proof.rows[0].worst_found == proof.proved_bound == np.inf


def test_what_cannot_be_enclosed_is_named():
    def cost(x, u, w):
        return ca.if_else(w[0] == 0.3, 1, ca.sin(w[0] - 0.3) / (w[0] - 0.3))

    proof = offline.prove(bare(integrator(1, cost=cost), 2.0))
    assert not proof.proved and proof.counterexample is None
    assert proof.obstacles == ("div in the cost or the constraints",)


def test_the_guard_of_an_unrolled_newton_iteration_is_named():
    dynamics = uaro.discretise(lambda x, u, w: u + w - ca.sin(x), 0.5, "implicit-midpoint")
    proof = offline.prove(bare(integrator(dynamics=dynamics), 9.0), 1.5)
    assert not proof.proved and proof.counterexample is None
    assert proof.obstacles == ("a branch to infinity in the dynamics",)


def test_an_argument_that_does_not_exist_never_reaches_c():
    plan = bare(integrator(), 9.0)
    model = dataclasses.replace(plan.model, outputs=Expression((("input", -1, 0),), (0,)))
    with pytest.raises(uaro.BadInput, match="does not exist"):
        offline.prove(Plan.from_bytes(dataclasses.replace(plan, model=model).to_bytes()))


def test_a_policy_that_the_controller_would_read_differently_is_not_proved():
    flat = Ellipsoid([0, 0], [[1, 2], [0, 0]])
    model = integrator(2, disturbances=flat, dynamics=lambda x, u, w: x + u + w[0]).model
    reading = Branching(np.array([[0, 0, 0, 1.0, 0]]), (Axis(np.array([-3.0, 3.0])),))
    nodes = np.zeros((1, 1)), np.zeros((2, 1))
    policy = dataclasses.replace(held_inputs(model), branchings=(reading,), depth=1, nodes=nodes)
    proof = offline.prove(plan_of(model, policy, 99.0))
    assert not proof.proved and "dependent axes" in proof.obstacles[0]


@pytest.fixture(scope="module")
def endless(tmp_path_factory):
    """A true claim that no subdivision will prove: an identity of sines in 40 fast dimensions."""

    def cost(x, u, w):
        return sum(ca.sin(98 * wk) - 2 * ca.sin(49 * wk) * ca.cos(49 * wk) for wk in w)

    path = tmp_path_factory.mktemp("endless") / "endless.plan"
    bare(integrator(40, cost=cost, constraints=lambda x, u, w: [x[1] - 1]), 0.0).save(path)
    return path


def test_the_time_limit_leaves_what_was_proved_so_far(endless):
    lines = []
    proof = offline.prove(Plan.load(endless), 1.5, progress=lines.append)
    assert not proof.proved and proof.counterexample is None
    assert 1e-3 < proof.proved_bound < 120.001
    assert [row.proved for row in proof.rows] == [False, True]
    assert "boxes" in lines[-1]


def test_the_command_gives_each_answer(uaro_command, quadrotor, endless, tmp_path):
    true, false = tmp_path / "true.plan", tmp_path / "false.plan"
    quadrotor.save(true)
    dataclasses.replace(quadrotor, bound=quadrotor.bound - 0.005).save(false)
    done = uaro_command("prove", true)
    assert done.returncode == 0 and done.stdout.startswith("Proved")
    assert "tolerance          0.001" in done.stdout
    done = uaro_command("prove", false)
    assert done.returncode == 1 and done.stdout.startswith("Refuted: the cost reaches -51.4")
    data = json.loads(uaro_command("prove", false, "--json").stdout)
    assert data["proved"] is False and np.shape(data["counterexample"]) == (5, 1)
    assert {"bound", "proved_bound", "proved_violation", "seconds"} < data.keys()
    done = uaro_command("prove", endless, "--time-limit", 0.5)
    assert done.returncode == 1 and done.stdout.startswith("Undecided")


def test_ctrl_c_ends_the_command_cleanly(endless):
    command = [sys.executable, "-m", "uaro", "prove", str(endless)]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("boxes" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read().splitlines()[-1] == "uaro: interrupted."


@pytest.mark.parametrize(
    "options",
    [{"time_limit_s": 0}, {"time_limit_s": np.nan}, {"time_limit_s": "1"}, {"workers": 0}],
)
def test_bad_options_are_refused(quadrotor, options):
    with pytest.raises(uaro.BadInput, match="must be"):
        offline.prove(quadrotor, **options)
