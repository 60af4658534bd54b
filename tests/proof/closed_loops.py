"""Seeded closed loops of every kind, with policies that no planner made, and flights of them."""

import itertools

import casadi as ca
import numpy as np

import uaro
from uaro import Box, Ellipsoid, Polytope
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Axis, Branching

SETS = (
    lambda size: Box([-size, 0.0], [size, size / 2]),
    lambda size: Ellipsoid([0.1, 0.0], size * np.array([[1.0, 0.4], [-0.2, 0.7]])),
    lambda size: Polytope([[1, 1], [-1, 0.2], [0.3, -1], [1, -3]], size * np.array([1, 1, 1, 2])),
    lambda size: Polytope([[1, 2], [-1, -2], [1, 0], [-1, 0]], [0, 0, size, size]),
    lambda size: Box([0.2, -size], [0.2, size]),
)
LIMITS = Box([-0.4, -np.inf], [0.5, 0.3])


def explicit(x, u, w):
    return ca.vertcat(
        x[0] + 0.4 * ca.sin(x[1]) + 0.5 * (u[0] - u[1]) + w[0],
        0.8 * x[1] - 0.2 * x[0] * u[0] + ca.tanh(u[1]) + w[1] + 0.1 * ca.fabs(x[0]),
    )


def lagging(x, u, w):
    return ca.vertcat(ca.sin(x[1]) + w[0], (u[0] - x[1]) / (1 + w[1]) - x[0] * x[1] / 4)


def two_roots(x, y, u, w):
    miss = y - explicit(x, u, w)
    return ca.vertcat(miss[0] ** 2 - 0.09, miss[1] + 0.2 * ca.sin(y[1] + y[0]))


def random_loop(seed):
    """The model and the policy. Kinds of set and of dynamics take turns with the seed."""
    rng = np.random.default_rng(seed)
    implicit = uaro.Implicit(two_roots, Box([-6, -6], [6, 6]))
    staged = uaro.discretise(lagging, 0.5)
    model = uaro.Problem(
        x0=SETS[seed % 3](0.1) if seed % 2 else [0.3, -0.2],
        horizon=3,
        inputs=LIMITS,
        disturbances=SETS[seed % 5](0.2),
        dynamics=[explicit, (explicit, staged, explicit, implicit)[seed % 4], explicit],
        cost=lambda x, u, w: ca.sumsqr(x[3]) + u[1][0] * w[0][1] + 0.3 * ca.sumsqr(u[2]),
        constraints=lambda x, u, w: [x[1][0], -x[2][1], u[2][0] - u[2][1], x[3][0] * x[1][1]],
    ).model
    branchings = tuple(_random_branching(rng) for _ in range(2))
    depth = int(rng.integers(3))
    nodes = tuple(rng.normal(0, 0.3, (size, 2)) for size in level_sizes(branchings, depth))
    gains = rng.normal(0, 0.5, (3, 2, 2)) * rng.integers(2, size=(3, 2, 1))
    return model, Policy(branchings, depth, nodes, gains, rng.normal(0, 0.3, (3, 2)))


def _random_branching(rng):
    count = int(rng.integers(1, 3))
    knots = (np.cumsum(rng.uniform(0.3, 0.7, rng.integers(2, 5))) for _ in range(count))
    axes = tuple(Axis(line - line.mean(), int(rng.integers(1, 3))) for line in knots)
    reading = rng.normal(0, 0.4, (count, 8)) * rng.integers(2, size=(count, 8))
    reading[:, 6:] += rng.normal(0, 2, (count, 2))
    return Branching(reading, axes)


def fly(model, policy, starts, ws, rng):
    """The paths and their outputs, with a random root at each implicit step."""
    evaluator, xs, us = Evaluator(model), [starts], []
    shares = np.ones((len(ws), 1))
    for k in range(model.horizon):
        us.append(model.inputs.project(policy.unclipped_input(k, xs[k], shares)))
        xs.append(evaluator.step(k, xs[k], us[k], ws[:, k], rng.uniform(-4, 4, starts.shape)))
        shares = policy.next_shares(k, shares, xs[k + 1], xs[k], us[k], ws[:, k])
    paths = Paths(np.stack(xs, 1), np.stack(us, 1), ws)
    return paths, evaluator.outputs(paths.xs, paths.us, paths.ws)


def scattered(region, rng, count):
    """Half of them on the boundary."""
    outer = region.support(rng.normal(size=(count, region.dimension)))
    return np.where(rng.random((count, 1)) < 0.5, outer, region.sample(rng, count))


def fly_scattered(model, policy, rng, count):
    ws = scattered(model.disturbances, rng, count * model.horizon).reshape(count, -1, model.nw)
    return fly(model, policy, scattered(model.start, rng, count), ws, rng)


def held_inputs(model):
    """The policy whose inputs are all zero."""
    steps, nx, nu = model.horizon, model.nx, model.nu
    branchings = (Branching(np.zeros((0, 2 * nx + nu + model.nw)), ()),) * (steps - 1)
    nodes = (np.zeros((1, nu)),) * steps
    return Policy(branchings, 0, nodes, np.zeros((steps, nu, nx)), np.zeros((steps, nx)))


def plan_of(model, policy, bound):
    """A plan that knows of no bad scenario."""
    centre = np.tile(model.disturbances.centre, (1, model.horizon, 1))
    states = np.tile(model.x0, (1, model.horizon + 1, 1))
    scales = np.ones(1 + len(model.constraints))
    return Plan(model, policy, "uaro", bound, centre, states, 2, scales, np.ones(model.nx))


def corners(count):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=count)))
