"""One-state problems with |u|, |w| ≤ 1, and their min-max value by dynamic programming on a grid.

Each function takes the module to compute with, numpy or casadi, as `m`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

import uaro

STATES = np.linspace(-3, 3, 301)
DISTURBANCES = np.linspace(-1, 1, 301)
AROUND_THE_PEAK = np.linspace(-0.005, 0.005, 51)
PENALTY = 100.0


@dataclass(frozen=True)
class OneState:
    x0: float
    horizon: int
    step: Callable
    stage: Callable = lambda m, x, u, w: 0.5 * u**2
    final: Callable = lambda m, x: x**2
    ceiling: float | None = None

    def problem(self):
        def cost(x, u, w):
            stages = sum(self.stage(ca, x[k], u[k], w[k]) for k in range(self.horizon))
            return stages + self.final(ca, x[-1])

        def constraints(x, u, w):
            return [xk - self.ceiling for xk in x[1:]]

        unit = uaro.Box([-1.0], [1.0])
        return uaro.Problem(
            [self.x0],
            self.horizon,
            unit,
            unit,
            lambda x, u, w: self.step(ca, x, u, w),
            cost,
            None if self.ceiling is None else constraints,
        )

    def value(self):
        ahead = self.final(np, STATES)
        for _ in range(self.horizon - 1):
            ahead = np.array([self._best(x, ahead) for x in STATES])
        return self._best(self.x0, ahead)

    def _best(self, x, ahead):
        w = np.concatenate([DISTURBANCES, peak_position(np, x) + AROUND_THE_PEAK])
        centre, radius = 0.0, 1.0
        for count in (21, 9, 9, 9, 9, 9):
            u = np.clip(centre + np.linspace(-radius, radius, count), -1, 1)[:, None]
            after = self.step(np, x, u, w)
            total = self.stage(np, x, u, w) + np.interp(after, STATES, ahead)
            worst = total.max(axis=1)
            if self.ceiling is not None:
                # On top of the worst cost, or a cheap disturbance could pass the ceiling for free.
                worst += PENALTY * np.maximum(0, after.max(axis=1) - self.ceiling)
            centre, radius = u[worst.argmin(), 0], 2 * radius / (count - 1)
        return worst.min()


def peak(m, x, w, width=0.04):
    """1 at a disturbance that moves with the state, and all but 0 elsewhere."""
    return m.exp(-(((w - peak_position(m, x)) / width) ** 2))


def peak_position(m, x):
    return 0.7 * m.sin(2 * x + 0.4)


INTERIOR = OneState(1.0, 3, lambda m, x, u, w: x + 0.3 * m.sin(x) + u + 0.5 * m.sin(3 * w))
PEAK_IN_DYNAMICS = OneState(0.5, 3, lambda m, x, u, w: x + u + 0.1 * w + 0.6 * peak(m, x, w))
PEAK_IN_COST = OneState(
    0.5,
    3,
    lambda m, x, u, w: x + u + 0.3 * w,
    stage=lambda m, x, u, w: 0.5 * u**2 + 0.4 * peak(m, x, w),
)
PEAK_UNDER_A_CEILING = OneState(
    0.0,
    2,
    lambda m, x, u, w: 0.9 * x + u + 0.1 * w + 0.5 * peak(m, x, w),
    final=lambda m, x: (x - 1.5) ** 2,
    ceiling=1.0,
)
