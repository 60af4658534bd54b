"""A time limit is used, and blamed only once it has come. The tests move the clock."""

import pytest

import offline
from offline.tree.relaxation import Relaxation
from tests.offline.test_unseen_problems import cart
from tests.onboard.kinds import KINDS


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    return now


def test_planning_goes_on_after_a_stage_that_took_half_the_time(clock):
    def slow_second_stage(text):
        clock[0] += 550 if "round" in text and "so far" in text and not clock[0] else 0

    plan = offline.solve(cart(12), time_limit_s=1000, progress=slow_second_stage)
    assert not plan.stopped_early
    assert plan.bound <= offline.solve(cart(12)).bound * 1.005


def test_starts_that_were_skipped_for_time_are_tried_once_there_is_a_plan(clock, monkeypatch):
    solve, calls = Relaxation.solve, []

    def slow_first_start(*arguments, **options):
        calls.append(solve(*arguments, **options))
        clock[0] = 200
        return calls[-1]

    monkeypatch.setattr(Relaxation, "solve", slow_first_start)
    assert not offline.solve(KINDS["ro"](), time_limit_s=1000).stopped_early


@pytest.mark.parametrize("limit_s", [20.5, 30.5])
def test_a_plan_that_blames_the_limit_has_reached_it(clock, limit_s):
    def tick(text):
        clock[0] += 1

    plan = offline.solve(KINDS["long"](), time_limit_s=limit_s, progress=tick)
    assert plan.stopped_early == (clock[0] > limit_s)
