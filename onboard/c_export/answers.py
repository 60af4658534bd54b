"""Flights of `Controller(solver=False)` on the plan's model, which the C has to repeat."""

from dataclasses import dataclass

import numpy as np

from onboard.c_export.syntax import define, table
from onboard.controller import Controller
from uaro.arrays import Array, rounding
from uaro.modelling.evaluation import Evaluator

TOLERANCE = 1e-6  # of the largest that an input gets


@dataclass(frozen=True, eq=False)
class Answers:
    states: Array  # as measured, (flights, N, ny)
    inputs: Array  # (flights, N, nu)
    tolerances: Array  # of each input
    void_from: int  # the first step at which any flight was void; N if none was

    def header(self, flights: int) -> str:
        sizes = define("RECORDED_FLIGHTS", flights), table("RECORDED_TOLERANCES", self.tolerances)
        states = table("RECORDED_STATES", self.states[:flights])
        return "\n\n".join(
            ["\n".join(sizes), states, table("RECORDED_INPUTS", self.inputs[:flights])]
        )


def record(controller: Controller, flights: int) -> Answers:
    """From extreme and random starts and disturbances in turn, and with any root."""
    model, rng = controller.plan.model, np.random.default_rng(0)
    evaluator, steps = Evaluator(model), model.horizon
    region, corners = model.disturbances, model.disturbances.extremes()
    states, inputs = np.empty((flights, steps, model.nx)), np.empty((flights, steps, model.nu))
    void_from = steps
    for flight, (xs, us) in enumerate(zip(states, inputs, strict=True)):
        if flight % 2:
            xs[0], ws = model.start.sample(rng, 1)[0], region.sample(rng, steps)
        else:
            xs[0], ws = model.start.support(rng.normal(size=model.nx)), rng.choice(corners, steps)
        controller.reset()
        for k in range(steps):
            if k:
                xs[k] = rng.choice(evaluator.roots(k - 1, xs[k - 1], us[k - 1], ws[k - 1]))
            decision = controller.step(xs[k, model.measured])
            us[k] = decision.input
            if decision.void is not None:
                void_from = min(void_from, k)
    # Far from its origin a state has fewer digits, which C and numpy round in their own orders.
    blur = (rounding(states) / controller.plan.state_sizes).max()
    sizes = np.abs(np.vstack([*inputs, *controller.plan.policy.nodes])).max(axis=0)
    return Answers(states[..., model.measured], inputs, (TOLERANCE + blur) * sizes, void_from)
