"""The tree's reduced problem from many starts, spread over the cores.

Every start is drawn before any is solved, so the answers do not depend on the number of cores.
"""

import time

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from offline.scenarios import Paths, Scenarios
from offline.tree_problem import Tree, TreeProblem, TreeSolution
from uaro import interrupts
from uaro.arrays import Array
from uaro.evaluation import Evaluator
from uaro.model import Model

WORTH_A_POOL_S = 2.5
# Each start is the undisturbed optimum, drawn this far toward the middle of U, plus this noise.
NEARBY = (
    (0.0, 0.0),
    (0.3, 0.0),
    (0.0, 0.005),
    (0.3, 0.005),
    (0.6, 0.0),
    (0.15, 0.015),
    (0.6, 0.02),
)


def open_loop(evaluator: Evaluator, us: Array) -> Paths:
    """The undisturbed trajectories under the input sequences `us`."""
    model = evaluator.model
    ws = np.tile(model.disturbances.centre, (len(us), model.horizon, 1))
    xs = np.tile(model.x0, (len(us), model.horizon + 1, 1))
    for k in range(model.horizon):
        x_next = evaluator.step(k, xs[:, k], us[:, k], ws[:, k])
        xs[:, k + 1] = np.where((np.abs(x_next) < 1e6).all(1, keepdims=True), x_next, xs[:, k])
    return Paths(Scenarios.fixed(xs, ws), us)


def starts_near(
    evaluator: Evaluator, nominal: Paths, count: int, rng: np.random.Generator
) -> Paths:
    """Starts near `nominal`; past the length of NEARBY, every other one is anywhere in U."""
    box = evaluator.model.inputs
    us = np.empty((count, *nominal.us.shape[1:]))
    for index in range(count):
        pull, noise = NEARBY[index] if index < len(NEARBY) else (rng.random(), 0.03 * rng.random())
        v = (1 - pull) * box.to_unit(nominal.us[0]) + noise * rng.normal(size=us[0].shape)
        anywhere = index >= len(NEARBY) and index % 2
        us[index] = box.sample(rng, len(v)) if anywhere else box.from_unit(v)
    return open_loop(evaluator, us)


def solve_from(
    evaluator: Evaluator, tree: Tree, starts: Paths, workers: int, deadline: float
) -> list[TreeSolution]:
    """The distinct local minima, best first."""
    problem = TreeProblem(evaluator, tree)
    began = time.monotonic()
    solutions = [problem.solve(starts[0], deadline)]
    rest = [starts[index] for index in range(1, len(starts.us))]
    if workers > 1 and len(rest) > 1 and (time.monotonic() - began) * len(rest) > WORTH_A_POOL_S:
        calls = [joblib.delayed(_solve_elsewhere)(evaluator.model, tree, s, deadline) for s in rest]
        with interrupts.masked():
            results = joblib.Parallel(min(workers, len(rest)), return_as="generator")(calls)
        solutions += results
    else:
        solutions += [problem.solve(s, deadline) for s in rest if time.monotonic() < deadline]
    distinct: list[TreeSolution] = []
    for solution in sorted(solutions, key=lambda item: item.merit):
        if not distinct or not np.isclose(solution.merit, distinct[-1].merit, 1e-4, 1e-5):
            distinct.append(solution)
    return distinct


def _solve_elsewhere(model: Model, tree: Tree, start: Paths, deadline: float) -> TreeSolution:
    with threadpool_limits(1), np.errstate(all="ignore"):
        return TreeProblem(Evaluator(model), tree).solve(start, deadline)
