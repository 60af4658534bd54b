"""The self-test of a route's bundle: the first steps of a few flights, decided again on board."""

import json
import math
from pathlib import Path

import numpy as np

from onboard.bundle.answers import FLIGHTS, FORMAT_VERSION, Comparison
from onboard.controller import Controller
from onboard.decision import Decision
from onboard.route.trial_flights import trial_flight
from uaro.plan import Plan

STEPS = 100


def record(plan: Plan) -> bytes:
    flights = [[item.input.tolist() for item in flight] for flight in _flights(plan)]
    return json.dumps({"version": FORMAT_VERSION, "inputs": flights}).encode()


def compare(plan: Plan, answers: Path) -> Comparison:
    flights, limits = _flights(plan), plan.model.inputs
    inputs = np.array([[item.input for item in flight] for flight in flights])
    differences = np.abs(inputs - json.loads(answers.read_bytes())["inputs"])
    return Comparison(
        decisions=sum(map(len, flights)),
        largest_difference=float((differences / (limits.upper - limits.lower)).max()),
        flights_held=sum(all(d.proved and d.source == "solver" for d in f) for f in flights),
        slowest_step_s=max(item.solve_s for flight in flights for item in flight),
    )


def _flights(plan: Plan) -> list[list[Decision]]:
    controller, steps = Controller(plan, deadline_s=math.inf), min(STEPS, plan.model.horizon)
    return [trial_flight(controller, seed, steps)[1] for seed in range(FLIGHTS)]
