"""The policy that local reduction starts from: a tree's solution, closed by LQR feedback."""

import dataclasses

import numpy as np
import numpy.typing as npt
from scipy.sparse.csgraph import connected_components

from offline.local_reduction import Start
from offline.scenarios import Paths
from offline.setting import Setting
from offline.tree_problem import TreeSolution
from uaro.arrays import Array
from uaro.evaluation import Evaluator
from uaro.policy import Policy, level_sizes
from uaro.scenario_tree import Branching

LEAST_PRICE = 5.0
ALL_GAINS_UP_TO = 100
MAX_FREE_GAINS = 1200
FEEDBACK_SHARE = 0.3  # of an input's range, for a usual deviation of the state


def start(setting: Setting, solution: TreeSolution, depth: int) -> Start:
    model, evaluator, paths = setting.model, setting.evaluator, solution.paths
    # A tree's fixed disturbances slip off narrow peaks, and then spread the states too little.
    xs = setting.random.scenarios.xs if setting.search.rough else paths.scenarios.xs
    spread = xs.std(axis=0)[: 3 if setting.search.rough else None].max(axis=0) + (
        model.start.upper - model.x0
    )
    sizes = np.maximum(spread, 1e-3 * setting.random.scenarios.xs.std(axis=0).max(axis=0))
    sizes = np.where(sizes > 1e-9, sizes, 1.0)
    pattern = feedback_pattern(evaluator, paths, depth, sizes) & (setting.method == "uaro")
    gains = lqr_gains(evaluator, paths, sizes) * pattern
    free = pattern if pattern.sum() <= MAX_FREE_GAINS else np.zeros_like(pattern)
    # A full tree's multipliers are the policy's too, but any of its rows may come to carry them.
    paid = solution.prices[1:].max(initial=0.0) if depth == model.horizon - 1 else solution.prices
    prices = np.full(len(setting.scales), LEAST_PRICE)
    prices[: len(solution.prices)] = np.maximum(LEAST_PRICE, 2 * paid)
    policy = fitted(paths, setting.branchings(paths), depth, gains)
    return Start(policy, free, paths.scenarios, prices, setting.scales, sizes)


def linearised(evaluator: Evaluator, path: Paths, k: int) -> tuple[Array, Array]:
    """A and B at step k, averaged over the trajectories."""
    nx, xs = evaluator.model.nx, path.scenarios.xs
    point = xs[:, k], path.us[:, k], path.scenarios.ws[:, k], xs[:, k + 1]
    x, u, w, x_next = (item.repeat(nx, axis=0) for item in point)
    a, b, _ = evaluator.step_adjoint(k, x, u, w, x_next, np.tile(np.eye(nx), (len(xs), 1)))
    a, b = (np.nan_to_num(m, posinf=0, neginf=0).reshape(len(xs), nx, -1) for m in (a, b))
    return a.mean(axis=0), b.mean(axis=0)


def feedback_pattern(
    evaluator: Evaluator, nominal: Paths, depth: int, state_sizes: Array
) -> npt.NDArray[np.bool_]:
    """Which gains exist. Tree levels need none, unless the start is uncertain."""
    model = evaluator.model
    pattern = np.ones((model.horizon, model.nu, model.nx), bool) & model.inputs.wide[:, None]
    uncertain = model.start.upper > model.start.lower
    pattern[0] &= uncertain
    if not uncertain.any():
        pattern[: depth + 1] = False
    if pattern.sum() > ALL_GAINS_UP_TO:
        pattern &= _coupled(evaluator, nominal, state_sizes)
    return np.asarray(pattern)


def _coupled(evaluator: Evaluator, nominal: Paths, state_sizes: Array) -> npt.NDArray[np.bool_]:
    """Inputs and states that the linearised dynamics, or one output, tie together."""
    model = evaluator.model
    nx, size = model.nx, model.nx + model.nu
    links = np.zeros((size, size), bool)
    sizes = np.r_[state_sizes, np.diag(model.inputs.axes)]
    effect = sum(np.hstack(linearised(evaluator, nominal, k)) for k in range(model.horizon))
    effect = np.abs(effect * sizes)
    np.fill_diagonal(effect, 0.0)
    links[:nx] = effect > 0.1 * effect.max(axis=1, keepdims=True)
    rows, entries = map(np.array, evaluator.output_function.jac_sparsity(0, 0).get_triplet())
    for row in np.unique(rows):
        together = np.unique(entries[rows == row] % nx)
        links[np.ix_(together, together)] = True
    group = connected_components(links, directed=False)[1]
    return np.asarray(group[nx:, None] == group[:nx])


def lqr_gains(evaluator: Evaluator, nominal: Paths, state_sizes: Array) -> Array:
    model = evaluator.model
    reach = FEEDBACK_SHARE * np.diag(model.inputs.axes)
    gains = np.zeros((model.horizon, model.nu, model.nx))
    value = np.eye(model.nx)
    for k in reversed(range(model.horizon)):
        a, b = linearised(evaluator, nominal, k)
        a, b = a * state_sizes / state_sizes[:, None], b * reach / state_sizes[:, None]
        gain = -np.linalg.pinv(np.eye(model.nu) + b.T @ value @ b) @ b.T @ value @ a
        value = np.clip(np.eye(model.nx) + a.T @ value @ (a + b @ gain), -1e12, 1e12)
        gains[k] = reach[:, None] * gain / state_sizes
    return gains


def fitted(paths: Paths, branchings: tuple[Branching, ...], depth: int, gains: Array) -> Policy:
    """The policy with these branches and gains whose inputs are nearest to those on `paths`."""
    xs, ws, us = paths.scenarios.xs, paths.scenarios.ws, paths.us
    empty = tuple(np.zeros((size, us.shape[2])) for size in level_sizes(branchings, depth))
    policy = Policy(branchings, depth, empty, gains, xs[:, :-1].mean(axis=0))
    shares, nodes = np.ones((len(xs), 1)), []
    for k in range(us.shape[1]):
        wanted = us[:, k] - policy.unclipped_input(k, xs[:, k], shares)
        mean = wanted.mean(axis=0)
        nodes.append(mean + np.linalg.lstsq(shares, wanted - mean, rcond=1e-3)[0])
        shares = policy.next_shares(k, shares, xs[:, k + 1], xs[:, k], us[:, k], ws[:, k])
    return dataclasses.replace(policy, nodes=tuple(nodes))
