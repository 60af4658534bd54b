"""Plan one case, fly it in every way, and list each false statement that was made."""

import math
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import offline
import onboard
import uaro
from tests.onboard.c_export.compiled import DECIDED, Compiled
from tests.soak.cases import TERMS, draw_case, draw_units
from tests.soak.plants import draw_weather, fly
from tests.soak.problems import problem

TOLERANCE = 1e-3  # the guarantee's
INNER = 0.9  # of every set
FLIGHTS = 12  # for each controller, inside the sets and again at their corners
TIME_LIMIT_S = 20  # for a problem with jumps, which may take minutes to plan to its end
IDLE_FLIGHTS, IDLE_MARGIN = 300, 1.2


@dataclass
class Trial:
    seed: int
    outcome: str = "planned"  # or proved, refused, or out of time
    exported: bool = False
    flights: int = 0
    corner_flights: int = 0  # of those that have a monitor
    corner_voids: int = 0
    faults: list = field(default_factory=list)


def trial(seed, export=True):
    case, result = draw_case(seed), Trial(seed)
    units = draw_units(case, seed)
    limit_s, began = TIME_LIMIT_S if case.term in TERMS["jumps"] else math.inf, time.monotonic()
    try:
        plan = offline.solve(problem(case, units), workers=1, time_limit_s=limit_s)
    except uaro.Error as refusal:
        if isinstance(refusal, uaro.LimitReached) and time.monotonic() > began + limit_s:
            return Trial(seed, "out of time")
        result.outcome = "refused"
        if not _may_refuse(case, units, refusal):
            result.faults.append(f"refused: {refusal}")
        return result
    if plan.stopped_early and time.monotonic() < began + limit_s:
        result.faults.append("it blames a time limit that has not come")
    plan = uaro.Plan.from_bytes(plan.to_bytes())
    ways = {"solver off": {"solver": False}, "solver on": {}}
    if plan.proved:
        result.outcome, ways["proved"] = "proved", {"proved": True}
    for name, options in ways.items():
        controller = onboard.Controller(plan, deadline_s=math.inf, **options)
        for weather, inner in weathers(case):
            _judge_controller(result, name, controller, case, units, weather, inner)
    if export:
        with tempfile.TemporaryDirectory() as folder:
            _judge_export(result, plan, case, units, Path(folder))
    return result


def weathers(case):
    rng = np.random.default_rng([case.seed, 2])
    for share in (INNER, None):
        for _ in range(FLIGHTS):
            yield draw_weather(case, rng, share), share is not None


def flown(controller, case, units, weather):
    """The flight, its decisions and its audit."""
    decisions = []

    def decide(x):
        decisions.append(controller.step(x))
        return decisions[-1].input

    controller.reset()
    flight = fly(case, units, weather, decide)
    return flight, decisions, controller.audit(flight.measured, flight.inputs)


def _judge_controller(result, name, controller, case, units, weather, inner):
    flight, decisions, audit = flown(controller, case, units, weather)
    bound = min(decision.bound for decision in decisions)
    _judge_outputs(result, name, controller.plan, units, flight, bound)
    void = decisions[-1].void or audit.void
    if inner and void:
        result.faults.append(f"{name}: void well inside the sets: {void}")
    elif not inner:
        result.corner_flights += 1
        result.corner_voids += void is not None
    if not void and not audit.held:
        result.faults.append(f"{name}: neither held nor void")


def _judge_outputs(result, name, plan, units, flight, bound):
    result.flights += 1
    cost_scale, scale = plan.output_scales[0], plan.output_scales[1:].max(initial=0.0)
    # A plan chooses its scales, so one that is far too large would hide everything else.
    if cost_scale > 1e3 * units.cost or scale > 1e3 * units.constraints:
        result.faults.append("the tolerance is out of all proportion")
    if not flight.cost <= bound + TOLERANCE * cost_scale:
        excess = (flight.cost - bound) / cost_scale / TOLERANCE
        result.faults.append(f"{name}: the bound was beaten by {excess:.3g} tolerances")
    if not flight.violation <= TOLERANCE * scale:
        excess = flight.violation / scale / TOLERANCE
        result.faults.append(f"{name}: the limit was passed by {excess:.3g} tolerances")


def _judge_export(result, plan, case, units, folder):
    try:
        compiled, result.exported = Compiled(plan, folder), True
    except uaro.BadInput as refusal:
        result.faults.append(f"not exported: {refusal}")
        return

    def decide(x):
        assert compiled.step(x) == DECIDED
        return compiled.input.copy()

    for weather, _ in weathers(case):
        compiled.reset()
        _judge_outputs(result, "C", plan, units, fly(case, units, weather, decide), plan.bound)


def _may_refuse(case, units, refusal):
    """Every case is finite and stable. So only its limit can be a reason, and not if doing nothing
    does much better than what the refusal calls the best."""
    if case.limit is None or getattr(refusal, "constraint", None) is None:
        return False
    rng, idle = np.random.default_rng(0), np.zeros(len(units.inputs))
    reaches = [
        fly(case, units, draw_weather(case, rng, rng.choice([None, 1.0])), lambda x: idle).reach
        for _ in range(IDLE_FLIGHTS)
    ]
    return IDLE_MARGIN * max(reaches) > case.limit + refusal.violation / units.constraints
