"""A route, revised: a range for each constant of its vehicle. The user chooses its air.

A route is flown gently, and its feedback answers every gust. So the commands and the speeds follow
the gusts, which biases the fit. No more than the gusts' size over the motion's can pass for drag or
for thrust (Cauchy-Schwarz), and the ranges are widened by that.
"""

import numpy as np

from hil.identification import multirotor, revision
from hil.identification.estimate import Estimate, fitted_steps
from hil.identification.fit import LIMITS
from hil.identification.revision import Parameters, Revision

FITTED_STEP_S = 0.25  # A route's own step is too short to tell a lag from the noise.


def revise(result: Estimate, before: Parameters) -> Revision:
    fitted, remarks, biases = {}, revision.constant_remarks(result), _biases(result)
    for name in result.errors:
        low, high = multirotor.range_of(result, name, before)
        bias, (least, most) = biases.get(name, 0.0), np.broadcast_to(before[name], 2)
        low, high = max(low - bias, LIMITS[name][0]), high + bias
        if low <= most and least <= high and 0 < most - least <= high - low:
            remarks[name] = "kept, since the flight was too gentle to tell it from gusts"
        else:
            fitted[name] = [round(low, 3), round(high, 3)]
    return Revision(fitted, {}, remarks, [])


def _biases(result: Estimate) -> dict[str, float]:
    steps, missed = fitted_steps(result.tracks), result.held_out
    speed_m_s = np.sqrt(steps.velocity[..., :2].var(axis=(0, 1)).mean())
    return {
        "drag": missed.horizontal_m_s / FITTED_STEP_S / max(speed_m_s, 1e-9),
        "thrust_scale": missed.vertical_m_s / FITTED_STEP_S / max(steps.thrust_command.std(), 1e-9),
    }
