"""The problem with W cut down to the branches of a tree, as one sparse program for IPOPT.

Every node has its own input and every edge one disturbance: the paper's nested problems P_k to
P_k^N on finitely many scenarios. Its optimum is optimistic. It is where local reduction starts, how
much a better plan could gain, and where a refusal finds the constraints that conflict.
"""

import time
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg

from offline.setting import Scaling
from uaro import interrupts
from uaro.arrays import Array, Indices
from uaro.modelling import kinks, step_kinks, symbolic
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.worst_case.sizes import Sizes

TIE_BREAK = 1e-3  # of an aim that only settles ties: the cost beside a violation, or its mean
MAX_ITERATIONS = 200
NARROWINGS = 4  # of a kink's rounding, each by its first width
AFFINE_PULL = 1e4
PATH_POINTS = 4  # of a step, at which a path constraint is held
RIDGE = 1e-9
ACCURACY = 1e-5  # of an output's size


@dataclass(frozen=True, eq=False)
class Optimum:
    paths: Paths  # one for each leaf
    cost: float
    slack: float  # the least violation, in sizes of the constraints that may give way
    multipliers: Array  # of each output
    doubt: float  # how much lower the exact optimum in this basin may be
    converged: bool

    @property
    def holds(self) -> bool:
        return self.slack <= ACCURACY and bool(np.isfinite(self.cost))

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.holds, self.cost if self.holds else self.slack


