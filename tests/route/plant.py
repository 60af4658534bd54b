"""A vehicle written apart from the product: the manual's equations, by Runge-Kutta."""

from dataclasses import dataclass

import numpy as np

PIECES = 5
# The gusty air and the RTK position, level and vertical.
SLOW_WIND, GUST, BIAS, NOISE, SPEED_NOISE = (
    (3, 0.8),
    (0.5, 0.6),
    (0.03, 0.05),
    (0.02, 0.03),
    (0.05, 0.05),
)


@dataclass
class Flown:
    places: np.ndarray  # between the samples too
    final_speed: float
    measured: np.ndarray
    decisions: list

    @property
    def inputs(self):
        return np.array([decision.input for decision in self.decisions])


def on_edge(rng, widths):
    angle = rng.uniform(0, 2 * np.pi)
    return np.array(
        [widths[0] * np.cos(angle), widths[0] * np.sin(angle), widths[1] * rng.choice([-1, 1])]
    )


def fly(controller, seed, push=lambda place: 0.0, error=lambda k: 0.0, late=()):
    """Everything is at an edge of its set. `push` and `error` add to the air and to the place."""
    rng, given = np.random.default_rng(seed), controller.plan.parameters
    tilt_lag, thrust_lag, drag, lean, scale = (
        rng.choice(given[name])
        for name in ("tilt_lag", "thrust_lag", "drag", "lean_scale", "thrust_scale")
    )
    lags, scales = np.array([tilt_lag, tilt_lag, thrust_lag]), np.array([lean, lean, scale])

    def rates(x, u, w, drive):
        _, v, f, s = x
        return np.array(
            [v, f - drag * v + s + w, (scales * u - f) / lags, (drive - s) / [5, 5, 10]]
        )

    def measure(k):
        return np.r_[x[0] + bias + on_edge(rng, NOISE) + error(k), x[1] + on_edge(rng, SPEED_NOISE)]

    wind, bias, h = (
        on_edge(rng, SLOW_WIND) * [1, 1, 0] * (seed % 2),
        on_edge(rng, BIAS),
        0.1 / PIECES,
    )
    x = np.array([given["waypoints"][0], np.zeros(3), -wind, wind])
    controller.reset(wind=wind[:2])
    places, measured, decisions, lasting = [x[0]], [], [], rng.choice([1, 5, 20, 60])
    for k in range(controller.plan.model.horizon):
        if k % lasting == 0:
            gust, drive = on_edge(rng, GUST), on_edge(rng, SLOW_WIND)
        measured.append(measure(k))
        decisions.append(controller.step(measured[-1], deadline_s=0 if k in late else None))
        held = decisions[-1].input, gust + push(x[0]), drive
        for _ in range(PIECES):
            k1 = rates(x, *held)
            k2 = rates(x + h / 2 * k1, *held)
            k3 = rates(x + h / 2 * k2, *held)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, *held))
            places.append(x[0])
    measured.append(measure(len(decisions)))
    return Flown(np.array(places), float(np.linalg.norm(x[1])), np.array(measured), decisions)
