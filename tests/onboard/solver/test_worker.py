"""One thread stands between a flight loop and the solver, and no hung call holds either up."""

import threading
import time

import pytest

import offline
import onboard
from onboard.flight.deadline import Decider
from onboard.solver import worker
from onboard.solver.binding import Solver
from tests.reference_problems import integrator


@pytest.fixture(scope="module")
def plan():
    return offline.solve(integrator(4))


def decide(decider, x, seconds=60.0):
    return decider.decide([x], seconds, time.monotonic() + seconds, None)[0]


def test_a_flight_loop_steps_and_solves_on_one_thread(plan, monkeypatch):
    threads, step, call = [], onboard.Controller.step, Solver._call

    def noted(function):
        def run(*arguments, **options):
            threads.append(threading.current_thread())
            return function(*arguments, **options)

        return run

    monkeypatch.setattr(worker, "IDLE_S", 60.0)
    monkeypatch.setattr(Solver, "_call", noted(call))
    decider, x = Decider(onboard.Controller(plan)), 0.0
    decider.controller.step = noted(step.__get__(decider.controller))
    for _ in range(4):
        x += decide(decider, x).input[0] + 0.5
    assert len(threads) == 4 + 3
    assert len(set(threads)) == 1 and threads[0] is not threading.current_thread()


def test_a_hung_solve_leaves_the_flight_loop_its_fallback_and_the_next_a_thread(plan, monkeypatch):
    call, release = Solver._call, threading.Event()
    monkeypatch.setattr(
        Solver, "_call", lambda *words: release.wait() and None if words[1].k == 1 else call(*words)
    )
    decider, x, sources = Decider(onboard.Controller(plan)), 0.0, []
    for k in range(4):
        decision = decide(decider, x, 0.05 if k == 1 else 60.0)
        x += decision.input[0] + 0.5
        sources.append(decision.source)
    release.set()
    assert (sources, decision.void) == (["solver", "fallback", "solver", "solver"], None)


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        worker.within(60.0, lambda: 1 / 0)


def test_an_idle_thread_ends(monkeypatch):
    monkeypatch.setattr(worker, "IDLE_S", 0.01)
    thread = worker.within(60.0, threading.current_thread)
    thread.join(60.0)
    assert not thread.is_alive() and worker.within(60.0, lambda: 3) == 3
