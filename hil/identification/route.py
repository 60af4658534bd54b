"""A route, revised: a range for each constant of its vehicle. The user chooses its air."""

from hil.identification import multirotor, revision
from hil.identification.estimate import Estimate
from hil.identification.revision import Parameters, Revision

FITTED_STEP_S = 0.25  # A route's own step is too short to tell a lag from the noise.


def revise(result: Estimate, before: Parameters) -> Revision:
    fitted = {name: multirotor.range_of(result, name, before) for name in result.errors}
    return Revision(fitted, {}, revision.constant_remarks(result), [])
