"""The bundle's self-test: decisions recorded where it was made, and asked for again on board."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.controller import Controller
from uaro.plan import Plan

FORMAT_VERSION = 1
FLIGHTS = 4
# Processors round differently. Inputs are compared as a share of their range.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Comparison:
    decisions: int
    largest_difference: float
    slowest_step_s: float

    @property
    def agrees(self) -> bool:
        return self.largest_difference <= TOLERANCE


def record(plan: Plan) -> bytes:
    """Flights on the plan's model, under extreme and random disturbances in turn."""
    from uaro.evaluation import Evaluator  # needs CasADi, which a bundle does without

    model, rng = plan.model, np.random.default_rng(0)
    evaluator, controller = Evaluator(model), Controller(plan, deadline_s=math.inf)
    extremes = model.disturbances.extremes()
    flights = []
    for flight in range(FLIGHTS):
        controller.reset()
        x, steps = model.x0, []
        for k in range(model.horizon):
            decision = controller.step(x)
            steps.append(
                {"x": x.tolist(), "input": decision.input.tolist(), "bound": decision.bound}
            )
            w = model.disturbances.sample(rng, 1)[0] if flight % 2 else rng.choice(extremes)
            x = evaluator.roots(k, x, decision.input, w)[0]
        flights.append(steps)
    return json.dumps({"version": FORMAT_VERSION, "flights": flights}).encode()


def compare(plan: Plan, answers: Path) -> Comparison:
    controller = Controller(plan, deadline_s=math.inf)
    widths = np.maximum(plan.model.inputs.upper - plan.model.inputs.lower, 1e-9)
    differences, times_s = [], []
    for steps in json.loads(answers.read_bytes())["flights"]:
        controller.reset()
        for step in steps:
            decision = controller.step(step["x"])
            bound = abs(decision.bound - step["bound"]) / max(1.0, abs(step["bound"]))
            differences.append([*(np.abs(decision.input - step["input"]) / widths), bound])
            times_s.append(decision.solve_s)
    return Comparison(len(times_s), float(np.max(differences)), max(times_s))
