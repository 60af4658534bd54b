"""Flights of a route on its own nominal model, which an export records and is checked against."""

import numpy as np

from onboard.controller import Controller
from onboard.decision import Decision
from onboard.route.law import Law
from uaro.arrays import Array
from uaro.route.axis import F, P, U

DISC_SHARE = 0.7  # of a disc's radius: a square that fits in it


def trial_flight(controller: Controller, seed: int, steps: int) -> tuple[Array, list[Decision]]:
    """Its measurements and its decisions, in random gusts and noise."""
    tube, rng = controller.plan.route, np.random.default_rng(seed)
    assert tube is not None
    axes, model = [tube.level.axis, tube.level.axis, tube.vertical.axis], Law(tube).steps
    widths = np.transpose([(a.noise_m, a.noise_m_s, a.gust, a.slow_wind) for a in axes])
    x, ys, decisions = np.zeros((U, 3)), [], []
    x[P] = tube.places[0]
    controller.reset()
    for _ in range(steps):
        noises, winds = np.split(DISC_SHARE * widths * rng.choice([-1, 1], widths.shape), 2)
        ys.append((x[:F] + noises).ravel())
        decisions.append(controller.step(ys[-1]))
        x = (model * np.vstack([x, decisions[-1].input, winds])).sum(axis=1)
    return np.array(ys), decisions
