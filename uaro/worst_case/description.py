"""A problem's fixed data, as the `problem` of csrc/problem.h."""

import math
from dataclasses import dataclass

import numpy as np

from uaro.arrays import Array
from uaro.modelling import roots
from uaro.modelling.hidden import Kind, Role
from uaro.modelling.model import Model, Transition
from uaro.modelling.paths import Paths
from uaro.modelling.search_limits import (
    FEW_DIMENSIONS,
    FLOW_SUBSTEPS,
    is_rough,
    scan_points,
    scan_spacing,
    solved_steps,
)
from uaro.native.header import Header, Struct
from uaro.native.pointers import shaped
from uaro.policy import Policy
from uaro.scenario_tree import Branching
from uaro.sets import PROJECTION_SWEEPS, Box, ConvexSet, Polytope, Product
from uaro.worst_case.build import SOURCES
from uaro.worst_case.rows import output_count, row_count, row_steps
from uaro.worst_case.sizes import Sizes

C = Header(SOURCES / "problem.h")
NONE = C.constants["NONE"]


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
            parts.append(region.project_unit(region.to_unit(points)))
        if self.rough:
            parts += [paths.xs, np.zeros_like(paths.xs)]
        return np.hstack([part.reshape(count, math.prod(part.shape[1:])) for part in parts])


def describe(
    layout: Layout, policy: Policy, sizes: Sizes, most_nodes: int, flights: Paths
) -> Struct:
    """`flights` show how far any estimates err."""
    model, roles = layout.model, layout.model.layout.roles(layout.model.nu)
    transitions = [_transition(model, item) for item in model.transitions]
    live = _live(model, roles)
    return C.problem(
        N=model.horizon,
        nx=model.nx,
        nu=model.nu,
        nw=model.nw,
        outputs=output_count(model),
        rows=row_count(model),
        solved_steps=solved_steps(model),
        most_open=int((row_steps(model) >= model.horizon - solved_steps(model)).sum()),
        dimension=layout.xi.stop - layout.xi.start,
        scenario_size=layout.size,
        few_dimensions=FEW_DIMENSIONS,
        most_nodes=most_nodes,
        flow_substeps=FLOW_SUBSTEPS,
        newton_iterations=roots.NEWTON_ITERATIONS,
        rough=layout.rough,
        implicit=model.implicit,
        outputs_read_w=model.outputs_read_disturbances,
        uncertain=model.uncertain,
        own_states=model.layout.states,
        roles=list(map(_role, roles, _better_sensed(model, flights))),
        correction=model.layout.correction if model.layout.gain else None,
        live_count=len(live),
        live=live,
        start=describe_set(model.start),
        disturbances=describe_set(model.disturbances),
        scan=_scan(layout, len(transitions[0].given["seeds"])),
        sizes=C.usual_sizes(
            states=shaped(sizes.states, model.nx),
            inputs=shaped(sizes.inputs, model.nu),
            rows=shaped(sizes.rows(model.horizon), row_count(model)),
        ),
        schedule=np.array(model.schedule),
        output_steps=np.array([model.horizon, *model.constraint_steps]),
        averaged=shaped(policy.averaged_inputs(model, model.horizon), model.horizon, model.nu),
        input_lower=model.inputs.lower,
        input_upper=model.inputs.upper,
        transitions=transitions,
        branchings=[describe_branching(model, item) for item in policy.branchings],
        blocks=None,
        step_rounding=None,
    )


def _better_sensed(model: Model, flights: Paths) -> list[bool]:
    hidden, own = model.layout, np.eye(model.layout.states, model.nx)
    of_sensor = np.abs(hidden.sensed - own) @ (model.start.upper - model.start.lower) / 2
    of_estimate = np.abs(flights.xs @ (hidden.readout - own).T).max(axis=(0, 1))
    return [i in hidden.measured and of_sensor[i] < of_estimate[i] for i in range(model.nx)]


def _role(role: Role, sensed: bool) -> Struct:
    return C.state_role(
        sensed=bool(sensed),
        own=role.kind is Kind.OWN,
        estimate=role.kind is Kind.ESTIMATE,
        constant=role.kind is Kind.CONSTANT,
        copies=NONE if role.copies is None else role.copies,
        adds_to=NONE if role.adds_to is None else role.adds_to,
    )


def _live(model: Model, roles: list[Role]) -> list[Struct]:
    """The runs of (x, u, w) that the dynamics compute with."""
    live = np.ones(model.nx + model.nu + model.nw, bool)
    live[[role.copies for role in roles if role.copies is not None]] = False
    live[: model.nx] = [role.read for role in roles]
    ends = np.flatnonzero(np.diff(live, prepend=False, append=False)).reshape(-1, 2)
    return [C.span(first=first, count=end - first) for first, end in ends]


def _scan(layout: Layout, seeds: int) -> Struct:
    region = layout.model.disturbances
    points = region.to_unit(scan_points(region, layout.resolution))
    return C.scan(
        count=len(points),
        seed_count=seeds,
        seeds_per_point=min(seeds, roots.seeds_per_point(len(points))),
        spacing=scan_spacing(region, layout.resolution),
        points=points,
    )


def _transition(model: Model, transition: Transition) -> Struct:
    box = transition.states or Box(model.x0, model.x0)
    return C.transition(
        implicit=transition.states is not None,
        lower=shaped(box.lower, model.nx),
        upper=box.upper,
        tolerance=roots.tolerance(box),
        seeds=roots.seeds(box),
    )


def describe_branching(model: Model, branching: Branching) -> Struct:
    width = 2 * model.nx + model.nu + model.nw
    axes = [
        C.axis(
            degree=int(axis.degree),
            knot_count=len(axis.knots),
            knots=axis.knots,
            reading=shaped(reading, width),
        )
        for axis, reading in zip(branching.axes, branching.reading, strict=True)
    ]
    return C.branching(axis_count=len(axes), branches=branching.branches, axes=axes)


def describe_set(region: ConvexSet) -> Struct:
    parts = region.parts if isinstance(region, Product) else (region,)
    firsts = np.cumsum([0, *(part.dimension for part in parts[:-1])]).tolist()
    return C.convex_set(
        size=region.dimension,
        wide_count=int(region.wide.sum()),
        part_count=len(parts),
        is_box=isinstance(region, Box),
        parts=list(map(_unit_shape, parts, firsts)),
        wide=region.wide.astype(int),
        centre=region.centre,
        lower=region.lower,
        upper=region.upper,
        axes=region.axes,
    )


def _unit_shape(part: ConvexSet, first: int) -> Struct:
    kind, faces, vertices = "CUBE" if isinstance(part, Box) else "BALL", np.zeros(0), np.zeros(0)
    if isinstance(part, Polytope):
        kind, faces, vertices = "POLYTOPE", part.faces, part.to_unit(part.extremes())
    return C.unit_shape(
        kind=C.constants[kind],
        first=first,
        size=part.dimension,
        face_count=len(faces),
        vertex_count=len(vertices),
        sweeps=PROJECTION_SWEEPS,
        faces=faces,
        vertices=vertices,
    )
