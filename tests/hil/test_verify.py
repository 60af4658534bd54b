"""The adversary, against plans whose worst case is known from somewhere else."""

import dataclasses
import json
import math

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from hil.campaigns import workers
from hil.campaigns.verification import verify
from tests.hil import one_state
from uaro.policy import Policy
from uaro.scenario_tree import Branching

UNIT = uaro.Box([-1.0], [1.0])


def idle_plan(problem, bound):
    """A plan that claims `bound` for u = 0, so that its true worst case can be worked out."""
    model = problem.model
    steps, nx, nu, nw = model.horizon, model.nx, model.nu, model.nw
    unbranched = Branching(np.zeros((0, 2 * nx + nu + nw)), ())
    policy = Policy(
        (unbranched,) * (steps - 1),
        0,
        (np.zeros((1, nu)),) * steps,
        np.zeros((steps, nu, nx)),
        np.zeros((steps, nx)),
    )
    states = np.tile(model.x0, (1, steps + 1, 1))
    return uaro.Plan(
        model,
        policy,
        "ro",
        bound,
        scenarios=np.zeros((1, steps, nw)),
        trajectories=states,
        resolution=9,
        output_scales=np.ones(1 + len(model.constraints)),
        state_sizes=np.ones(nx),
    )


def final_state(x, u, w):
    return x[-1][0]


def drift(disturbances, horizon=3, x0=(0.0,)):
    return uaro.Problem(
        x0, horizon, UNIT, disturbances, lambda x, u, w: x + u + 3 * w[0] + 4 * w[1], final_state
    )


def stepping(dynamics, horizon=3, cost=final_state):
    return uaro.Problem([0.0], horizon, UNIT, UNIT, dynamics, cost)


def three_roots(x, x_next, u, w):
    gap = x_next - x - u - 0.1 * w
    return (gap + 1) * gap * (gap - 1)


def hill_between_corners(x, u, w):
    """Every corner gives 0. Only w_0 near 0.1, then one sequence of corners, gives more."""
    astray = sum(1 - side * wk for side, wk in zip((1, -1, 1, 1), w[1:], strict=True))
    hill = 0.01 - 0.1 * (w[0] - 0.1) ** 2 - 0.1 * astray
    return ca.fmax(hill, -0.002 * sum(1 - wk**2 for wk in w))


KNOWN_WORST = {
    "hill between corners": (stepping(lambda x, u, w: x + u + w, 5, hill_between_corners), 0.01),
    "ellipsoid": (drift(uaro.Ellipsoid([0, 0], [1, 1])), 3 * 5),
    "polytope": (drift(uaro.Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 2])), 3 * 6),
    "zero width": (drift(uaro.Box([1, 0], [1, 0])), 3 * 3),
    "uncertain start": (drift(uaro.Box([0, -1], [0, 1]), x0=uaro.Box([-1], [2])), 2 + 3 * 4),
    "moving peak": (
        stepping(lambda x, u, w: x + u + one_state.peak(ca, x, w, width=0.005), horizon=4),
        4,
    ),
    "moving peak in the cost": (
        stepping(
            lambda x, u, w: x + u + w,
            cost=lambda x, u, w: sum(one_state.peak(ca, x[k], w[k], 0.01) for k in range(3)),
        ),
        3,
    ),
    "outer root": (stepping(uaro.Implicit(three_roots, uaro.Box([-9], [9]))), 3 * 1.1),
    "middle root": (
        stepping(
            uaro.Implicit(three_roots, uaro.Box([-9], [9])),
            cost=lambda x, u, w: -sum((x[k + 1] - x[k]) ** 2 for k in range(3)),
        ),
        0,
    ),
    "one corner in a million": (
        stepping(
            lambda x, u, w: x + u + w,
            horizon=20,
            cost=lambda x, u, w: sum((-1) ** (k * k // 3) * w[k] for k in range(20)),
        ),
        20,
    ),
}


@pytest.mark.parametrize("name", KNOWN_WORST)
def test_the_adversary_finds_the_known_worst_case_and_no_more(name):
    problem, worst = KNOWN_WORST[name]
    plan = idle_plan(problem, worst - 0.002)
    verdict = verify(plan, fallback=True, effort=0.25, workers=1)
    assert verdict.worst_cost == pytest.approx(worst, abs=1e-3)
    assert not verdict.holds
    assert not problem.model.disturbances.excess(verdict.worst_disturbances).any()


def test_a_broken_constraint_is_named_with_its_step():
    problem = dataclasses.replace(
        stepping(lambda x, u, w: x + u + ca.sin(3 * w)), constraints=lambda x, u, w: [x[2] - 1.5]
    )
    verdict = verify(idle_plan(problem, 10.0), fallback=True, effort=0.25, workers=1)
    assert verdict.worst_violation == pytest.approx(0.5, abs=1e-3)
    assert verdict.breach == "x[0] ≤ 1.5 is broken by 0.5 at step 2"


def test_a_model_that_gives_no_number_somewhere_does_not_pass():
    problem = stepping(lambda x, u, w: x + u + ca.sqrt(ca.fabs(w - 0.3) - 0.01), horizon=2)
    verdict = verify(idle_plan(problem, 10.0), fallback=True, effort=0.25, workers=1)
    assert "no finite next state" in verdict.breach


@pytest.fixture(scope="module")
def interior_plan():
    return offline.solve(one_state.INTERIOR.problem())


def test_a_plan_made_from_corners_alone_is_caught(tmp_path, uaro_command):
    corners = dataclasses.replace(
        one_state.INTERIOR, step=lambda m, x, u, w: x + 0.3 * m.sin(x) + u + 0.5 * math.sin(3) * w
    )
    plan = offline.solve(corners.problem())
    assert plan.bound == pytest.approx(0.4667, abs=1e-3)
    dataclasses.replace(plan, model=one_state.INTERIOR.problem().model).save(tmp_path / "p.plan")

    result = uaro_command("verify", tmp_path / "p.plan", "--json", "--effort", 0.25)
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["holds"]) == (1, False)
    assert answer["worst_cost"] > 1.41  # no controller does better than the game's value
    assert np.abs(answer["worst_disturbances"]).max() < 0.9


