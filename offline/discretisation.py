"""A model's steps against its differential equation: how far they err, whether they are stable,
and the room that the sets must leave for that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import numpy.typing as npt

from offline.linear_model import LinearModel
from uaro.arrays import Array, rounding
from uaro.errors import BadInput
from uaro.modelling import symbolic
from uaro.modelling.dynamics import MAX_SUBSTEPS, Discretised
from uaro.modelling.evaluation import Batched, Evaluator
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.modelling.room import Room
from uaro.problem import Problem
from uaro.sets import Box

SCENARIOS = 48
FINER = 16  # times the model's own substeps, at least
SUBSTEPS_PER_TIME_CONSTANT = 4
MOST_FINE_SUBSTEPS = 4096
# Of a state's range. A midpoint rule lets any oscillation grow a little, and that is no divergence.
DIVERGED = 0.05
ACCURATE = 1e-3  # of a mode: what the substeps that a refusal names may miss in a step
WINDOWS, WINDOW_STEPS = 64, 4
MOST_ROOM = 0.1  # of a set's half-width: a coarser step needs more substeps instead
UNSEEN = 1e-6  # of the sets' strongest effect: they cannot stand in for an error along a weaker one


class Equation:
    """One `discretise(…)`, at points that hold a lifted state, an input and a disturbance."""

    def __init__(self, model: Model, dynamics: Discretised) -> None:
        hidden, (z, u, w, _) = model.layout, symbolic.step_symbols(model)
        constants = [z[hidden.places["constants"]]] if hidden.constants else []
        x, h = z[: hidden.states], ca.SX.sym("h")
        rate = dynamics.rate(x, u, w[: hidden.disturbances], *constants)
        lifted = ca.Function("rate", [z, u, w], [ca.vertcat(rate, ca.SX(model.nx - x.numel(), 1))])
        substep = Discretised(lifted, h, "rk4", 1)(z, u, w)
        self.dynamics, self._nx = dynamics, hidden.states
        self._substep = Batched(symbolic.function("substep", [z, u, w, h], [substep]))
        self._slopes = Batched(symbolic.function("slopes", [z, u, w], [ca.jacobian(rate, x)]))

    def modes(self, z: Array, u: Array, w: Array) -> npt.NDArray[np.complex128]:
        """The eigenvalues at each point, times the step."""
        slopes = np.nan_to_num(self._slopes(z, u, w)[0], posinf=0.0, neginf=0.0)
        found = np.linalg.eigvals(slopes.reshape(-1, self._nx, self._nx))
        return np.asarray(found * self.dynamics.step_s, dtype=complex)

    def ends(self, z: Array, u: Array, w: Array, modes: npt.NDArray[np.complex128]) -> Array:
        """The states a step later, by RK4 in substeps far shorter than the model's, and than the
        fastest time constant. NaN where that takes too many."""
        needed = SUBSTEPS_PER_TIME_CONSTANT * np.abs(modes).max(axis=1)
        possible = needed <= SUBSTEPS_PER_TIME_CONSTANT * MOST_FINE_SUBSTEPS
        count = max(FINER * self.dynamics.substeps, needed[possible].max(initial=0.0))
        count = math.ceil(min(count, MOST_FINE_SUBSTEPS))
        h = np.full(len(z), self.dynamics.step_s / count)
        for _ in range(count):
            z = self._substep(z, u, w, h)[0]
        return np.where(possible[:, None], z[:, : self._nx], np.nan)


@dataclass(frozen=True, eq=False)
class _Steps:
    """Those of one equation, one to a row."""

    dynamics: Discretised
    modes: npt.NDArray[np.complex128]
    errors: Array  # of the model's next state
    ranges: Array  # of each state, over the equation's own starts and ends

    def growing(self) -> npt.NDArray[np.bool_]:
        """For each step, whether a mode grows that should not."""
        modes, dynamics = self.modes, self.dynamics
        growth = np.abs(_amplification(dynamics.scheme, modes, dynamics.substeps))
        return np.asarray(((growth > 1 + ACCURATE) & (modes.real <= ACCURATE)).any(axis=1))

    def diverging(self) -> npt.NDArray[np.bool_]:
        far_off = (np.abs(self.errors) > DIVERGED * self.ranges).any(axis=1)
        return np.asarray(self.growing() & far_off)


class Discretisation:
    """A model with no differential equation has nothing to check."""

    def __init__(self, problem: Problem, evaluator: Evaluator) -> None:
        self._evaluator, self._model = evaluator, evaluator.model
        given, schedule = problem.dynamics, self._model.schedule
        by_step: Sequence[Any] = given if isinstance(given, Sequence) else [given] * len(schedule)
        self._equations = {
            index: Equation(self._model, dynamics)
            for index, dynamics in dict(zip(schedule, by_step, strict=True)).items()
            if isinstance(dynamics, Discretised)
        }

    def check_start(self, inputs: Box) -> None:
        """Refuse at once a first step that is unstable under every input tried."""
        model, us = self._model, inputs.sample(np.random.default_rng(0), SCENARIOS)
        us[0] = inputs.project(np.zeros(model.nu))
        if (equation := self._equations.get(model.schedule[0])) is not None:
            z, w = (np.tile(at, (len(us), 1)) for at in (model.x0, model.disturbances.centre))
            steps = self._compare(equation, 0, z, us, w)
            if steps.growing().all() and steps.diverging().any():
                raise self._refusal(steps)

    def errors_along(self, paths: Paths) -> Array | None:
        """For each state, the most that one step errs by. It refuses steps that diverge."""
        paths, errors = paths[:SCENARIOS], []
        xs = paths.xs[..., : self._model.nx]  # without any estimates
        for index, equation in self._equations.items():
            at = self._model.steps_of(index)
            z, u, w = (np.concatenate(part[:, at]) for part in (xs, paths.us, paths.ws))
            steps = self._compare(equation, int(at[0]), z, u, w)
            if steps.diverging().any():
                raise self._refusal(steps)
            errors.append(np.abs(steps.errors).max(axis=0))
        return np.max(errors, axis=0) if errors else None

    def _compare(self, equation: Equation, k: int, z: Array, u: Array, w: Array) -> _Steps:
        modes = equation.modes(z, u, w)
        ends = equation.ends(z, u, w, modes)
        own = slice(ends.shape[1])
        errors = self._evaluator.step(k, z, u, w)[:, own] - ends
        seen = np.vstack([z[:, own], ends])
        ranges = np.fmax.reduce(seen) - np.fmin.reduce(seen)
        # Each of the fine substeps rounds.
        lost = np.abs(errors) <= FINER * rounding(ends)
        return _Steps(equation.dynamics, modes, np.where(lost, 0.0, errors), ranges)

    def _refusal(self, steps: _Steps) -> BadInput:
        dynamics, diverging = steps.dynamics, steps.diverging()
        modes = steps.modes[diverging]
        modes = modes[modes.real <= ACCURATE]
        errors = np.nan_to_num(np.abs(steps.errors[diverging]), posinf=np.inf).max(axis=0)
        state = int(np.argmax(np.nan_to_num(errors / steps.ranges)))
        enough = (
            f"Give discretise substeps={count}"
            for count in range(dynamics.substeps + 1, MAX_SUBSTEPS + 1)
            if np.abs(_amplification(dynamics.scheme, modes, count) - np.exp(modes)).max()
            <= ACCURATE
        )
        remedy = next(enough, f"No substeps up to {MAX_SUBSTEPS} would do: shorten the step")
        return BadInput(
            f"the discretisation is unstable: {dynamics.scheme} in substeps of "
            f"{dynamics.step_s / dynamics.substeps:.3g} cannot follow a time constant of "
            f"{dynamics.step_s / np.abs(modes).max():.3g}, and one step misses "
            f"{self._model.state_names[state]} by {errors[state]:.3g}. {remedy}, or leave that "
            "fast motion out of the model."
        )

    def room(self, nominal: Paths, inputs: Array) -> Room | None:
        """How much wider W and the noise must be, to stand in for the errors of a few steps in a
        row. Those leave `nominal` with the unknowns at corners, and inputs that leap by `inputs`.

        Only the monitor of an uncertain plan needs it: the other has a tolerance.
        """
        model, own = self._model, self._model.layout.states
        if not (self._equations and model.uncertain):
            return None
        linear, rng = LinearModel.along(self._evaluator, nominal), np.random.default_rng(0)
        count, region = min(WINDOW_STEPS, model.horizon), model.disturbances
        firsts = np.unique(np.linspace(0, model.horizon - count, WINDOW_STEPS).astype(int))
        shares, unreached, ny = np.zeros(model.nw), np.zeros(own), model.ny
        for first in firsts:
            window = range(first, first + count)
            errors = self._errors_in(window, nominal, inputs, rng)
            effects, drifts = _measured_effects(linear, window, errors)
            units = np.where(effects.any(axis=1), np.abs(effects).sum(axis=1), np.inf)[:, None]
            v = np.linalg.lstsq(effects / units, drifts / units, rcond=UNSEEN)[0].astype(float)
            left = np.abs(effects @ v - drifts).T.reshape(-1, ny)
            left[left < UNSEEN * np.abs(drifts).T.reshape(-1, ny).max(axis=0, initial=0.0)] = 0.0
            shares = np.maximum(shares, region.reach(v.T.reshape(-1, model.nw)).max(0, initial=0))
            np.maximum.at(unreached, model.measured, left.max(axis=0, initial=0.0))
        if shares.max() > MOST_ROOM:
            return None
        # Room costs a plan some of its bound, and what is only forgiven does not.
        return Room(shares, 2 * unreached)

    def _errors_in(
        self, window: range, nominal: Paths, inputs: Array, rng: np.random.Generator
    ) -> Array:
        """(flights, steps, states), of those flights that stay finite."""
        model, own = self._model, self._model.layout.states
        z = model.start.support(rng.normal(size=(WINDOWS, model.nx)))
        z[:, :own] = nominal.xs[0, window[0], :own]
        errors = np.zeros((WINDOWS, len(window), own))
        for j, k in enumerate(window):
            leaps = inputs * rng.choice([-1.0, 1.0], (WINDOWS, model.nu))
            u = model.inputs.project(nominal.us[0, k] + leaps)
            w = model.disturbances.support(rng.normal(size=(WINDOWS, model.nw)))
            if (equation := self._equations.get(model.schedule[k])) is not None:
                errors[:, j] = self._compare(equation, k, z, u, w).errors
            z = self._evaluator.step(k, z, u, w)
        return errors[np.isfinite(errors).all(axis=(1, 2))]


def _measured_effects(linear: LinearModel, window: range, errors: Array) -> tuple[Array, Array]:
    """On the window's measurements, to first order: the effect of each of its disturbances' unit
    coordinates, and that of each flight's `errors`. One to a column."""
    model, own = linear.model, errors.shape[2]
    unknowns = len(window) * model.nw
    moved, rows = np.zeros((model.nx, unknowns + len(errors))), []
    for j, k in enumerate(window):
        moved = linear.a[k] @ moved
        moved[:, j * model.nw : (j + 1) * model.nw] = linear.e[k] @ model.disturbances.axes
        moved[:own, unknowns:] -= errors[:, j].T
        rows.append(model.layout.measurement @ moved)
    effects, drifts = np.split(np.vstack(rows), [unknowns], axis=1)
    return effects, drifts


def _amplification(scheme: str, modes: Any, substeps: int) -> Any:
    """What a step multiplies a mode by; the equation's own factor is exp(mode)."""
    z = modes / substeps
    if scheme == "implicit-midpoint":
        return ((1 + z / 2) / (1 - z / 2)) ** substeps
    order = 2 if scheme == "explicit-midpoint" else 4
    return sum(z**power / math.factorial(power) for power in range(order + 1)) ** substeps
