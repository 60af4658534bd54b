"""The paper's four theorems, on random small problems.

The plant here is numpy's, and the disturbances are hypothesis's or a grid's.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import offline
import onboard
import uaro

TOLERANCE = 1e-3


@dataclass(frozen=True)
class Small:
    """A nonlinear system of one or two states that is pulled toward a wall."""

    seed: int

    @functools.cached_property
    def p(self):
        rng = np.random.default_rng(self.seed)
        ranges = {
            "x0": (-0.5, 0.5),
            "growth": (0.7, 1.2),
            "bend": (-0.3, 0.3),
            "push": (0.1, 0.4),
            "ripple": (0.5, 3.0),  # past π/2 the worst disturbance is inside W
            "wall": (0.6, 1.6),
            "goal": (0.0, 1.5),
            "effort": (0.05, 0.6),
        }
        drawn = {name: rng.uniform(*limits) for name, limits in ranges.items()}
        return drawn | {"horizon": int(rng.integers(2, 4)), "states": int(rng.integers(1, 3))}

    @property
    def x0(self):
        return [self.p["x0"], 0.0][: self.p["states"]]

    def step(self, m, x, u, w):
        p = self.p
        force = u + p["bend"] * m.sin(2 * x[0]) + p["push"] * m.sin(p["ripple"] * w)
        if p["states"] == 1:
            return [p["growth"] * x[0] + force]
        return [p["growth"] * x[0] + 0.5 * x[1] + force, 0.6 * x[1] + 0.4 * force]

    def cost(self, x, u):
        return self.p["effort"] * sum(uk**2 for uk in u) + (x[-1][0] - self.p["goal"]) ** 2

    def constraints(self, x):
        return [side * xk[0] - self.p["wall"] for xk in x[1:] for side in (1, -1)]

    def problem(self):
        unit = uaro.Box([-1.0], [1.0])
        return uaro.Problem(
            self.x0,
            self.p["horizon"],
            unit,
            unit,
            lambda x, u, w: self.step(ca, x, u, w),
            lambda x, u, w: self.cost(x, u),
            lambda x, u, w: self.constraints(x),
        )


@functools.cache
def planned(small, method):
    try:
        return offline.solve(small.problem(), method, workers=1)
    except uaro.Infeasible:
        return None


@functools.cache
def flights(small, method):
    """States, inputs and bounds under the corners, the peaks of the ripple, and random w."""
    plan, steps = planned(small, method), small.p["horizon"]
    controller = onboard.Controller(plan, deadline_s=math.inf)
    crest = min(1.0, math.pi / 2 / small.p["ripple"])
    sequences = [
        *itertools.product({-1.0, -crest, 0.0, crest, 1.0}, repeat=steps),
        *np.random.default_rng(small.seed).uniform(-1, 1, (30, steps)),
    ]
    results = []
    for ws in sequences:
        controller.reset()
        xs, us, bounds = [small.x0], [], [plan.bound]
        for w in ws:
            decision = controller.step(xs[-1])
            us.append(decision.input[0])
            bounds.append(decision.bound)
            xs.append(small.step(np, xs[-1], us[-1], w))
        results.append((xs, us, bounds))
    return results


def examples(count):
    # Shrinking a seed would only plan and compile many other problems.
    return settings(
        max_examples=count, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
    )


# The four tests draw from one small pool, so that they share plans and compiled solvers.
problems = st.integers(0, 7).map(Small)
controllers = st.tuples(st.integers(0, 3).map(Small), st.sampled_from(["uaro", "ro"]))


@examples(8)
@given(problems)
def test_theorem_1_uaro_is_feasible_where_ro_is(small):
    assume(planned(small, "ro"))
    assert planned(small, "uaro") is not None


@examples(8)
@given(problems)
def test_theorem_2_its_bound_is_no_worse(small):
    assume(planned(small, "ro"))
    assert planned(small, "uaro").bound <= planned(small, "ro").bound + TOLERANCE


@examples(8)
@given(controllers)
def test_theorem_3_the_closed_loop_stays_feasible(case):
    assume(planned(*case))
    for xs, us, _ in flights(*case):
        assert max(case[0].constraints(xs)) <= TOLERANCE
        assert np.abs(us).max() <= 1


@examples(8)
@given(controllers)
def test_theorem_4_the_bound_never_rises_and_is_kept(case):
    assume(planned(*case))
    for xs, us, bounds in flights(*case):
        assert np.diff(bounds).max() <= TOLERANCE
        assert case[0].cost(xs, us) <= bounds[-1] + TOLERANCE
