"""How far a linear loop with steady gains strays from its nominal path, at worst.

    z = ẑ + L (y − C ẑ)      u = K z      x⁺ = A x + B u + E w + drift      ẑ⁺ = A₀ z + B₀ u

A and B are means over the nominal path, at each of a few corners of the constants, and the drift is
what those constants do to that path. An excursion is the sum of the absolute responses to each
uncertain value. This only guides a design: no bound rests on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offline.linear_model import LinearModel
from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths

WINDOW = 120  # steps, after which a loop is taken to have forgotten
CORNERS = 8
SOFTNESS = 1e-3  # of the largest response: absolute values are rounded over it
TINY = 1e-100
SHARPNESS = 100  # the norm that stands for the worst of the corners


@dataclass(frozen=True, eq=False)
class Gains:
    feedback: Array  # K
    correction: Array  # L C, which is the identity without an observer


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """In units of `sizes`, those of the states and then of the inputs. A column is one uncertain
    value. The last `repeated` are drawn anew at each step, and the others once."""

    sizes: Array
    steps: Array  # [A B] at each corner; the first is the middle
    starts: Array  # (nx, columns)
    pushes: Array  # on the next state, (window, corners, nx, columns)
    errors: Array  # of the measurement, (window + 1, 1, nx, columns)
    repeated: int
    believed: Array | float = 0.0  # the observer's own start, like `starts`

    @classmethod
    def about(cls, evaluator: Evaluator, nominal: Paths, sizes: Array) -> "LinearLoop":
        """Of a lifted model with no observer."""
        model, hidden = evaluator.model, evaluator.model.layout
        nx, window = hidden.states, min(model.horizon, WINDOW)
        flights = _at_corners(evaluator, nominal)
        linear = [LinearModel.along(evaluator, flights[[i]]) for i in range(len(flights))]
        steps = np.array([np.dstack([m.a[:, :nx, :nx], m.b[:, :nx]]).mean(axis=0) for m in linear])
        gusts = np.array([m.e[:, :nx].mean(axis=0) for m in linear]) @ model.disturbances.axes
        start, noise = model.start.axes, hidden.places["noise"]
        fixed = np.r_[:nx, hidden.places["bias"]]
        once, own = 1 + len(fixed), hidden.disturbances
        pushes = np.zeros((window, len(flights), nx, once + model.nw))
        for k in range(window):
            ends = evaluator.step(k, flights.xs[:, k], flights.us[:, k], flights.ws[:, k])[:, :nx]
            pushes[k, :, :, 0] = np.nan_to_num(ends - ends[0], posinf=0.0, neginf=0.0)
        pushes[0, :, :, once:] = gusts
        starts, errors = np.zeros(pushes.shape[2:]), np.zeros((window + 1, 1, *pushes.shape[2:]))
        starts[:, 1:once] = start[:nx, fixed]
        errors[..., 1:once] = hidden.sensed[:, nx:] @ start[nx:, fixed]
        errors[0, 0, :, once + own :] = hidden.sensed[:, noise] @ start[noise, noise]
        felt = starts.any(axis=0) | pushes.any(axis=(0, 1, 2)) | errors.any(axis=(0, 1, 2))
        starts, pushes, errors = (a[..., felt] / sizes[:nx, None] for a in (starts, pushes, errors))
        scaled = steps * sizes / sizes[:nx, None]
        return cls(sizes, scaled, starts, pushes, errors, int(np.asarray(felt)[once:].sum()))

    def excursions(self, gains: Gains) -> tuple[Array, Callable[[Array], Gains]]:
        """By step, of each state and then each input. And a function that takes weights on them
        to the gradient of their weighted sum."""
        nx, window, once = len(self.starts), len(self.pushes), self.starts.shape[1] - self.repeated
        feedback, correction = gains.feedback, gains.correction
        a, b = self.steps[..., :nx], self.steps[..., nx:]
        # The loop's state is (x, ẑ). It is driven through z.
        reading = np.hstack([correction, np.eye(nx) - correction])
        by_z = np.concatenate([b @ feedback, np.broadcast_to(a[0] + b[0] @ feedback, a.shape)], 1)
        closed = by_z @ reading
        closed[:, :nx, :nx] += a
        heard = correction @ self.errors
        states = np.zeros((window + 1, len(a), 2 * nx, self.starts.shape[1]))
        states[0, :, :nx], states[1:] = self.starts, by_z @ heard[:-1]
        states[0, :, nx:] = self.believed
        states[1:, :, :nx] += self.pushes
        for k in range(window):
            states[k + 1] += closed @ states[k]
        z = reading @ states + heard
        responses = np.concatenate([states[:, :, :nx], feedback @ z], axis=2)
        widths = SOFTNESS * np.abs(responses).max(axis=(0, 1, 3))[:, None] + TINY
        sizes = np.sqrt(responses**2 + widths**2)
        rounded = np.maximum(sizes - widths, TINY)
        reach = rounded[..., :once].sum(axis=3) + rounded[..., once:].sum(axis=3).cumsum(axis=0)
        most = reach.max(axis=1, keepdims=True)
        worst = most * ((reach / most) ** SHARPNESS).sum(axis=1, keepdims=True) ** (1 / SHARPNESS)

        def gradient(weights: Array) -> Gains:
            on_reach = weights[:, None] * (reach / worst) ** (SHARPNESS - 1)
            on_responses = responses / sizes
            on_responses[..., :once] *= on_reach[..., None]
            on_responses[..., once:] *= on_reach[::-1].cumsum(axis=0)[::-1, ..., None]
            on_u = on_responses[:, :, nx:]
            on_z = feedback.T @ on_u
            costates = reading.T @ on_z
            costates[:, :, :nx] += on_responses[:, :, :nx]
            for k in reversed(range(window)):
                costates[k] += closed.swapaxes(1, 2) @ costates[k + 1]
            on_z[:-1] += by_z.swapaxes(1, 2) @ costates[1:]
            on_u[:-1] += b.swapaxes(1, 2) @ costates[1:, :, :nx] + b[0].T @ costates[1:, :, nx:]
            misses = states[:, :, :nx] + self.errors - states[:, :, nx:]
            return Gains(_summed_products(on_u, z), _summed_products(on_z, misses))

        return worst[:, 0], gradient


def _summed_products(left: Array, right: Array) -> Array:
    return np.asarray((left @ right.swapaxes(2, 3)).sum(axis=(0, 1)))


def _at_corners(evaluator: Evaluator, nominal: Paths) -> Paths:
    """`nominal`, and the same with its constants at corners, in opposite pairs."""
    model = evaluator.model
    if not model.layout.constants:
        return nominal
    place = model.layout.places["constants"]
    directions = np.random.default_rng(0).normal(size=(8 * CORNERS, 1, model.nx)) * [[1], [-1]]
    drawn = model.start.support(directions.reshape(-1, model.nx) @ model.start.inverse_axes)
    first = np.sort(np.unique(drawn[:, place], axis=0, return_index=True)[1])[:CORNERS]
    flights = nominal[np.zeros(1 + len(first), int)]
    flights.xs[1:, :, place] = drawn[first, None, place]
    return flights
