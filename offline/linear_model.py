"""The dynamics to first order along trajectories, and what feedback makes of them."""

from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.worst_case.sizes import Sizes


@dataclass(frozen=True, eq=False)
class LinearModel:
    """δx⁺ = a δx + b δu + e δw, by step."""

    model: Model
    a: Array
    b: Array
    e: Array

    @classmethod
    def along(cls, evaluator: Evaluator, paths: Paths) -> "LinearModel":
        """The mean over `paths`."""
        model, count = evaluator.model, len(paths)
        found = np.zeros((model.horizon, model.nx, model.nx + model.nu + model.nw))
        for index in range(len(model.transitions)):
            steps = model.steps_of(index)
            at = paths.xs[:, steps], paths.us[:, steps], paths.ws[:, steps], paths.xs[:, steps + 1]
            x, u, w, x_next = (
                part.reshape(count * len(steps), -1).repeat(model.nx, 0) for part in at
            )
            units = np.tile(np.eye(model.nx), (count * len(steps), 1))
            slopes = np.hstack(evaluator.step_adjoint(int(steps[0]), x, u, w, x_next, units))
            slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
            found[steps] = slopes.reshape(count, len(steps), model.nx, -1).mean(axis=0)
        return cls(model, *np.split(found, [model.nx, model.nx + model.nu], axis=2))

    def states_by_xi(self, gains: Array) -> Array:
        """∂x/∂ξ in closed loop, (N+1, nx, dimension)."""
        model = self.model
        slopes = np.zeros((model.horizon + 1, model.nx, model.nx + model.horizon * model.nw))
        slopes[0, :, : model.nx] = model.start.axes
        closed, pushes = self.a + self.b @ gains, self.e @ model.disturbances.axes
        for k in range(model.horizon):
            first = model.nx + k * model.nw
            slopes[k + 1] = closed[k] @ slopes[k]
            slopes[k + 1, :, first : first + model.nw] = pushes[k]
        return slopes

    def metric(self, gains: Array, sizes: Sizes) -> Array:
        """How far offsets on the inputs move the closed loop, as a mean square in usual sizes."""
        model = self.model
        size = model.horizon * model.nu
        dx, moves = np.zeros((model.nx, size)), []
        for k in range(model.horizon):
            du = gains[k] @ dx + np.eye(model.nu, size, k * model.nu)
            dx = self.a[k] @ dx + self.b[k] @ du
            moves += [du / sizes.inputs[:, None], dx / sizes.states[:, None]]
        stacked = np.vstack(moves)
        return np.asarray(stacked.T @ stacked / model.horizon)
