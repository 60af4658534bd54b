"""One small problem of each kind that flies, and seeded flights of a plan on its own model."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

import onboard
import uaro
from tests.reference_problems import integrator
from uaro import Box, Ellipsoid, Polytope
from uaro.modelling.evaluation import Evaluator


def problem(**changes):
    fields = {
        "x0": [1.0],
        "disturbances": Box([-0.3], [0.3]),
        "dynamics": lambda x, u, w: x + 0.2 * ca.sin(x) + u + w,
        "cost": lambda x, u, w: 1 + sum(0.5 * uk**2 for uk in u) + x[-1] ** 2,
    }
    return integrator(**(fields | changes))


def two_pushes(x, u, w):
    return x + 0.2 * ca.sin(x) + u + w[0] + w[1]


def entangled(x, u, w):
    """No sum over the steps."""
    return 1 + (x[-1] + x[1] * x[len(u) // 2 + 1]) ** 2 + ca.sqrt(1 + sum(uk**2 for uk in u))


KINDS = {
    "several_roots": lambda: problem(
        dynamics=uaro.Implicit(lambda x, y, u, w: (y - x - u - w) ** 2 - 0.04, Box([-10], [10]))
    ),
    "time_varying": lambda: problem(
        dynamics=[lambda x, u, w, k=k: (1 + 0.1 * k) * x + u + (k + 1) * w / 2 for k in range(3)]
    ),
    "whole_trajectory_cost": lambda: problem(cost=entangled),
    "ellipsoid": lambda: problem(dynamics=two_pushes, disturbances=Ellipsoid([0, 0], [0.2, 0.3])),
    "polytope": lambda: problem(
        dynamics=two_pushes, disturbances=Polytope([[1, 1], [-1, 0], [0, -1]], [0.5, 0, 0])
    ),
    "start_set": lambda: problem(x0=Box([0.2], [1.2])),
    "ro": problem,
    "long": lambda: problem(horizon=14),
    "long_whole_trajectory_cost": lambda: problem(horizon=14, cost=entangled),
}


@dataclass(frozen=True)
class Flights:
    costs: np.ndarray
    violation: float
    excess: float  # of a cost over the lowest bound of its flight
    decisions: list


def fly(plan, count, corners=False):
    """Under uniform disturbances, or corners held for a while, with any root."""
    controller = onboard.Controller(plan, deadline_s=math.inf)
    model, evaluator, rng = plan.model, Evaluator(plan.model), np.random.default_rng(0)
    outputs, excesses, decisions = [], [], []
    for flight in range(count):
        ws, xs = model.disturbances.sample(rng, model.horizon), [model.start.sample(rng, 1)[0]]
        chances = rng.random(model.horizon)
        if corners:
            ws = rng.choice(model.disturbances.extremes(), model.horizon)
            for k in np.flatnonzero(chances[1:] < flight % 4 / 3):
                ws[k + 1] = ws[k]
        controller.reset()
        own = []
        for k, w in enumerate(ws):
            own.append(controller.step(xs[k]))
            roots = evaluator.roots(k, xs[k], own[k].input, w)
            xs.append(roots[np.argsort(roots[:, 0])][int(chances[k] * len(roots))])
        outputs.append(evaluator.outputs([xs], [[d.input for d in own]], [ws])[0])
        excesses.append(outputs[-1][0] - min(d.bound for d in own))
        decisions += own
    outputs = np.array(outputs)
    return Flights(outputs[:, 0], outputs[:, 1:].max(initial=0.0), max(excesses), decisions)
