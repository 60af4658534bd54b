"""A model, and the parts of a policy that are fixed in flight, as `proof_model` in csrc/claim.h."""

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.native.header import Struct
from uaro.native.pointers import shaped
from uaro.policy import Policy
from uaro.proof.build import C
from uaro.proof.path_points import Rows
from uaro.proof.regions import Kind, Region
from uaro.proof.tape import Tape, intervals
from uaro.sets import Box

# By the origins that csrc/claim.h names.
FIRST_ORIGINS = ("", "a value over 1e100 in the policy or a set", "the roots of the dynamics")
# A rollout's work grows as the square of its dimensions, and of so many, few are ever split.
MANY_COORDINATES = 100
FAINT = 0.01  # of the most that all noise moves an input at any step
GENERATORS = 512  # for one pass. Fewer are quicker, and widen its excursions


def allows_one_pass(model: Model, policy: Policy) -> bool:
    return not (model.implicit or policy.depth)


class Description:
    """`most_nodes` is the most at one step, of any policy that a claim will hold. With
    `generators` the proof is one pass for each cell of the constants, if `allows_one_pass`."""

    def __init__(self, model: Model, policy: Policy, most_nodes: int, generators: int = 0) -> None:
        if generators and not (allows_one_pass(model, policy) and generators > 2 * model.nx):
            raise ValueError("one pass does not fit this model")
        self.model, self.policy, self.generators = model, policy, generators
        self.origins = list(FIRST_ORIGINS)
        self.start, self.disturbances = Region.of(model.start), Region.of(model.disturbances)
        self.rows = rows = Rows.of(model, policy)
        outputs = Tape.of(rows.outputs, "the cost or the constraints", self.origins)
        steps = [Tape.of(function, "the dynamics", self.origins) for function in rows.transitions]
        due = np.maximum(rows.steps, _steps(model, outputs, rows.point_count))
        horizon, nx, nu, nw = model.horizon, model.nx, model.nu, model.nw
        rules = [
            C.step_rule(function=tape.in_c(), states=item.states and _sides(item.states, nx))
            for tape, item in zip(steps, model.transitions, strict=True)
        ]
        axes = [
            C.spline_axis(
                step=k,
                degree=int(axis.degree),
                knot_count=len(axis.knots),
                knots=axis.knots,
                reading=shaped(reading, 2 * nx + nu + nw),
            )
            for k, branching in enumerate(policy.branchings)
            for axis, reading in zip(branching.axes, branching.reading, strict=True)
        ]
        self.in_c = C.proof_model(
            horizon=horizon,
            nx=nx,
            nu=nu,
            nw=nw,
            first_constant=model.layout.places["constants"].start,
            constant_count=model.layout.constants,
            point_count=rows.point_count,
            start=_region(self.start),
            disturbances=_region(self.disturbances),
            inputs=_sides(model.inputs, nu),
            rules=rules,
            schedule=shaped(np.array(model.schedule), horizon),
            outputs=outputs.in_c(),
            output_count=len(outputs.results),
            output_steps=shaped(due, len(outputs.results)),
            output_order=np.argsort(due, kind="stable"),
            axis_count=len(axes),
            axes=axes,
            gains=shaped(policy.gains, horizon, nu, nx),
            reference=shaped(policy.reference, horizon, nx),
            faint=self._faint(),
            most_nodes=most_nodes,
            most_curved=self.coordinates,
            generators=generators,
        )

    @property
    def coordinates(self) -> int:
        """How many sides a box has: see csrc/rollout.h."""
        model = self.model
        implicit = sum(model.transition(k).states is not None for k in range(model.horizon))
        return model.nx * (1 + implicit) + model.horizon * model.nw

    @property
    def unsupported(self) -> str | None:
        """What makes the controller's law differ from the one described, if anything."""
        region, nw = self.model.disturbances, self.model.nw
        branchings = self.policy.branchings[: self.policy.depth]
        if self.disturbances.kind != Kind.BALL or not any(
            item.reading[:, -nw:].any() for item in branchings
        ):
            return None
        # The controller reads the projection of w, which then moves points of the set itself.
        independent = np.allclose(region.inverse_axes @ region.axes, np.diag(region.wide))
        return None if independent else "a policy that reads w in an Ellipsoid of dependent axes"

    def scenario(self, point: Array) -> Paths:
        """A point of the box: its start, its disturbances, and its roots. The rest is NaN."""
        model = self.model
        path = Paths.from_flat(model, np.full((1, Paths.flat_size(model)), np.nan))
        path.xs[0, 0], point = self.start.point(point[: model.nx]), point[model.nx :]
        for k in range(model.horizon):
            path.ws[0, k], point = self.disturbances.point(point[: model.nw]), point[model.nw :]
            if model.transition(k).states is not None:
                path.xs[0, k + 1], point = point[: model.nx], point[model.nx :]
        return path

    def _faint(self) -> npt.NDArray[np.bool_]:
        """For each side of a box, whether it needs no second-order terms: any but a constant in
        one pass, and otherwise noise that the policy all but ignores."""
        model, faint = self.model, np.zeros(self.coordinates, bool)
        noise = model.layout.places["noise"]
        if self.generators:
            faint[:], faint[model.layout.places["constants"]] = True, False
        elif model.layout.noise and not model.implicit and self.coordinates > MANY_COORDINATES:
            widths = (model.start.upper - model.start.lower)[noise]
            effects = np.abs(self.policy.gains[..., noise]) * widths
            most = effects.sum(axis=2).max(axis=0)
            slight = (effects <= FAINT * most[:, None]).all(axis=1)
            faint[noise] = slight[0]
            by_step = faint[model.nx :].reshape(model.horizon, model.nw)
            by_step[:-1, model.layout.disturbances :] = slight[1:]
        return faint


def _sides(box: Box, size: int) -> npt.NDArray[np.void]:
    return intervals(np.column_stack([box.lower, box.upper]), size)


def _region(region: Region) -> Struct:
    faces = len(region.offsets) if region.kind == Kind.POLYTOPE else 0
    size = len(region.bounds)
    rows = size if region.kind == Kind.BALL else faces
    return C.region(
        kind=region.kind,
        size=size,
        faces=faces,
        part_count=len(region.parts),
        bounds=intervals(region.bounds, size),
        matrix=shaped(region.matrix, rows, size),
        offsets=shaped(region.offsets, rows),
        parts=list(map(_region, region.parts)),
    )


def _steps(model: Model, outputs: Tape, points: int) -> list[int]:
    """The last state that each output needs. The cost takes all, so that all are shown finite."""
    steps = np.arange(model.horizon + 1)
    times = [steps.repeat(model.nx), steps[1:].repeat(model.nu), steps[1:].repeat(model.nw)]
    return [model.horizon, *outputs.latest([*times, np.zeros(points, np.intp)])[1:]]
