"""The reduced problem on a scenario tree, as one sparse program for IPOPT.

Every node has its own input and every edge one disturbance, which is the paper's nested SIPs
(P_k to P_k^N) with W cut down to the branches. It is optimistic, and serves as the start of the
local reduction.
"""

import time
from dataclasses import dataclass

import casadi as ca
import numpy as np

from offline.scenarios import Paths, Scenarios
from uaro import interrupts
from uaro.arrays import Array
from uaro.evaluation import Evaluator

TIE_BREAK = 1e-3  # weight of the mean cost, which settles the branches that do not bind
SLACK_PRICE = 1e3
MAX_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class TreeSolution:
    paths: Paths
    cost: float
    violation: float
    prices: Array  # what the cost would gain for each unit that an output's limit gave way

    @property
    def merit(self) -> float:
        return self.cost + SLACK_PRICE * (self.violation if self.violation > 1e-4 else 0.0)


@dataclass(frozen=True, eq=False)
class Tree:
    ws: Array  # a disturbance sequence for each leaf; equal beginnings share nodes
    shared_inputs: bool  # one input sequence for all paths: the paper's RO baseline
    scales: Array  # of the outputs


class TreeProblem:
    def __init__(self, evaluator: Evaluator, tree: Tree) -> None:
        model, ws, scales = evaluator.model, tree.ws, tree.scales
        self._evaluator, self._ws, self._scales = evaluator, ws, scales
        leaves, steps = len(ws), model.horizon
        node = np.zeros((steps + 1, leaves), dtype=np.intp)
        self._first = [np.zeros(1, dtype=np.intp)]
        for k in range(steps):
            history = np.column_stack([node[k], ws[:, k]])
            _, first, inverse = np.unique(history, axis=0, return_index=True, return_inverse=True)
            node[k + 1] = inverse.reshape(-1)
            self._first.append(first)
        self._node = node
        self._chooser = np.zeros_like(node[:-1]) if tree.shared_inputs else node[:-1]

        xs = [ca.MX(ca.DM(model.x0))]
        xs += [ca.MX.sym("x", model.nx, len(first)) for first in self._first[1:]]
        us = [ca.MX.sym("u", model.nu, int(chooser.max()) + 1) for chooser in self._chooser]
        gamma, slack = ca.MX.sym("gamma"), ca.MX.sym("slack")
        gaps, gap_functions = [], _gap_functions(evaluator)
        for k, first in enumerate(self._first[1:]):
            x, u = xs[k][:, node[k, first].tolist()], us[k][:, self._chooser[k, first].tolist()]
            gap = gap_functions[model.schedule[k]].map(len(first))
            gaps.append(ca.vec(gap(x, u, ws[first, k].T, xs[k + 1])))
        outputs = evaluator.output_function.map(leaves)(
            ca.vertcat(*(x[:, at.tolist()] for x, at in zip(xs, node, strict=True))),
            ca.vertcat(*(u[:, at.tolist()] for u, at in zip(us, self._chooser, strict=True))),
            ws.reshape(leaves, -1).T,
        ) / np.tile(scales[:, None], leaves)
        rows = [outputs[0, :].T - gamma]
        for index, step in enumerate(model.constraint_steps):
            rows.append(outputs[index + 1, self._first[step].tolist()].T - slack)
        self._row_outputs = np.arange(len(rows)).repeat([row.numel() for row in rows])
        equalities, inequalities = ca.vertcat(*gaps), ca.vertcat(*rows)
        self._lower_rows = np.r_[
            np.zeros(equalities.numel()), np.full(inequalities.numel(), -np.inf)
        ]
        self._clock = _Clock()
        self._solver = ca.nlpsol(
            "tree",
            "ipopt",
            {
                "x": ca.veccat(*xs[1:], *us, gamma, slack),
                "f": gamma + TIE_BREAK * ca.sum2(outputs[0, :]) / leaves + SLACK_PRICE * slack,
                "g": ca.vertcat(equalities, inequalities),
            },
            {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "iteration_callback": self._clock,
                "ipopt": {
                    "print_level": 0,
                    "sb": "yes",
                    "max_iter": MAX_ITERATIONS,
                    "tol": 1e-7,
                    "mu_init": 1e-2,
                },
            },
        )

    def solve(self, guess: Paths, deadline: float) -> TreeSolution:
        """A local minimum from the one trajectory in `guess`, or where `deadline` stopped it."""
        model = self._evaluator.model
        start, lower, upper = [], [], []
        for k, first in enumerate(self._first[1:]):
            states, count = model.transition(k).states, len(first)
            start.append(np.tile(guess.scenarios.xs[0, k + 1], count))
            lower.append(np.tile(states.lower if states else np.full(model.nx, -np.inf), count))
            upper.append(np.tile(states.upper if states else np.full(model.nx, np.inf), count))
        for k, chooser in enumerate(self._chooser):
            count = int(chooser.max()) + 1
            start.append(np.tile(guess.us[0, k], count))
            lower.append(np.tile(model.inputs.lower, count))
            upper.append(np.tile(model.inputs.upper, count))
        self._clock.deadline = deadline
        with interrupts.deferred() as self._clock.interrupts:
            answer = self._solver(
                x0=np.concatenate([*start, [0.0, 0.0]]),
                lbx=np.concatenate([*lower, [-np.inf, 0.0]]),
                ubx=np.concatenate([*upper, [np.inf, np.inf]]),
                lbg=self._lower_rows,
                ubg=0.0,
            )
        found = np.nan_to_num(answer["x"].full()[:, 0])
        multipliers = np.nan_to_num(answer["lam_g"].full()[-len(self._row_outputs) :, 0])
        parts = np.split(found, np.cumsum([len(part) for part in start]))
        steps, ws = model.horizon, self._ws
        xs = np.empty((len(ws), steps + 1, model.nx))
        us = np.empty((len(ws), steps, model.nu))
        xs[:, 0] = model.x0
        for k in range(steps):
            us[:, k] = model.inputs.project(
                parts[steps + k].reshape(-1, model.nu)[self._chooser[k]]
            )
            near = parts[k].reshape(-1, model.nx)[self._node[k + 1]]
            xs[:, k + 1] = self._evaluator.step(k, xs[:, k], us[:, k], ws[:, k], near)
        values = self._evaluator.outputs(xs, us, ws) / self._scales
        values = np.where(np.isnan(values), np.inf, values).max(axis=0)
        return TreeSolution(
            Paths(Scenarios.fixed(xs, ws), us),
            cost=float(values[0]) if np.isfinite(xs).all() else np.inf,
            violation=float(values[1:].max(initial=-np.inf)),
            prices=np.bincount(self._row_outputs, np.abs(multipliers)).astype(float),
        )


def _gap_functions(evaluator: Evaluator) -> list[ca.Function]:
    """For each transition, a function of (x, u, w, x_next) that is zero on the dynamics."""
    gaps = []
    for transition, step in zip(evaluator.model.transitions, evaluator.step_functions, strict=True):
        symbols = step.sx_in()
        explicit = transition.states is None
        gap = step(*symbols) - symbols[3] if explicit else transition.function(*symbols)
        gaps.append(ca.Function("gap", symbols, [gap]))
    return gaps


class _Clock(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT at a deadline or an interrupt."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline = np.inf
        self.interrupts: list[int] = []
        self.construct("clock", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[bool]:
        return [time.monotonic() > self.deadline or bool(self.interrupts)]
