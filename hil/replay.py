"""The controller, run again on the states that it was given in a flight."""

import math
from dataclasses import dataclass

import numpy as np

from onboard import Controller
from onboard.decision import Decision
from onboard.flight_log import Flight
from onboard.route.controller import RouteController
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.modelling.evaluation import Evaluator
from uaro.modelling.model import Model
from uaro.native.pointers import filled
from uaro.plan import Plan


@dataclass(frozen=True, eq=False)
class Replay:
    decisions: tuple[Decision, ...]
    differences: Array  # for each step, the largest of any input from the logged one
    repeatable: bool  # the same plan, and no deadline that could have cut a solve short


def replay(flight: Flight, other: Plan | None = None) -> Replay:
    """Each step starts from what was really flown, so one difference does not cause the next."""
    same = other is None or other.to_bytes() == flight.plan.to_bytes()
    plan = other or flight.plan
    _check_fits(plan.model, flight.plan.model)
    states, measured = flight.given_states.copy(), plan.model.measured
    whole = np.isfinite(np.hstack([states[:, measured], flight.inputs])).all(axis=1)
    count = min(int(np.append(whole, False).argmin()), plan.model.horizon)
    if not count:
        raise BadInput(f"{flight.folder} holds no step to replay. `uaro report` says why.")
    controller, decisions = Controller(plan, deadline_s=math.inf), []
    if isinstance(controller, RouteController):
        controller.reset(wind=flight.notes.get("told_wind"))
    thrust = None if same else _carried_thrust(plan.model)
    states = filled(states[:, measured], plan.model.x0)
    evaluator = None if thrust is None else Evaluator(plan.model)
    for k in range(count):
        if k and evaluator is not None:
            # It is not measured: `fly` would have given what this plan's model makes of it.
            step = states[k - 1], flight.inputs[k - 1], plan.model.disturbances.centre
            states[k, thrust] = evaluator.step(k - 1, *(part[None] for part in step))[0, thrust]
        is_first_void = same and flight.voids[k] and not (k and flight.voids[k - 1])
        # The flight may have seen a fault of the estimator, which the states do not show.
        if (
            isinstance(controller, RouteController)
            and is_first_void
            and not controller.fallen_back(states[k, : len(measured)])[1].void
        ):
            controller.distrust_position(f"in the flight, {flight.voids[k]}")
        w = flight.given_disturbances[k]
        was_late = same and flight.sources[k] == "fallback" and math.isfinite(flight.deadline_s[k])
        decisions.append(
            controller.step(
                states[k, : len(measured)],
                w if np.isfinite(w).all() and len(w) == plan.model.nw else None,
                deadline_s=0.0 if was_late else None,
                applied=flight.inputs[k - 1] if k else None,
            )
        )
    differences = np.abs([decision.input for decision in decisions] - flight.inputs[:count])
    repeatable = same and bool(np.isinf(flight.deadline_s).all())
    return Replay(tuple(decisions), differences.max(axis=1), repeatable)


def _carried_thrust(model: Model) -> int | None:
    """The thrust's index, where a plan's noise rests on its being the plan's own prediction."""
    vehicle = model.vehicle
    return vehicle.state_index("specific_thrust") if vehicle and model.uncertain else None


def _check_fits(other: Model, flown: Model) -> None:
    def signals(model: Model) -> object:
        return model.vehicle and (model.vehicle.states, model.vehicle.inputs)

    if (other.measured, other.nu) != (flown.measured, flown.nu) or signals(other) != signals(flown):
        raise BadInput(
            "that plan's states and inputs "
            f"({', '.join(other.measured_names + other.input_names)}) "
            f"are not the flight's ({', '.join(flown.measured_names + flown.input_names)}). "
            "Give a plan for the same vehicle."
        )
    if other.step_s != flown.step_s:
        raise BadInput(
            f"that plan steps every {other.step_s} s, and the flight every {flown.step_s} s. "
            "Give a plan with the same step."
        )
