"""A problem's fixed data as the two flat arrays that csrc/problem.c reads, in the same order."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array
from uaro.modelling import roots
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import (
    FEW_DIMENSIONS,
    FLOW_SUBSTEPS,
    is_rough,
    scan_points,
    scan_spacing,
)
from uaro.native.pointers import address
from uaro.policy import Policy
from uaro.sets import Box, ConvexSet, Polytope, Product
from uaro.worst_case.rows import output_count
from uaro.worst_case.sizes import Sizes

CUBE, BALL, POLYTOPE, PRODUCT = range(4)


@dataclass(frozen=True, eq=False)
class Layout:
    """How a scenario is laid out: how it is steered, ξ, and if rough its states and costates."""

    model: Model
    resolution: int  # points across W that resolve a disturbance's effect

    @property
    def rough(self) -> bool:
        return is_rough(self.model, self.resolution)

    @property
    def xi(self) -> slice:
        return slice(1, 1 + self.model.nx + self.model.horizon * self.model.nw)

    @property
    def size(self) -> int:
        return int(self.xi.stop + self.rough * 2 * (self.model.horizon + 1) * self.model.nx)

    def scenarios(self, paths: Paths) -> Array:
        """The scenarios with the starts, the disturbances and the roots of `paths`."""
        model, count = self.model, len(paths)
        parts = [np.zeros((count, 1))]
        for region, points in ((model.start, paths.xs[:, 0]), (model.disturbances, paths.ws)):
            parts.append(region.project_unit(region.to_unit(points)).reshape(count, -1))
        if self.rough:
            parts += [paths.xs.reshape(count, -1), np.zeros((count, paths.xs[0].size))]
        return np.hstack(parts)


def describe(
    layout: Layout, policy: Policy, sizes: Sizes, most_nodes: int
) -> tuple[npt.NDArray[np.int32], Array]:
    model, region, hidden = layout.model, layout.model.disturbances, layout.model.layout
    integers: list[npt.ArrayLike] = [
        [model.horizon, model.nx, model.nu, model.nw, output_count(model), layout.size],
        [FEW_DIMENSIONS, most_nodes, FLOW_SUBSTEPS, roots.NEWTON_ITERATIONS],
        [layout.rough, model.implicit, model.outputs_read_disturbances],
        model.schedule,
        [model.horizon, *model.constraint_steps],
        policy.averaged_inputs(model, model.horizon),
        [hidden.measured, hidden.constants, len(hidden.bias), len(hidden.noise)],
        hidden.bias + hidden.noise,
    ]
    reals: list[npt.ArrayLike] = [model.inputs.lower, model.inputs.upper]
    reals += [sizes.states, sizes.inputs, sizes.rows(model.horizon)]
    for part in (model.start, region):
        _describe_set(part, integers, reals)

    scan = region.to_unit(scan_points(region, layout.resolution))
    boxes = [item.states or Box(model.x0, model.x0) for item in model.transitions]
    seeds = [roots.seeds(box) for box in boxes]
    per_point = min(len(seeds[0]), roots.seeds_per_point(len(scan)))
    integers += [[len(scan), len(seeds[0]), per_point, len(boxes)]]
    integers += [[item.states is not None for item in model.transitions]]
    reals += [scan_spacing(region, layout.resolution), scan]
    for box, starts in zip(boxes, seeds, strict=True):
        reals += [box.lower, box.upper, roots.tolerance(box), starts]

    for branching in policy.branchings:
        integers.append(len(branching.axes))
        for axis, reading in zip(branching.axes, branching.reading, strict=True):
            integers.append([axis.degree, len(axis.knots)])
            reals += [axis.knots, reading]
    flat_integers, flat_reals = (
        np.concatenate([np.ravel(part) for part in parts]) for parts in (integers, reals)
    )
    lengths = [len(flat_integers) + 2, len(flat_reals)]
    return np.r_[lengths, flat_integers].astype(np.int32), flat_reals.astype(float)


def addresses(integers: npt.NDArray[np.int32], reals: Array) -> tuple[int, int]:
    """Of a description, whose first two integers are its lengths."""
    return address(integers, int(integers[0]), kind=np.int32), address(reals, int(integers[1]))


def _describe_set(
    region: ConvexSet, integers: list[npt.ArrayLike], reals: list[npt.ArrayLike]
) -> None:
    parts = region.parts if isinstance(region, Product) else ()
    kind = PRODUCT if parts else CUBE if isinstance(region, Box) else BALL
    faces = vertices = np.zeros((0, region.dimension))
    if isinstance(region, Polytope):
        kind, faces, vertices = POLYTOPE, region.faces, region.to_unit(region.extremes())
    integers += [[kind, region.dimension, region.wide.sum(), len(faces), len(vertices)]]
    integers += [len(parts), region.wide]
    reals += [region.centre, region.lower, region.upper, region.axes, faces, vertices]
    for part in parts:
        _describe_set(part, integers, reals)
