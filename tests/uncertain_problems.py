"""Problems with constants, bias, noise or path constraints, and plants written apart from them."""

import math

import casadi as ca
import numpy as np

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