class Relaxation:
    """`ws` has a disturbance sequence for each leaf, and equal beginnings share nodes. With
    `shared_inputs` all paths take one input sequence: the paper's RO baseline."""

    def __init__(self, evaluator: Evaluator, ws: Array, shared_inputs: bool) -> None:
        self._evaluator, self._model = evaluator, evaluator.model
        self.ws, self.shared_inputs = ws, shared_inputs
        self._node, self._first = _nodes(ws)
        self._chooser = np.zeros_like(self._node[:-1]) if shared_inputs else self._node[:-1]
        self._widths = [int(chooser.max()) + 1 for chooser in self._chooser]
        self.edges = sum(map(len, self._first[1:]))
        deciding = [self._model.horizon, *self._model.constraint_steps]
        self._leaves_of_output = [self._first[step] for step in deciding]
        self._outputs, self._lifted = kinks.lifted_outputs(self._model)
        self._clock = _Clock()
        options = {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS, "tol": 1e-7}
        self._solver = ca.nlpsol(
            "tree",
            "ipopt",
            self._program(),
            {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "iteration_callback": self._clock,
                "ipopt": options | {"mu_init": 1e-2},
            },
        )

    @property
    def can_bend(self) -> bool:
        """Whether the tree has more nodes than an affine function can give inputs to."""
        return bool(self._slope_count < self._model.nu * sum(self._widths))

    def _program(self) -> dict[str, ca.MX]:
        """In variables of a usual size, which is a parameter. States count from the start."""
        model, node, leaves = self._model, self._node, len(self.ws)
        count = len(self._leaves_of_output)
        counts = model.nx, model.nu, count, count, kinks.count(model), step_kinks.count(model)
        parameters = [ca.MX.sym("p", size) for size in (*counts, 1, 1, 1)]
        state_size, input_size, output_size, give, kink_size, step_kink_size = parameters[:-3]
        width, cost_price, pull = parameters[-3:]
        states = ca.MX.sym("x", model.nx, self.edges)
        inputs = ca.MX.sym("u", model.nu, sum(self._widths))
        gamma, slack = ca.MX.sym("gamma"), ca.MX.sym("slack")
        xs = ca.horzcat(model.x0, ca.repmat(model.x0, 1, self.edges) + ca.diag(state_size) @ states)
        us = ca.diag(input_size) @ inputs
        x_at = node + np.cumsum([0, *map(len, self._first[:-1])])[:, None]
        u_at = self._chooser + np.cumsum([0, *self._widths[:-1]])[:, None]

        gaps, peaks, first_peak = [], [], model.layout.places["peaks"].start
        for index, gap in enumerate(_gap_functions(model)):
            edges = [(k, leaf) for k, first in enumerate(self._first[1:]) for leaf in first]
            k, leaf = np.array([edge for edge in edges if model.schedule[edge[0]] == index]).T
            x, u = xs[:, x_at[k, leaf].tolist()], us[:, u_at[k, leaf].tolist()]
            x_next = xs[:, x_at[k + 1, leaf].tolist()]
            w, widths = self.ws[leaf, k].T, ca.repmat(width * step_kink_size, 1, len(k))
            missed, above = gap.map(len(k))(x, u, w, x_next, widths)
            gaps.append(ca.vec(ca.diag(1 / state_size[:first_peak]) @ missed))
            if above.numel():
                sizes = ca.repmat(state_size[first_peak:], PATH_POINTS, 1)
                peaks.append(ca.vec(ca.diag(1 / sizes) @ above))
        lifted = ca.MX.sym("lifted", len(self._lifted), leaves)
        lifted_size = kink_size[self._lifted] if self._lifted else ca.MX(0, 1)
        outputs, sides = self._outputs.map(leaves)(
            ca.reshape(xs[:, x_at.T.ravel().tolist()], -1, leaves),
            ca.reshape(us[:, u_at.T.ravel().tolist()], -1, leaves),
            self.ws.reshape(leaves, -1).T,
            width * kink_size,
            ca.diag(lifted_size) @ lifted,
        )
        outputs = ca.diag(1 / output_size) @ outputs
        sides = ca.diag(1 / ca.vec(ca.repmat(lifted_size.T, 2, 1))) @ sides
        limits = ca.vertcat(gamma, slack * give[1:] if count > 1 else ca.MX(0, 1))
        kept = np.concatenate([row + count * at for row, at in enumerate(self._leaves_of_output)])
        cost = gamma + TIE_BREAK * ca.sum2(outputs[0, :]) / leaves
        slopes, bends = self._bends(inputs)
        cost += pull * bends + RIDGE * (ca.sumsqr(slopes) + ca.sumsqr(lifted))
        return {
            "x": ca.veccat(states, inputs, slopes, lifted, gamma, slack),
            "p": ca.vertcat(*parameters),
            "f": cost_price * cost + slack / TIE_BREAK,
            "g": ca.vertcat(
                *gaps,
                ca.vec(outputs - ca.repmat(limits, 1, leaves))[kept.tolist()],
                ca.vec(sides),
                *peaks,
            ),
        }

    def _bends(self, inputs: ca.MX) -> tuple[ca.MX, ca.MX]:
        """The coefficients of an affine function of the past disturbances, and the mean square
        distance of the inputs from it."""
        terms = []
        for k, width in enumerate(self._widths):
            past = self._model.disturbances.to_unit(self.ws[self._first[k][:width], :k])
            basis = linalg.orth(np.hstack([np.ones((width, 1)), past.reshape(width, -1)]))
            terms.append(ca.DM(basis.T))
        basis = ca.sparsify(ca.diagcat(*terms))
        slopes = ca.MX.sym("slopes", self._model.nu, basis.size1())
        self._slope_count = slopes.numel()
        return slopes, ca.sumsqr(inputs - slopes @ basis) / inputs.size2()

    def solve(
        self,
        guess: Paths,
        scaling: Scaling,
        deadline: float,
        give: Array | None = None,
        affine: bool = False,
        tightened: tuple[Array, Array] | None = None,
    ) -> Optimum:
        """A local minimum from `guess`, which has one path or one for each leaf. With `give`, the
        least violation instead, where each output gives way in that proportion.

        Left free, neighbouring nodes may leap to different optima, such as angles a whole turn
        apart, and no blend of them is any good. `affine` draws the inputs toward a plane in the
        disturbances. `tightened` has each output's back-off, and the inputs' limits by step.
        """
        model, sizes = self._model, scaling.sizes
        guess = guess[np.arange(len(self.ws)) % len(guess)]
        limits = np.tile(np.c_[model.inputs.lower, model.inputs.upper], (model.horizon, 1, 1))
        back_offs, limits = tightened or (np.zeros(len(sizes.outputs)), limits)
        start, lower, upper = self._variables(guess, sizes, limits)
        rows = np.repeat(np.arange(len(sizes.outputs)), list(map(len, self._leaves_of_output)))
        gap_count = (model.nx - model.layout.peaks) * self.edges
        highest = np.zeros(self._solver.size1_in("ubg"))
        highest[gap_count:][: len(rows)] = -(back_offs / sizes.outputs)[rows] * (rows > 0)
        fixed = np.r_[sizes.states, sizes.inputs, sizes.outputs]
        fixed = np.r_[fixed, np.ones(len(sizes.outputs)) if give is None else give]
        fixed = np.r_[fixed, scaling.kinks, scaling.step_kinks]
        self._clock.deadline, costs = deadline, []
        rounded = len(scaling.kinks) + len(scaling.step_kinks) - len(self._lifted)
        widths = kinks.WIDTH ** np.arange(1, NARROWINGS + 1) if rounded else [0.0]
        pull = AFFINE_PULL * affine
        for width in widths[: 1 if affine else None]:
            with interrupts.deferred() as self._clock.interrupts:
                answer = self._solver(
                    x0=start,
                    p=np.r_[fixed, width, 1.0 if give is None else TIE_BREAK, pull],
                    lbx=lower,
                    ubx=upper,
                    lbg=np.r_[
                        np.zeros(gap_count),
                        np.full(self._solver.size1_in("lbg") - gap_count, -np.inf),
                    ],
                    ubg=highest,
                )
            start = np.nan_to_num(answer["x"].full()[:, 0])
            costs.append(start[-2] * sizes.outputs[0])
        paths = self._paths(start, sizes)
        # IPOPT reports no gap where it could not evaluate one.
        evaluated = self._solver.stats()["return_status"] != "Invalid_Number_Detected"
        followed = evaluated and np.abs(answer["g"].full()[:gap_count]).max() <= ACCURACY
        if not followed:
            paths = self._flown(paths)
        values = self._evaluator.outputs(paths.xs, paths.us, paths.ws)
        values = np.where(np.isnan(values), np.inf, values).max(axis=0)
        multipliers = np.abs(np.nan_to_num(answer["lam_g"].full()[gap_count:, 0][: len(rows)]))
        finite = np.isfinite(values).all() and np.isfinite(paths.xs).all()
        return Optimum(
            paths,
            cost=float(values[0]) if finite else np.inf,
            slack=float((values / sizes.outputs)[1:].max(initial=0.0)) if finite else np.inf,
            multipliers=np.bincount(rows, multipliers).astype(float),
            doubt=float(np.ptp(costs[-2:]) + ACCURACY * sizes.outputs[0]),
            converged=bool(followed and self._solver.stats()["success"]),
        )

    def _flown(self, paths: Paths) -> Paths:
        """What the inputs of `paths` really do, where IPOPT stopped off the dynamics."""
        xs = paths.xs.copy()
        for k in range(self._model.horizon):
            at = xs[:, k], paths.us[:, k], paths.ws[:, k], xs[:, k + 1]
            xs[:, k + 1] = self._evaluator.step(k, *at)
        return Paths(xs, paths.us, paths.ws)

    def _variables(self, guess: Paths, sizes: Sizes, inputs: Array) -> tuple[Array, Array, Array]:
        """Their start, and their lower and upper limits."""
        model, parts = self._model, []
        for k, first in enumerate(self._first[1:]):
            box = model.transition(k).states
            limits = (box.lower, box.upper) if box else (-np.inf, np.inf)
            levels = np.broadcast_arrays(guess.xs[first, k + 1], *limits)
            parts.append((np.array(levels) - model.x0) / sizes.states)
        for k, width in enumerate(self._widths):
            u = guess.us[self._first[k][:width], k]
            # Limits that have crossed leave the point between them.
            least, most = inputs[k].T
            crossed = np.where(least > most, (least - most) / 2, 0.0)
            most = most + crossed
            parts.append(np.broadcast_arrays(u, np.minimum(least, most), most) / sizes.inputs)
        costs = self._evaluator.outputs(guess.xs, guess.us, self.ws)[:, 0] / sizes.outputs[0]
        gamma = np.nan_to_num(costs, posinf=0.0, neginf=0.0).max()
        parts.append(np.repeat([[0.0], [-np.inf], [np.inf]], self._slope_count, axis=1))
        parts.append(
            np.repeat([[1.0], [-np.inf], [np.inf]], len(self._lifted) * len(self.ws), axis=1)
        )
        parts.append(np.array([[gamma, 0.0], [-np.inf, 0.0], [np.inf, np.inf]]))
        start, lower, upper = np.hstack([part.reshape(3, -1) for part in parts])
        return start, lower, upper

    def _paths(self, solution: Array, sizes: Sizes) -> Paths:
        model, leaves = self._model, len(self.ws)
        counts = [model.nx * len(first) for first in self._first[1:]]
        parts = np.split(solution, np.cumsum(counts + [model.nu * width for width in self._widths]))
        xs, us = [np.tile(model.x0, (leaves, 1))], []
        for k in range(model.horizon):
            xs.append(model.x0 + parts[k].reshape(-1, model.nx)[self._node[k + 1]] * sizes.states)
            u = parts[model.horizon + k].reshape(-1, model.nu)[self._chooser[k]]
            us.append(model.inputs.project(u * sizes.inputs))
        return Paths(np.stack(xs, axis=1), np.stack(us, axis=1), self.ws)


