"""The policy's memory in flight: the observer of uaro/modelling/observing.py."""

import numpy as np

from onboard.monitoring.inference import Inference, Step
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths


class Observer:
    """It keeps its estimates in the flight's history. A plan without one has none to keep."""

    def __init__(self, model: Model, inference: Inference) -> None:
        hidden = model.lifted.layout
        self._model, self._inference, self._observes = model, inference, bool(hidden.gain)
        self._measured, self._unmeasured = np.array(hidden.measured), hidden.unmeasured
        self._gain, self._estimates = np.array(hidden.gain), hidden.places["estimates"]
        self._believed = hidden.believed
        self._middle = np.where(self._believed.any(axis=1), 0.0, model.lifted.x0)

    def take_in(self, path: Paths, k: int, y: Array) -> Array:
        """Enter the measurement of step k in a lifted `path`. Returns what the policy reads."""
        state = path.xs[0, k]
        state[self._measured] = y
        if not self._observes:
            return self.reading(state)
        state[self._estimates] = self._predicted(path, k - 1) if k else self._model.x0
        estimate = self.reading(state)
        state[self._unmeasured] = estimate[self._unmeasured]
        return estimate

    def reading(self, state: Array) -> Array:
        """What the policy takes for the problem's state, from a lifted one of the history."""
        if not self._observes:
            return state[: self._model.nx].copy()
        estimate = state[self._estimates]
        corrected = estimate + self._gain @ (state[self._measured] - estimate[self._measured])
        return np.where(np.isfinite(corrected), corrected, estimate)

    def _predicted(self, path: Paths, k: int) -> Array:
        estimate = self.reading(path.xs[0, k])
        lifted = self._middle + self._believed @ estimate
        calm = self._model.disturbances.centre[None]
        (ahead,) = self._inference.respond(Step(k, lifted, path.us[0, k], lifted), calm)
        # The sets leave no such state, so the monitor has voided the guarantee by now.
        return ahead[: len(estimate)] if np.isfinite(ahead).all() else self._model.x0
