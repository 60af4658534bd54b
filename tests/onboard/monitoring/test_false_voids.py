"""A flight inside its sets is never void because a fit was local, and one outside still is."""

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
from tests.onboard.c_export.compiled import DECIDED, Compiled
from tests.onboard.c_export.test_policy import SETS
from tests.uncertain_problems import about, drifting


def pocket(w, library):
    """Nothing, but for a narrow range of the first gust."""
    return 0.6 * w[0] + 0.2 * w[1] + 0.25 * library.exp(-(((w[0] - 0.15) / 0.035) ** 2))


def test_a_gust_in_a_narrow_pocket_is_explained_through_noise():
    gusts = about([0, 0], [0.3, 0.15])
    problem = drifting(
        disturbances=gusts,
        dynamics=lambda x, u, w: 0.9 * x + u + pocket(w, ca),
        noise=about([0], [0.03]),
    )
    controller, rng = (
        onboard.Controller(offline.solve(problem), solver=False),
        np.random.default_rng(0),
    )

    def void(extra):
        controller.reset()
        x = 0.0
        for _ in range(3):
            decision = controller.step([x + rng.uniform(-0.027, 0.027)])
            w = rng.choice([0.9 * gusts.sample(rng, 1)[0], [rng.normal(0.15, 0.01), 0.1]])
            x = 0.9 * x + decision.input[0] + pocket(w, np) + extra
        return decision.void

    assert [text for _ in range(100) if (text := void(0.0))] == []
    assert "no explanation of the flight was found" in void(0.8)


@pytest.mark.parametrize("origin", [0.0, 4.2e6])
def test_a_wall_is_kept_and_a_gust_is_noticed_wherever_the_origin_is(origin, tmp_path):
    problem = drifting(
        x0=[origin],
        inputs=about([0], [0.4]),
        disturbances=about([0], [0.1]),
        cost=lambda x, u, w: sum((xk - origin - 1) ** 2 for xk in x[1:]),
        constraints=lambda x, u, w: [xk - origin - 0.75 for xk in x[1:]],
    )
    plan = offline.solve(problem)
    controller, compiled = onboard.Controller(plan, solver=False), Compiled(plan, tmp_path)

    def fly(gusts):
        controller.reset()
        compiled.reset()
        x, decisions = origin, []
        for gust in gusts:
            decisions.append(controller.step([x]))
            assert compiled.step([x]) == DECIDED
            x += decisions[-1].input[0] + gust
        return x - origin, decisions

    end, decisions = fly([0.004, 0.004, 0.1])
    assert plan.proved and end <= 0.751 and decisions[-1].void is None
    assert compiled.input == pytest.approx(decisions[-1].input, abs=1e-6)
    assert decisions[1].disturbance == pytest.approx([0.004], abs=1e-7)
    assert "left W" in fly([0.11, 0, 0])[1][1].void


@pytest.mark.parametrize("name", ["box", "ellipsoid", "polytope"])
def test_gusts_of_nearly_one_effect_are_told_apart_on_the_edge_of_w(name, tmp_path):
    """The sensor's last digits put the free fit far outside W, on no face in particular."""
    gusts = (SETS | {"box": about([0, 0], [0.2, 0.1])})[name]
    effect = np.array([[1, 1], [1, 1 + 2e-5]])
    problem = drifting(
        x0=[1.0, 0.0],
        disturbances=gusts,
        dynamics=lambda x, u, w: x + u + effect @ w,
        cost=lambda x, u, w: ca.sumsqr(x[-1]) + sum(uk**2 for uk in u),
    )
    plan, rng = offline.solve(problem), np.random.default_rng(0)
    controller, compiled = onboard.Controller(plan, solver=False), Compiled(plan, tmp_path)
    for _ in range(40):
        controller.reset()
        compiled.reset()
        x = np.array([1.0, 0.0])
        for w in gusts.support(rng.normal(size=(3, 2))):
            decision = controller.step(x)
            assert compiled.step(x) == DECIDED
            assert (decision.void, decision.proved) == (None, plan.proved)
            assert compiled.input == pytest.approx(decision.input, abs=1e-6)
            x = x + decision.input + effect @ w + rng.uniform(-2e-8, 2e-8, 2)
