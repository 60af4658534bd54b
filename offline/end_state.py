"""How fast a plan's vehicle may be going at the end, and how far it may lean.

Neither need be a constraint, so the planner's search has not looked for them. This one is local
too: from the plan's worst scenarios it steps to the corner that the slope points to (Frank-Wolfe).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offline.proving.counterexamples import flown_under
from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import SEARCHED_HORIZON
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.vehicle import SPEEDS, Signal

STARTS, ROUNDS = 3, 4
INWARD = 1e-4  # of the way to a set's centre, for a slope


@dataclass(frozen=True)
class EndState:
    """The worst found. None where the plan has no such signal."""

    lean_rad: float | None  # from the trim
    speed_m_s: float | None


def worst_end(plan: Plan) -> EndState:
    vehicle = plan.model.vehicle
    assert vehicle is not None

    def signals(paths: Paths) -> dict[str, Array]:
        """An angle that is no state is taken to follow its command at once."""
        pairs = [(s, paths.us[:, -1, i]) for i, s in enumerate(vehicle.inputs)]
        pairs += [(s, paths.xs[:, -1, i]) for i, s in enumerate(vehicle.states)]
        return {signal.name: _in_vehicle(signal, values) for signal, values in pairs}

    def lean(paths: Paths) -> Array:
        found = signals(paths)
        return np.asarray(np.arccos(np.cos(found.get("tilt", 0)) * np.cos(found.get("roll", 0))))

    def speed(paths: Paths) -> Array:
        found = signals(paths)
        return np.asarray(np.sqrt(sum(found[name] ** 2 for name in SPEEDS if name in found)))

    names, search = {s.name for s in (*vehicle.states, *vehicle.inputs)}, _Search(plan.lifted)
    return EndState(
        search.highest(lean) if names & {"tilt", "roll"} else None,
        search.highest(speed) if names & set(SPEEDS) else None,
    )


def _in_vehicle(signal: Signal, values: Array) -> Array:
    return (values - signal.offset) / signal.scale


class _Search:
    def __init__(self, plan: Plan) -> None:
        self._model, self._policy = plan.model, plan.policy
        self._evaluator = Evaluator(plan.model)
        self._known = self._fly(plan.policy.along(plan.model, plan.trajectories, plan.scenarios))

    def highest(self, measure: Callable[[Paths], Array]) -> float:
        values = np.nan_to_num(measure(self._known), nan=-np.inf)
        best = float(values.max())
        for index in np.argsort(-values)[:STARTS]:
            path = self._known[[index]]
            for _ in range(ROUNDS):
                path = self._uphill(path, measure)
                best = float(np.fmax(best, measure(path)[0]))
        return best

    def _uphill(self, path: Paths, measure: Callable[[Paths], Array]) -> Paths:
        model = self._model
        size, recent = model.nx + model.horizon * model.nw, SEARCHED_HORIZON * model.nw
        moved = np.r_[: model.nx, max(model.nx, size - recent) : size]  # a long tube forgets
        nudged = path[np.zeros(1 + len(moved), int)]
        units = [model.start.to_unit(nudged.xs[:, 0]), model.disturbances.to_unit(nudged.ws)]
        xi = (1 - INWARD) * np.hstack([units[0], units[1].reshape(len(nudged), -1)])
        xi[1 + np.arange(len(moved)), moved] += INWARD
        values = measure(self._at(nudged, xi))
        slope = np.zeros(size)
        slope[moved] = np.nan_to_num(values[1:] - values[0])
        far = slope / (INWARD * max(np.abs(slope).max(), 1e-300)) / INWARD
        return self._at(path, xi[:1] + far)

    def _at(self, like: Paths, xi: Array) -> Paths:
        """At these unit coordinates, or as near as the sets allow."""
        model, xs = self._model, like.xs.copy()
        start, steps = xi[:, : model.nx], xi[:, model.nx :].reshape(like.ws.shape)
        xs[:, 0] = model.start.from_unit(model.start.project_unit(start))
        ws = model.disturbances.from_unit(model.disturbances.project_unit(steps))
        return self._fly(Paths(xs, like.us, ws))

    def _fly(self, scenarios: Paths) -> Paths:
        return flown_under(self._evaluator, self._policy, scenarios)
