"""Flight folders made without flying, whose every value is known."""

import numpy as np

from onboard.flight_log.recorder import Recorder, Step
from tests.onboard.flight_log.tlogs import START_US, attitudes

START_S = 10.0


def step(plan, k, **changes):
    state = plan.trajectories[0, k]
    fields = {
        "index": k,
        "time_s": START_S + k * plan.model.step_s,
        "state": state + 1e-9,
        "measured": state,
        "input": plan.first_input * (1 - k / 30),
        "bound": plan.bound - k / 100,
        "source": "solver",
        "solve_s": 0.001 * (k + 1),
        "deadline_s": 0.05,
        "disturbance": plan.scenarios[0, k - 1] if k else None,
    }
    return Step(**fields | changes)


def summary(plan, **changes):
    return {
        "outcome": "completed",
        "reason": "all steps were flown",
        "bound": plan.bound,
        "cost": -plan.trajectories[0, -1, 2],
        "worst_violation": 0.0,
        "guarantee_held": True,
        "disturbances": plan.scenarios[0],
    } | changes


def recording(parent, plan, steps=None):
    """An open recorder that has followed the plan's first scenario for `steps` steps."""
    recorder = Recorder(parent, plan)
    recorder.clock = lambda: START_US / 1e6 + 1
    for record in attitudes():
        recorder.frame(record[8:], int.from_bytes(record[:8], "big") / 1e6)
    recorder.note("vehicle", {"system": 1, "component": 1, "autopilot": 3})
    horizon, step_s = plan.model.horizon, plan.model.step_s
    for k in range(horizon if steps is None else steps):
        recorder.step(step(plan, k))
        recorder.sample(START_S + (k + 0.5) * step_s, np.mean(plan.trajectories[0, k : k + 2], 0))
    if steps is None:
        recorder.end(START_S + horizon * step_s, plan.trajectories[0, -1])
    return recorder


def recorded(parent, plan, **changes):
    recorder = recording(parent, plan)
    recorder.close(summary(plan, **changes))
    return recorder.folder