def test_a_true_plan_holds_and_its_worst_disturbances_replay(interior_plan):
    verdict = verify(interior_plan, effort=0.25)
    assert verdict.holds
    assert verdict.worst_cost == pytest.approx(1.41146, abs=1e-3)

    controller, x, cost = onboard.Controller(interior_plan, deadline_s=math.inf), 1.0, 0.0
    for (w,) in verdict.worst_disturbances:
        (u,) = controller.step([x]).input
        x, cost = one_state.INTERIOR.step(np, x, u, w), cost + 0.5 * u**2
    assert cost + x**2 == pytest.approx(verdict.worst_cost, abs=1e-3)


@pytest.mark.parametrize(
    ("misreport", "breach"),
    [
        (lambda bound, step: bound - 0.01 * (step == 2), "above step 2's bound"),
        (lambda bound, step: 1.42 if step == 2 else bound, "the bound rises by"),
    ],
)
def test_each_steps_bound_is_checked_too(interior_plan, monkeypatch, misreport, breach):
    honest = onboard.Controller.step

    def step(*arguments, **options):
        decision = honest(*arguments, **options)
        return dataclasses.replace(decision, bound=misreport(decision.bound, decision.step))

    monkeypatch.setattr(onboard.Controller, "step", step)
    verdict = verify(interior_plan, effort=0.1, workers=1)
    assert verdict.worst_cost <= verdict.bound + 1e-3
    assert breach in verdict.breach


def test_the_number_of_cores_does_not_change_the_verdict(interior_plan, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_PROCESSES_S", 0.0)
    alone, shared = (verify(interior_plan, effort=0.1, seed=3, workers=n) for n in (1, 2))
    np.testing.assert_equal(dataclasses.asdict(alone), dataclasses.asdict(shared))


def test_the_fallback_alone_secures_the_quadrotors_height(plan_file, uaro_command):
    words = "--fallback", "--effort", 0.25, "--json"
    result = uaro_command("verify", plan_file("planar-quadrotor"), *words)
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["holds"]) == (0, True)
    assert answer["worst_cost"] == pytest.approx(-51.447, abs=0.01)


@pytest.mark.parametrize("words", [["--effort", "nan"], ["--seed", "-1"], ["--workers", "0"]])
def test_a_bad_option_is_refused(uaro_command, words):
    result = uaro_command("verify", "any.plan", *words)
    assert (result.returncode, words[0] in result.stderr) == (2, True)
