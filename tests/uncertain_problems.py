"""Problems with constants, bias, noise or path constraints, and plants written apart from them."""

import math

import casadi as ca
import numpy as np
from scipy import linalg

import uaro
from uaro import Box

GRAVITY = 9.81


def about(middle, half_widths):
    return Box(np.subtract(middle, half_widths), np.add(middle, half_widths))


def drifting(**changes):
    """x⁺ = x + u + w from 0, whose end is to be near 0."""
    fields = {
        "x0": [0.0],
        "horizon": 3,
        "inputs": about([0], [2]),
        "disturbances": about([0], [0.3]),
        "dynamics": lambda x, u, w: x + u + w,
        "cost": lambda x, u, w: x[-1] ** 2,
    }
    return uaro.Problem(**(fields | changes))


LAG_AND_DRAG = Box([0.16, 0.25], [0.24, 0.45])
START = about([0] * 8 + [GRAVITY], [0, 0, 0, 0.1, 0.1, 0.1, 0.03, 0.03, 0])
GUSTS = about([0] * 3, [0.7] * 3)
BIAS = about([0] * 9, [0.05] * 6 + [0] * 3)
NOISE = about([0] * 9, [0.05] * 6 + [0.02, 0.02, 0])


def climb(horizon=12):
    """A quadrotor in a shaft of ±1 m: position, velocity, roll, tilt and specific thrust."""

    def ode(x, u, w, p):
        top = ca.vertcat(ca.cos(x[6]) * ca.sin(x[7]), ca.sin(x[6]), ca.cos(x[6]) * ca.cos(x[7]))
        push = x[8] * top - ca.DM([0, 0, GRAVITY]) - p[1] * x[3:6] + w
        return [x[3:6], push, (u[:2] - x[6:8]) / p[0], (u[2] - x[8]) / 0.08]

    def limits(x, u, w):
        within = [*(state[:2] for state in x[1:]), x[-1][3:6]]
        return [[part - 1, -part - 1] for part in within]

    fields = {"constants": LAG_AND_DRAG, "bias": BIAS, "noise": NOISE}
    inputs, dynamics = Box([-0.3, -0.3, 6], [0.3, 0.3, 13]), uaro.discretise(ode, 0.25, "rk4", 4)
    return uaro.Problem(
        START, horizon, inputs, GUSTS, dynamics, lambda x, u, w: -x[-1][2], limits, **fields
    )


def climb_step(x, u, w, p):
    """The same vehicle, in plain numbers."""

    def rates(s):
        level, h = math.cos(s[6]) * s[8], s[3:6]
        push = [level * math.sin(s[7]), math.sin(s[6]) * s[8], level * math.cos(s[7]) - GRAVITY]
        return np.concatenate([h, push - p[1] * h + w, (u - s[6:]) / [p[0], p[0], 0.08]])

    h = 0.25 / 4
    for _ in range(4):
        a = rates(x)
        b = rates(x + h / 2 * a)
        c = rates(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c))
    return x


def corner(rng, box, scale=1.0):
    return box.centre + scale * rng.choice([-1, 1], box.dimension) * (box.upper - box.centre)


def fly_climb(controller, rng, **scales):
    """At the corners of every set, each scaled by its name. The true states, and the audit."""
    sets = {"start": START, "constants": LAG_AND_DRAG, "bias": BIAS, "w": GUSTS, "noise": NOISE}

    def drawn(name):
        return corner(rng, sets[name], scales.get(name, 1.0))

    controller.reset()
    xs, p, bias, w = [drawn("start")], drawn("constants"), drawn("bias"), drawn("w")
    seen, decisions, changes = [], [], rng.choice([0.1, 0.5, 1.0])
    for _ in range(controller.plan.model.horizon):
        seen.append(xs[-1] + bias + drawn("noise"))
        decisions.append(controller.step(seen[-1]))
        w = drawn("w") if rng.random() < changes else w
        xs.append(climb_step(xs[-1], decisions[-1].input, w, p))
    seen.append(xs[-1] + bias + drawn("noise"))
    return np.array(xs), decisions, controller.audit(seen, [d.input for d in decisions])


STATION_START, STATION_GUSTS = about([0] * 4, [0, 0, 0, 0.5]), about([0, 0], [0.5, 1])
STATION_CONSTANTS, STATION_NOISE = Box([0.14, 0.25], [0.24, 0.6]), about([0, 0], [0.02, 0.05])


def station(horizon=40, c=0.65):
    """One axis of a multirotor holds its place in a slow wind. Of its position, speed, push and
    wind, only the first two are measured."""

    def ode(x, u, w, p):
        push = x[2] + x[3] + w[0] - p[1] * x[1]
        return [x[1], push, (u - x[2]) / p[0], (3 * w[1] - x[3]) / 5]

    return uaro.Problem(
        *(STATION_START, horizon, about([0], [5]), STATION_GUSTS),
        uaro.discretise(ode, 0.25, substeps=3),
        lambda x, u, w: x[-1][0] ** 2,
        lambda x, u, w: [[state[0] - c, -state[0] - c] for state in x[1:]],
        constants=STATION_CONSTANTS,
        noise=STATION_NOISE,
        measured=[0, 1],
    )


def fly_station(controller, rng, wind=1.0):
    """At the corners of every set, with the slow wind scaled. The plant is the equation's exact
    solution. Returns the true positions, the decisions and the audit."""
    lag, drag = corner(rng, STATION_CONSTANTS)
    rates = np.zeros((7, 7))  # of the state, the input and the disturbances
    rates[0, 1], rates[1, [1, 2, 3, 5]] = 1, [-drag, 1, 1, 1]
    rates[2, [2, 4]], rates[3, [3, 6]] = [-1 / lag, 1 / lag], [-1 / 5, 3 * wind / 5]
    step = linalg.expm(0.25 * rates)[:4]
    controller.reset()
    xs, w = [corner(rng, STATION_START)], corner(rng, STATION_GUSTS)
    seen, decisions, changes = [], [], rng.choice([0.05, 0.3, 1.0], 2)
    for _ in range(controller.plan.model.horizon):
        seen.append(xs[-1][:2] + corner(rng, STATION_NOISE))
        decisions.append(controller.step(seen[-1]))
        w = np.where(rng.random(2) < changes, corner(rng, STATION_GUSTS), w)
        xs.append(step @ np.r_[xs[-1], decisions[-1].input, w])
    seen.append(xs[-1][:2] + corner(rng, STATION_NOISE))
    return np.array(xs)[:, 0], decisions, controller.audit(seen, [d.input for d in decisions])
