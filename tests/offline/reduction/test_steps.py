"""How a step of local reduction is chosen, judged and sized."""

import dataclasses

import numpy as np
import pytest

from offline.reduction.audit import audit
from offline.reduction.merit import Merit, repriced
from offline.reduction.reduced_problem import Terms
from offline.tree.shape import Tree
from offline.tube.shape import Tube
from tests.offline.planning import first_start
from tests.offline.test_unseen_problems import cart
from uaro.worst_case.closed_loop import CORRECT, TAKE_BACK, Found


@pytest.fixture(scope="module")
def tree():
    return first_start(cart(4), Tree())


@pytest.fixture(scope="module")
def judge(tree):
    return tree.reduction.reduced.loop.judge_step


def test_marquardts_rule_damps_after_a_poor_step_and_lengthens_after_a_good_one(judge):
    poor, fair, good = (judge(kept, corrected=True).damping for kept in (0.01, 0.25, 0.9))
    assert good < fair == 1 < poor


def test_the_watchdog_gives_a_step_that_lost_one_more_before_both_are_taken_back(judge):
    assert judge(-2.0, corrected=False).verdict == CORRECT
    assert judge(-2.0, corrected=True).verdict == TAKE_BACK
    assert judge(np.nan, corrected=False).verdict == TAKE_BACK


def test_a_step_that_gains_twice_its_promise_reckoned_with_too_much_curvature(judge):
    assert judge(2.0, corrected=False).curvature < judge(1.0, corrected=False).curvature == 1


def test_a_step_along_a_curved_limit_is_not_refused_for_its_slight_violation():
    """The Maratos effect: Newton's step for the largest x in a disc leaves it along its tangent."""
    angle = 0.3
    x = np.array([np.cos(angle), np.sin(angle)])
    after = x + np.sin(angle) * np.array([np.sin(angle), -np.cos(angle)])
    before, then = (np.array([-point[0], point @ point - 1]) for point in (x, after))
    merit = Merit(np.arange(2), np.array([1, 0.5]), np.array([1, 5.0]), np.zeros(2))
    assert then[0] + 5 * then[1] > before[0]  # an exact penalty refuses it
    assert merit(then) < merit(before)


def test_a_price_rises_above_its_multiplier_at_once_and_falls_slowly():
    prices = repriced(np.array([1.0, 1.0, 100.0]), np.array([1.0, 30.0, 1.0]))
    assert prices[1] > 30 and 10 < prices[2] < 100


def test_a_step_that_is_taken_back_leaves_the_cases_that_broke_it(tree):
    reduction, (start, *_) = tree.reduction, tree.points
    backward = tuple(level - 3 for level in start.policy.nodes)
    trial = reduction.search(dataclasses.replace(start.policy, nodes=backward), start.useful, 0.1)

    def cases(point):
        pairs = zip(point.cases.scenarios, point.cases.rows, strict=True)
        return {(point.found.scenarios[index].tobytes(), row) for index, row in pairs}

    warned = reduction.reduced.warned(start, [trial])
    assert warned.policy is start.policy
    assert (cases(warned) - cases(start)) & cases(trial)


def test_scenarios_that_are_the_same_up_to_a_rows_step_make_one_case(tree):
    point, loop = tree.points[0], tree.reduction.reduced.loop
    steps = np.array([0, *loop.model.constraint_steps])
    early = np.flatnonzero(np.isin(point.cases.rows, np.flatnonzero(steps == 1)))
    first_pushes = point.found.scenarios[point.cases.scenarios[early], 1 + loop.model.nx]
    assert len(set(zip(point.cases.rows[early], first_pushes, strict=True))) == len(early) > 0


def test_a_tubes_step_sees_the_kinks_of_limits_that_do_not_bind():
    start = first_start(cart(12), Tube())
    reduced, point = start.reduction.reduced, start.points[0]
    terms = Terms(None, None, 1.0, 0.1 * point.spread, gain=0.01, curvature=1.0)
    unpaid = np.zeros(len(point.values))
    hessian = reduced.derivatives(point, unpaid, reduced.metrics(point.flown), terms)[1]
    assert np.linalg.eigvalsh(hessian)[-1] > 0


@pytest.mark.parametrize(("on_top", "reserve"), [(2, 0.01), (32, 1e-4)])
def test_a_cost_that_many_random_corners_reach_keeps_next_to_no_reserve(on_top, reserve):
    found = Found(np.zeros((1, 1)), np.array([[5.0]]), nonlinearity=np.ones(1))
    blind = np.where(np.arange(64) < on_top, 5.0, 4.0)
    attempt = audit(None, None, found, blind, np.ones(1), np.zeros(1))
    assert attempt.bound == pytest.approx(5 + reserve, abs=2e-5)