def _nodes(ws: Array) -> tuple[Indices, list[Indices]]:
    """By step: the node that each leaf passes through, and the first leaf of each node."""
    node = np.zeros((ws.shape[1] + 1, len(ws)), dtype=np.intp)
    firsts = [np.zeros(1, dtype=np.intp)]
    for k in range(ws.shape[1]):
        history = np.column_stack([node[k], ws[:, k]])
        _, first, inverse = np.unique(history, axis=0, return_index=True, return_inverse=True)
        node[k + 1] = inverse.reshape(-1)
        firsts.append(first)
    return node, firsts


def _gap_functions(model: Model) -> list[ca.Function]:
    """For each transition, a function of (x, u, w, x_next, its kinks' widths) to what is zero on
    the dynamics, and to what is at most zero.

    A peak has kinks that stall IPOPT. So it need only lie above a few points of its step.
    """
    peaks, gaps = model.layout.places["peaks"], []
    for transition, step in zip(model.transitions, step_kinks.rounded(model), strict=True):
        x, u, w, x_next, _ = symbols = step.symbols
        gap = step.value - x_next if transition.states is None else step.value
        above = ca.SX(0, 1)
        if model.path is not None and transition.flow is not None:
            advance, points = symbolic.flow(transition.flow.ode, model), [x]
            for _ in range(PATH_POINTS - 1):
                points.append(advance(points[-1], u, w, transition.flow.seconds / PATH_POINTS))
            values = ca.vertcat(*(model.path(point, u) for point in (*points[1:], x_next)))
            above = values - ca.repmat(x_next[peaks], PATH_POINTS, 1)
        gaps.append(ca.Function("gap", symbols, [gap[: peaks.start], above]))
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
