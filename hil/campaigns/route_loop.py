"""Runs of a route's real controller on the plan's own model, judged between the samples too."""

import functools
import math
import time

import numpy as np

import onboard
from hil import route_judge
from hil.campaigns.closed_loop import Path, Run
from hil.campaigns.route_attacks import Attack, random_attack, transition, worst_attack
from hil.judge import Margin
from offline.route.proof import claimed
from onboard.route.controller import RouteController
from uaro.plan import Plan
from uaro.route.axis import F, P, S, V

PIECES = 4  # of a step


class RouteLoop:
    """A run's cost is its largest deviation, and its constraints are the other margins."""

    def __init__(self, plan: Plan, solver: bool = True) -> None:
        controller = onboard.Controller(plan, deadline_s=math.inf, solver=solver)
        assert isinstance(controller, RouteController)
        self.tube, self._controller = claimed(plan), controller

    def run(self, attack: Attack) -> tuple[Run, tuple[Margin, ...]]:
        tube, controller, steps = self.tube, self._controller, self.tube.steps
        piece = functools.partial(transition, constants=attack.constants)
        times_s = np.arange(1, PIECES + 1) / PIECES * tube.step_s
        axes = (tube.level.axis, 0), (tube.level.axis, 0), (tube.vertical.axis, 1)
        flow = np.stack(
            [[piece(axis, index=i, seconds=t) for t in times_s] for axis, i in axes], -1
        )
        xs, us = np.zeros((steps * PIECES + 1, 4, 3)), np.empty((steps, 3))
        xs[0, P], xs[0, V] = tube.places[0] + attack.offset[:3], attack.offset[3:]
        xs[0, F], xs[0, S] = -attack.wind, attack.wind
        step_s, fallbacks = np.empty(steps), 0
        controller.reset(wind=attack.wind[:2])
        for k in range(steps):
            x, began = xs[k * PIECES], time.perf_counter()
            decision = controller.step(x[:F].ravel() + attack.bias + attack.noise[k])
            step_s[k], us[k] = time.perf_counter() - began, decision.input
            fallbacks += decision.source == "fallback"
            held = np.vstack([x, us[k], attack.disturbances[k].reshape(2, 3)])
            xs[k * PIECES + 1 : (k + 1) * PIECES + 1] = (flow * held).sum(axis=2)
        void = controller.finish(xs[-1, :F].ravel() + attack.bias + attack.noise[-1])
        fine_s = np.arange(len(xs)) * tube.step_s / PIECES
        margins = route_judge.margins(tube, fine_s, xs[:, :F].reshape(-1, 6), us)
        bound = tube.promise.corridor_m
        outputs = np.array([bound - margins[0].value, *(-item.value for item in margins[1:])])
        path = Path(xs[::PIECES].reshape(steps + 1, -1), us, attack.disturbances)
        fault = void and f"the controller gave up its guarantee: {void}"
        return Run(path, outputs, np.full(steps + 1, bound), step_s, fallbacks, fault), margins


def random_run(seed: int, loop: RouteLoop, index: int) -> Run:
    return loop.run(random_attack(loop.tube, np.random.default_rng([seed, index])))[0]


def attacked_run(seed: int, loop: RouteLoop, number: int) -> tuple[Run, tuple[Margin, ...]]:
    return loop.run(worst_attack(loop.tube, seed, number))
