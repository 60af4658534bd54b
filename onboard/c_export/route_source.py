"""The C of a route's policy: its observer, its gains and its nominal inputs."""

import math

import numpy as np

from onboard.c_export import source
from onboard.c_export.answers import TOLERANCE, Answers
from onboard.c_export.syntax import define, table
from onboard.controller import Controller
from onboard.route.controller import LARGEST_VALUE
from onboard.route.law import Law
from onboard.route.trial_flights import trial_flight
from uaro.plan import Plan
from uaro.route.axis import U
from uaro.route.limits import GRAVITY

CHECKED_FLIGHTS, RECORDED_FLIGHTS = 2, 1  # A route's are long.
_BEFORE = "/* Call this at each sample"
_TELL_WIND = """\
/* After the reset, in a hover at the first waypoint: the acceleration that the air gives that
 * hover, in m/s^2. Without it, the air is taken to be still. */
void uaro_policy_tell_wind(uaro_policy_flight *flight, double north, double east);

"""


def header(plan: Plan) -> str:
    text = source.header(plan, kept_states=2 * plan.model.nx)
    return text.replace(_BEFORE, _TELL_WIND + _BEFORE)


def implementation(plan: Plan) -> str:
    tube = plan.route
    assert tube is not None
    law, limits = Law(tube), tube.limits
    numbers = {
        "GRAVITY": GRAVITY,
        "LEAST_THRUST": limits.least_thrust,
        "MOST_THRUST": limits.most_thrust,
        "TAN_OF_LEAN": math.tan(limits.lean_rad),
        "LARGEST_VALUE": LARGEST_VALUE,
    }
    tables = {
        "MODEL": law.steps[:, : U + 1],
        "CORRECTION": law.correction,
        "FEEDBACK": law.feedback,
        "START": tube.places[0],
        "NOMINAL_INPUTS": tube.inputs,
    }
    defines = "\n".join(define(name, float(value)) for name, value in numbers.items())
    parts = [source.part("preamble.c"), source.same_plan(plan), defines]
    return "\n\n".join([*parts, *(table(*item) for item in tables.items()), source.part("route.c")])


def record(controller: Controller) -> Answers:
    model = controller.plan.model
    flights = [trial_flight(controller, seed, model.horizon) for seed in range(CHECKED_FLIGHTS)]
    inputs = np.array([[item.input for item in decisions] for _, decisions in flights])
    states = np.array([measured for measured, _ in flights])
    return Answers(states, inputs, TOLERANCE * model.inputs.upper, model.horizon)
