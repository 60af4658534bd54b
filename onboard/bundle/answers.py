"""The bundle's self-test: decisions recorded where it was made, and asked for again on board.

Processors round differently, and where several policies are nearly as good, the solver's path can
turn on the last digit. So each question is a single solve, and is recorded only if its answer
survives small changes of the state. Whole flights are judged by the guarantee instead.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from onboard.controller import Controller
from onboard.decision import Decision
from onboard.monitoring.inference import Step
from onboard.solver.binding import Solver
from uaro.arrays import Array
from uaro.native.pointers import filled
from uaro.plan import Plan
from uaro.tolerances import TOLERANCES

FORMAT_VERSION = 1
FLIGHTS = 4
QUESTIONS_PER_FLIGHT = 6
TOLERANCE = 1e-4  # of an input's range, and of the bound
NUDGES = 6
NUDGE = 1e-12  # thousands of times a rounding error
STEADY = 1e-7  # the most that a nudge may change a recorded answer

Flight = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    decisions: int
    largest_difference: float
    flights_held: int  # of FLIGHTS
    slowest_step_s: float

    @property
    def agrees(self) -> bool:
        return self.largest_difference <= TOLERANCE and self.flights_held == FLIGHTS


def record(plan: Plan) -> bytes:
    """Flights of the plan's own policy, under extreme and random disturbances in turn."""
    from uaro.modelling.evaluation import Evaluator  # needs CasADi, which a bundle does without

    model, rng = plan.model, np.random.default_rng(0)
    evaluator, controller = Evaluator(model), Controller(plan, deadline_s=math.inf)
    region, steps = model.disturbances, model.horizon
    asked = np.unique(np.linspace(0, steps - 1, QUESTIONS_PER_FLIGHT).round().astype(int)).tolist()
    flights = []
    for index in range(FLIGHTS):
        ws = region.sample(rng, steps) if index % 2 else rng.choice(region.extremes(), steps)
        xs = [model.x0]
        controller.reset()
        for k in range(steps):
            u = controller.step(_measured(plan, xs[k]), ws[k - 1], deadline_s=0).input
            xs.append(evaluator.roots(k, xs[k], u, ws[k])[0])
        flight: Flight = {"states": np.array(xs).tolist(), "disturbances": ws.tolist()}
        flight["answers"] = []
        for k in asked:
            decision = _ask(controller, flight, k, xs[k])
            answer = {"step": k, "input": decision.input.tolist(), "bound": decision.bound}
            nudged = xs[k] + NUDGE * (1 + np.abs(xs[k])) * rng.normal(size=(NUDGES, model.nx))
            others = (_ask(controller, flight, k, x) for x in nudged)
            if all(_difference(plan, other, answer) <= STEADY for other in others):
                flight["answers"].append(answer)
        flights.append(flight)
    return json.dumps({"version": FORMAT_VERSION, "flights": flights}).encode()


def compare(plan: Plan, answers: Path) -> Comparison:
    controller, solver = Controller(plan, deadline_s=math.inf), Solver(plan)
    differences, held, times_s = [], 0, []
    for flight in json.loads(answers.read_bytes())["flights"]:
        for answer in flight["answers"]:
            k = answer["step"]
            decision = _ask(controller, flight, k, flight["states"][k])
            differences.append(_difference(plan, decision, answer))
        xs, decisions = _fly(controller, flight)
        us = np.array([decision.input for decision in decisions])
        ws, lifted = np.array(flight["disturbances"]), solver.model
        (outputs,) = solver.outputs(
            filled(xs[None], lifted.x0), us[None], filled(ws[None], lifted.disturbances.centre)
        )
        outputs[0] -= min(decision.bound for decision in decisions)
        held += bool((outputs / plan.output_scales <= TOLERANCES.guarantee).all())
        times_s += [decision.solve_s for decision in decisions]
    return Comparison(len(differences), float(np.max(differences, initial=0)), held, max(times_s))


def _measured(plan: Plan, x: Array) -> Array:
    """With any bias and noise at their middle."""
    errors = [part.centre for part in (plan.model.bias, plan.model.noise) if part is not None]
    return sum(errors, start=np.asarray(x)[plan.model.measured])


def _ask(controller: Controller, flight: Flight, k: int, x: Array) -> Decision:
    """The solver's decision at `x`, after k steps of the plan's own policy."""
    xs, ws = flight["states"], flight["disturbances"]
    controller.reset()
    for j in range(k):
        controller.step(_measured(controller.plan, xs[j]), ws[j - 1], deadline_s=0)
    return controller.step(_measured(controller.plan, x), ws[k - 1])


def _fly(controller: Controller, flight: Flight) -> tuple[Array, list[Decision]]:
    xs, ws = np.array(flight["states"]), np.array(flight["disturbances"])
    controller.reset()
    decisions = []
    for k in range(len(ws)):
        decisions.append(controller.step(_measured(controller.plan, xs[k]), ws[k - 1]))
        step = Step(k, xs[k], decisions[k].input, xs[k + 1])
        (xs[k + 1],) = controller.monitor.inference.respond(step, ws[k : k + 1])
    return xs, decisions


def _difference(plan: Plan, decision: Decision, answer: dict[str, Any]) -> float:
    ranges = plan.model.inputs.upper - plan.model.inputs.lower
    widths = np.where(np.isinf(ranges), 1 + np.abs(answer["input"]), np.maximum(ranges, 1e-9))
    bound = abs(decision.bound - answer["bound"]) / max(1.0, abs(answer["bound"]))
    return float(np.max([*(np.abs(decision.input - answer["input"]) / widths), bound]))
