"""Flying scenarios under a plan's policy, in floats and with none of the prover's code."""

import numpy as np

from uaro.arrays import Array
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.policy import Policy
from uaro.sets import Box, ConvexSet

INSET = 1e-9  # of the way to the centre: a point on a curved or slanted face may be rounded outside


class Counterexamples:
    """For each output, the `worst` value so far and its path. It starts from the plan's own."""

    def __init__(self, plan: Plan) -> None:
        model = plan.model
        self._model, self._policy = model, plan.policy
        self._evaluator = Evaluator(model)
        outputs = 1 + len(model.constraints)
        self.worst = np.full(outputs, -np.inf)
        self.paths = Paths.from_flat(model, np.zeros((outputs, Paths.flat_size(model))))
        xs, ws = plan.trajectories.copy(), model.disturbances.project(plan.scenarios)
        xs[:, 0] = model.start.project(xs[:, 0])
        self.fly(Paths(xs, np.empty((len(xs), model.horizon, model.nu)), ws))

    def fly(self, scenarios: Paths) -> None:
        model = self._model
        flown = flown_under(self._evaluator, self._policy, scenarios)
        xs, us, ws = flown.xs, flown.us, flown.ws
        implicit = [model.transition(k).states is not None for k in range(model.horizon)]
        rooted = np.isfinite(xs[:, 1:][:, implicit]).all(axis=(1, 2))
        outputs = self._evaluator.outputs(xs, us, ws)
        outputs[~np.isfinite(outputs)] = np.inf
        outputs[~np.isfinite(xs).all(axis=(1, 2)), 0] = np.inf
        # That no root was found does not show that there is none.
        outputs[~rooted] = -np.inf
        higher = outputs.max(axis=0) > self.worst
        chosen = outputs.argmax(axis=0)[higher]
        self.worst[higher] = outputs.max(axis=0)[higher]
        for kept, found in ((self.paths.xs, xs), (self.paths.us, us), (self.paths.ws, ws)):
            kept[higher] = found[chosen]


def flown_under(evaluator: Evaluator, policy: Policy, scenarios: Paths) -> Paths:
    """From their starts, under their disturbances. Their later states choose among roots."""
    model, xs, us = evaluator.model, scenarios.xs.copy(), scenarios.us.copy()
    ws = _inside(model.disturbances, scenarios.ws)
    xs[:, 0] = _inside(model.start, xs[:, 0])
    shares = np.ones((len(xs), 1))
    for k in range(model.horizon):
        us[:, k] = model.inputs.project(policy.unclipped_input(k, xs[:, k], shares))
        xs[:, k + 1] = evaluator.step(k, xs[:, k], us[:, k], ws[:, k], xs[:, k + 1])
        shares = policy.next_shares(k, shares, xs[:, k + 1], xs[:, k], us[:, k], ws[:, k])
    return Paths(xs, us, ws)


def _inside(region: ConvexSet, points: Array) -> Array:
    return points if isinstance(region, Box) else points + INSET * (region.centre - points)
