"""What excursions cost. Each limit is tightened by them, and a linear program moves the nominal
path to suit. Its multipliers price each excursion, as in Messerer and Diehl (2021)."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import optimize, sparse

from offline.linear_model import LinearModel
from uaro.arrays import Array
from uaro.modelling import symbolic
from uaro.modelling.evaluation import Batched, Evaluator
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import is_long
from uaro.worst_case.sizes import Sizes

PRICE = 30.0  # of a violation, in usual sizes
FITS = 0.02  # likewise: a smaller one is within the error of a linear model


@dataclass(frozen=True, eq=False)
class Cut:
    """A tangent to the price of `excursions`, which is in the cost's size."""

    excursions: Array
    price: float
    slopes: Array
    fits: bool  # some nominal path keeps the tightened limits

    def at(self, excursions: Array) -> float:
        return self.price + float((self.slopes * (excursions - self.excursions)).sum())


class Prices:
    """For a model as it was stated. Excursions are by step, of each state and then each input, in
    their usual sizes. The last of their steps stands for all later ones. Each counts `margin`
    times."""

    def __init__(self, evaluator: Evaluator, nominal: Paths, sizes: Sizes, margin: float) -> None:
        self._margin = margin
        self._evaluator, self._nominal, self._sizes = evaluator, nominal, sizes
        model, path = evaluator.model, (nominal.xs, nominal.us, nominal.ws)
        self._units = np.r_[sizes.states, sizes.inputs]
        self._adjoint = Batched(symbolic.adjoint(evaluator.output_function))
        self._values = evaluator.outputs(*path)[0]
        rows, inputs = self._slopes(), model.horizon * model.nu
        pick = sparse.eye_array(inputs, rows.shape[1], k=rows.shape[1] - inputs)
        gaps = np.array([model.inputs.upper - nominal.us[0], nominal.us[0] - model.inputs.lower])
        room = np.r_[-(self._values / sizes.outputs)[1:], (gaps / sizes.inputs).ravel()]
        if not is_long(model):
            # Local reduction frees each step's gains, which then meet a limit on inputs alone.
            room[: rows.shape[0] - 1][abs(rows[1:, :-inputs]).sum(axis=1) == 0] = np.inf
        self._limited = np.flatnonzero(np.isfinite(room))
        self._room = room[self._limited]
        limits = sparse.vstack([rows[1:], pick, -pick], format="csr")[self._limited]
        slacks, moves = len(self._limited), self._moves()
        self._program = {
            "c": np.r_[rows[[0]].toarray()[0], np.full(slacks, PRICE)],
            "A_ub": sparse.hstack([limits, -sparse.eye_array(slacks)]),
            "A_eq": sparse.hstack([moves, sparse.csr_array((moves.shape[0], slacks))]),
            "b_eq": np.zeros(moves.shape[0]),
            "bounds": [(None, None)] * moves.shape[0] + [(-1, 1)] * inputs + [(0, None)] * slacks,
        }

    def _slopes(self) -> sparse.csr_array:
        """Of the outputs, in all states and then all inputs."""
        function, sizes, nominal = self._evaluator.output_function, self._sizes, self._nominal
        symbols = function.sx_in()
        slopes = ca.Function("f", symbols, [ca.jacobian(function(*symbols), ca.vcat(symbols[:2]))])
        found = sparse.csr_array(
            slopes(*map(np.ravel, (nominal.xs, nominal.us, nominal.ws))).tocsc()
        )
        found.data = np.nan_to_num(found.data, posinf=0.0, neginf=0.0)
        steps = self._evaluator.model.horizon
        units = np.r_[np.tile(sizes.states, steps + 1), np.tile(sizes.inputs, steps)]
        return sparse.diags_array(1 / sizes.outputs) @ found @ sparse.diags_array(units)

    def _moves(self) -> sparse.csr_array:
        """Zero on the changes of the states and inputs that follow the dynamics."""
        linear, sizes = LinearModel.along(self._evaluator, self._nominal), self._sizes
        nx = len(sizes.states)
        a = sparse.block_diag(list(linear.a * sizes.states / sizes.states[:, None]))
        b = sparse.block_diag(list(linear.b * sizes.inputs / sizes.states[:, None]))
        later = sparse.eye_array(a.shape[0] + nx, a.shape[0], k=-nx)
        by_state = later @ a @ sparse.eye_array(a.shape[0], a.shape[0] + nx)
        return sparse.hstack([by_state - sparse.eye_array(a.shape[0] + nx), later @ b], "csr")

    def cut(self, excursions: Array) -> Cut | None:
        """None where the program has no answer."""
        model, sizes = self._evaluator.model, self._sizes
        steps, nx, width = model.horizon, model.nx, len(self._units)
        source = np.minimum(np.arange(steps + 1), len(excursions) - 1)
        strays = self._margin * excursions[source]
        # Each state and input strays alone: to either side throughout, or to each in turn.
        turns = np.array([np.ones(steps + 1), (-1.0) ** np.arange(steps + 1)])
        signs = np.vstack([turns, -turns])[:, None, :, None] * np.diag(self._units)[:, None]
        moves = (signs * strays).reshape(-1, steps + 1, width)
        strayed = self._nominal[np.zeros(len(moves), int)]
        path = strayed.xs + moves[..., :nx], strayed.us + moves[:, :-1, nx:], strayed.ws
        rises = (self._evaluator.outputs(*path) - self._values) / sizes.outputs
        rises = np.nan_to_num(rises, posinf=0.0).reshape(len(signs), width, -1)
        back_offs = np.maximum(rises.max(axis=0), 0.0).sum(axis=0)
        tightening = np.r_[back_offs[1:], np.tile(strays[:-1, nx:].ravel(), 2)]
        solved = optimize.linprog(b_ub=self._room - tightening[self._limited], **self._program)
        if not solved.success:
            return None
        paid = np.zeros(len(tightening))
        paid[self._limited] = -solved.ineqlin.marginals
        on_outputs, on_limits = np.split(np.r_[1.0, paid], [len(back_offs)])
        leads = (rises.argmax(axis=0) == np.arange(len(signs))[:, None, None]) & (rises > 0)
        weights = (leads * on_outputs / sizes.outputs).reshape(len(moves), -1)
        on_xs, on_us, _ = (np.nan_to_num(part) for part in self._adjoint(*path, weights))
        on_moves = np.zeros(moves.shape)
        on_moves[..., :nx] = on_xs.reshape(len(moves), -1, nx)
        on_moves[:, :-1, nx:] = on_us.reshape(len(moves), steps, -1)
        by_step = (signs.reshape(moves.shape) * on_moves).sum(axis=0)
        by_step[:-1, nx:] += on_limits.reshape(2, steps, -1).sum(axis=0)
        slopes = np.zeros(excursions.shape)
        np.add.at(slopes, source, self._margin * by_step)
        fits = solved.x[len(solved.x) - len(self._limited) :].max(initial=0.0) < FITS
        return Cut(excursions, float(solved.fun + back_offs[0]), slopes, bool(fits))
