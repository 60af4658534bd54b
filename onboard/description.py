"""A plan's fixed data as the two flat arrays that csrc/description.c reads, in the same order."""

import numpy as np
import numpy.typing as npt

from uaro import roots
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.search_limits import FLOW_SUBSTEPS, exhaustive, is_rough, scan_points, scan_spacing
from uaro.sets import Box, Polytope

CUBE, BALL, POLYTOPE = range(3)


def describe(plan: Plan) -> tuple[npt.NDArray[np.int32], Array]:
    model, policy, region = plan.model, plan.policy, plan.model.disturbances
    scan = scan_points(region, plan.resolution)
    faces = region.faces if isinstance(region, Polytope) else np.zeros((0, model.nw))
    boxes = [item.states or model.start for item in model.transitions]
    seeds = [roots.seeds(Box(box.lower, box.upper)) for box in boxes]
    integers: list[npt.ArrayLike] = [
        [model.horizon, model.nx, model.nu, model.nw, 1 + len(model.constraints)],
        [is_rough(model, plan.resolution), model.implicit, model.outputs_read_disturbances],
        region.wide.sum(),
        max(steps for steps in range(model.horizon + 1) if exhaustive(model, steps)),
        [len(scan), len(seeds[0]), min(len(seeds[0]), roots.seeds_per_point(len(scan)))],
        POLYTOPE if isinstance(region, Polytope) else CUBE if isinstance(region, Box) else BALL,
        [len(faces), roots.NEWTON_ITERATIONS, FLOW_SUBSTEPS, len(model.transitions)],
        model.schedule,
        [item.states is not None for item in model.transitions],
        [model.horizon, *model.constraint_steps],
        policy.averaged_inputs(model, model.horizon),
    ]
    reals: list[npt.ArrayLike] = [
        [scan_spacing(region, plan.resolution), roots.ROOT_TOLERANCE],
        *(model.inputs.lower, model.inputs.upper),
        *(region.centre, region.lower, region.upper, region.axes, region.inverse_axes, faces),
        *(scan, plan.output_scales, plan.state_sizes, policy.gains, policy.reference),
        typical_flight(plan),
        *(np.vstack([box.lower, box.upper, s]) for box, s in zip(boxes, seeds, strict=True)),
    ]
    for branching in policy.branchings:
        integers.append(len(branching.axes))
        for axis, reading in zip(branching.axes, branching.reading, strict=True):
            integers.append([axis.degree, len(axis.knots)])
            reals += [axis.knots, reading]
    flat_integers, flat_reals = (
        np.concatenate([np.ravel(part) for part in parts]) for parts in (integers, reals)
    )
    sizes = [len(flat_integers) + 2, len(flat_reals)]
    return np.r_[sizes, flat_integers].astype(np.int32), flat_reals.astype(float)


def typical_flight(plan: Plan) -> Array:
    """All states, inputs and disturbances of a flight through the middle of the plan."""
    model, policy = plan.model, plan.policy
    middle = np.abs(model.disturbances.to_unit(plan.scenarios)).sum(axis=(1, 2)).argmin()
    xs, ws = plan.trajectories[middle], plan.scenarios[middle]
    shares, us = np.ones((1, 1)), []
    for k in range(model.horizon):
        x, x_next, w = xs[k : k + 1], xs[k + 1 : k + 2], ws[k : k + 1]
        us.append(model.inputs.project(policy.unclipped_input(k, x, shares)))
        shares = policy.next_shares(k, shares, x_next, x, us[-1], w)
    return np.concatenate([xs.ravel(), np.ravel(us), ws.ravel()])
