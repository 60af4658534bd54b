"""The gains that a policy starts with: which of them exist, and their LQR values."""

import casadi as ca
import numpy as np
import numpy.typing as npt
from scipy.sparse.csgraph import connected_components

from offline.linear_model import LinearModel
from uaro.arrays import Array, Indices
from uaro.modelling.evaluation import Evaluator
from uaro.worst_case.rows import COST
from uaro.worst_case.sizes import Sizes

ALL_GAINS_UP_TO = 100
MAX_FREE_GAINS = 1200  # a step's cost grows as the cube of this
WEAK_LINK = 0.1  # of the strongest effect on a state
LARGEST_VALUE = 1e12

Pattern = npt.NDArray[np.bool_]


def pattern(evaluator: Evaluator, linear: LinearModel, sizes: Sizes, depth: int) -> Pattern:
    """The levels of a tree need no gains, unless the start is uncertain."""
    model = evaluator.model
    uncertain = (model.start.upper > model.start.lower)[: model.layout.states]
    exists = np.ones((model.horizon, model.nu, len(uncertain)), bool) & model.inputs.wide[:, None]
    exists[0] &= uncertain
    if not uncertain.any():
        exists[: depth + 1] = False
    if exists.sum() > ALL_GAINS_UP_TO:
        exists &= _coupled(evaluator, linear, sizes)
    return np.asarray(exists)


def _coupled(evaluator: Evaluator, linear: LinearModel, sizes: Sizes) -> Pattern:
    """Inputs and states that the linearised dynamics, or one output, tie together."""
    model, nx = evaluator.model, evaluator.model.layout.states
    effect = np.abs(np.concatenate([linear.a[:, :nx, :nx], linear.b[:, :nx]], axis=2).sum(axis=0))
    effect *= np.r_[sizes.states[:nx], sizes.inputs]
    np.fill_diagonal(effect, 0.0)
    links = np.zeros((effect.shape[1],) * 2, bool)
    links[:nx] = effect > WEAK_LINK * effect.max(axis=1, keepdims=True)
    for entries in _tied(evaluator):
        together = np.unique(entries % model.nx)
        together = together[together < nx]
        links[np.ix_(together, together)] = True
    group = connected_components(links, directed=False)[1]
    return np.asarray(group[nx:, None] == group[:nx])


def _tied(evaluator: Evaluator) -> list[Indices]:
    """The states that each constraint reads, and those that one term of the cost multiplies."""
    outputs = evaluator.output_function
    rows, entries = map(np.array, outputs.jac_sparsity(0, 0).get_triplet())
    symbols = outputs.sx_in()
    bends = ca.jacobian_sparsity(ca.gradient(outputs(*symbols)[COST], symbols[0]), symbols[0])
    pairs = np.array(bends.get_triplet(), dtype=np.intp).T % evaluator.model.nx
    return [
        *(entries[rows == row] for row in np.unique(rows[rows != COST])),
        *np.unique(pairs, axis=0),
    ]


def lqr_gains(linear: LinearModel, deviations: Array, corrections: Array) -> Array:
    """For a cost in which these deviations of the states weigh as much as these of the inputs.
    They are gains on the measured states."""
    model, nx = linear.model, linear.model.layout.states
    gains, deviations = np.zeros((model.horizon, model.nu, nx)), deviations[:nx]
    value = np.eye(nx)
    for k in reversed(range(model.horizon)):
        a = linear.a[k, :nx, :nx] * deviations / deviations[:, None]
        b = linear.b[k, :nx] * corrections * model.inputs.wide / deviations[:, None]
        gain = -np.linalg.pinv(np.eye(model.nu) + b.T @ value @ b) @ b.T @ value @ a
        value = np.eye(nx) + a.T @ value @ (a + b @ gain)
        value = np.clip(value, -LARGEST_VALUE, LARGEST_VALUE)
        gains[k] = corrections[:, None] * gain / deviations
    return gains
