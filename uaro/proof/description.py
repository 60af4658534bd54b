"""A model, and the parts of a policy that are fixed in flight, as `proof_model` in csrc/claim.h."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.native.pointers import address
from uaro.policy import Policy
from uaro.proof.path_points import Rows
from uaro.proof.regions import Kind, Region
from uaro.proof.tape import CTape, Tape
from uaro.sets import Box

# By the origins that csrc/claim.h names.
FIRST_ORIGINS = ("", "a value over 1e100 in the policy or a set", "the roots of the dynamics")
# A rollout's work grows as the square of its dimensions, and of so many, few are ever split.
MANY_COORDINATES = 100
FAINT = 0.01  # of the most that all noise moves an input at any step


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Rule(ctypes.Structure):
    _fields_ = (("function", CTape), ("states", ctypes.c_void_p))


class _Region(ctypes.Structure):
    _fields_ = (
        *_fields(ctypes.c_int, "kind size faces part_count"),
        *_fields(ctypes.c_void_p, "bounds matrix offsets parts"),
    )


class _Axis(ctypes.Structure):
    _fields_ = (
        *_fields(ctypes.c_int, "step degree knot_count"),
        *_fields(ctypes.c_void_p, "knots reading"),
    )


class CModel(ctypes.Structure):
    _fields_ = (
        *_fields(ctypes.c_int, "horizon nx nu nw first_constant constant_count point_count"),
        *_fields(_Region, "start disturbances"),
        *_fields(ctypes.c_void_p, "inputs rules schedule"),
        ("outputs", CTape),
        ("output_count", ctypes.c_int),
        ("output_steps", ctypes.c_void_p),
        ("axis_count", ctypes.c_int),
        *_fields(ctypes.c_void_p, "axes gains reference faint"),
        *_fields(ctypes.c_int, "most_nodes most_curved"),
    )


class Description:
    """`in_c` points into memory that this object owns.

    `most_nodes` is the most at one step, of any policy that a claim will hold.
    """

    def __init__(self, model: Model, policy: Policy, most_nodes: int) -> None:
        self.model, self.policy = model, policy
        self.origins = list(FIRST_ORIGINS)
        self.start, self.disturbances = Region.of(model.start), Region.of(model.disturbances)
        self._owned: list[object] = []
        self.rows = rows = Rows.of(model, policy)
        outputs = Tape.of(rows.outputs, "the cost or the constraints", self.origins)
        steps = [Tape.of(function, "the dynamics", self.origins) for function in rows.transitions]
        due = np.maximum(rows.steps, _steps(model, outputs, rows.point_count))
        self._owned += [outputs, steps]
        horizon, nx, nu, nw = model.horizon, model.nx, model.nu, model.nw
        rules = [
            _Rule(tape.in_c(), item.states and self._sides(item.states, nx))
            for tape, item in zip(steps, model.transitions, strict=True)
        ]
        axes = [
            _Axis(
                *(k, int(axis.degree), len(axis.knots)),
                *(self._own(axis.knots, len(axis.knots)), self._own(reading, 2 * nx + nu + nw)),
            )
            for k, branching in enumerate(policy.branchings)
            for axis, reading in zip(branching.axes, branching.reading, strict=True)
        ]
        self.in_c = CModel(
            *(horizon, nx, nu, nw),
            *(model.layout.places["constants"].start, model.layout.constants, rows.point_count),
            *(self._region(self.start), self._region(self.disturbances)),
            self._sides(model.inputs, nu),
            self._own_structures(_Rule, rules),
            self._own(model.schedule, horizon, kind=np.int32),
            *(outputs.in_c(), len(outputs.results)),
            self._own(due, len(outputs.results), kind=np.int32),
            *(len(axes), self._own_structures(_Axis, axes)),
            *(self._own(policy.gains, horizon, nu, nx), self._own(policy.reference, horizon, nx)),
            self._own(self._faint(), self.coordinates, kind=np.int32),
            *(most_nodes, self.coordinates),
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
        """For each side of a box, whether it is noise that the policy all but ignores."""
        model, faint = self.model, np.zeros(self.coordinates, bool)
        noise = model.layout.places["noise"]
        if model.layout.noise and not model.implicit and self.coordinates > MANY_COORDINATES:
            widths = (model.start.upper - model.start.lower)[noise]
            effects = np.abs(self.policy.gains[..., noise]) * widths
            most = effects.sum(axis=2).max(axis=0)
            slight = (effects <= FAINT * most[:, None]).all(axis=1)
            faint[noise] = slight[0]
            by_step = faint[model.nx :].reshape(model.horizon, model.nw)
            by_step[:-1, model.layout.disturbances :] = slight[1:]
        return faint

    def _own(self, values: npt.ArrayLike, *shape: int, kind: npt.DTypeLike = float) -> int:
        array = np.array(values, kind, order="C")
        self._owned.append(array)
        return address(array, *shape, kind=kind)

    def _own_structures(self, kind: Any, items: Sequence[ctypes.Structure]) -> int:
        array = (kind * len(items))(*items)
        self._owned.append(array)
        return ctypes.addressof(array)

    def _sides(self, box: Box, size: int) -> int:
        return self._own(np.column_stack([box.lower, box.upper]), size, 2)

    def _region(self, region: Region) -> _Region:
        faces = len(region.offsets) if region.kind == Kind.POLYTOPE else 0
        size = len(region.bounds)
        rows = size if region.kind == Kind.BALL else faces
        arrays = (
            self._own(region.bounds, size, 2),
            self._own(region.matrix, rows, size),
            self._own(region.offsets, rows),
        )
        parts = self._own_structures(_Region, list(map(self._region, region.parts)))
        return _Region(region.kind, size, faces, len(region.parts), *arrays, parts)


def _steps(model: Model, outputs: Tape, points: int) -> list[int]:
    """The last state that each output needs. The cost takes all, so that all are shown finite."""
    steps = np.arange(model.horizon + 1)
    times = [steps.repeat(model.nx), steps[1:].repeat(model.nu), steps[1:].repeat(model.nw)]
    return [model.horizon, *outputs.latest([*times, np.zeros(points, np.intp)])[1:]]
