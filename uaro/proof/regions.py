"""A set as the prover covers it: a box of coordinates, with inequalities that cut it."""

import enum
import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from uaro.arrays import Array
from uaro.proof.build import C
from uaro.proof.tape import enclosing
from uaro.sets import Box, ConvexSet, Ellipsoid, Product


class Kind(enum.IntEnum):
    BOX = C.constants["REGION_BOX"]
    BALL = C.constants["REGION_BALL"]
    POLYTOPE = C.constants["REGION_POLYTOPE"]
    PRODUCT = C.constants["REGION_PRODUCT"]


@dataclass(frozen=True, eq=False)
class Region:
    """`region` in csrc/claim.h."""

    kind: Kind
    bounds: Array  # (size, 2); infinite if none could be proved
    matrix: Array
    offsets: Array
    parts: tuple["Region", ...] = ()

    @classmethod
    def of(cls, given: ConvexSet) -> "Region":
        if isinstance(given, Box):
            bounds = np.column_stack([given.lower, given.upper])
            return cls(Kind.BOX, bounds, np.zeros((0, given.dimension)), np.zeros(0))
        if isinstance(given, Product):
            parts = tuple(map(cls.of, given.parts))
            bounds = np.vstack([part.bounds for part in parts])
            return cls(Kind.PRODUCT, bounds, np.zeros((0, given.dimension)), np.zeros(0), parts)
        if isinstance(given, Ellipsoid):
            bounds = np.outer(given.axes.any(axis=0), [-1.0, 1.0])
            return cls(Kind.BALL, bounds, given.axes, given.centre)
        a, b = (np.array(given.to_json()[key], float) for key in "ab")
        return cls(Kind.POLYTOPE, _bounding_box(a, b, given), a, b)

    def point(self, coordinates: Array) -> Array:
        if self.parts:
            own = np.split(coordinates, np.cumsum([len(part.bounds) for part in self.parts[:-1]]))
            return np.concatenate([part.point(v) for part, v in zip(self.parts, own, strict=True)])
        return self.offsets + self.matrix @ coordinates if self.kind == Kind.BALL else coordinates


def _bounding_box(a: Array, b: Array, region: ConvexSet) -> Array:
    """Of a x ≤ b, exactly: the set's own limits come from vertices that were rounded.

    With x = centre + scale z it is ā z ≤ b̄. Any y ≥ 0 gives ±z_i ≤ y·b̄ + r·z, where r = ±e_i − āᵀy.
    The multipliers of the outermost vertex leave only rounding in r.
    """
    faces, size = a.shape
    exact = np.vectorize(Fraction, [object])
    centre, scale = exact(region.centre), exact(_units(a, region))
    a, b = exact(a) * scale, exact(b) - exact(a) @ centre
    lengths = np.where((a != 0).any(axis=1), np.linalg.norm(a.astype(float), axis=1), 1.0)
    normals, room = a.astype(float) / lengths[:, None], b.astype(float)
    chosen = np.array(list(itertools.combinations(range(faces), size)))
    chosen = chosen[np.abs(np.linalg.det(normals[chosen])) > 1e-12]
    unknown = np.tile([-np.inf, np.inf], (size, 1))
    if not len(chosen):
        return unknown
    inverses = np.linalg.inv(normals[chosen])
    reaches, residuals = [], []
    for index, sign in itertools.product(range(size), (-1, 1)):
        y = sign * inverses[:, index]
        shortfall = np.maximum(-y.min(axis=1), 1e-12)
        y = np.maximum(y, 0) / lengths[chosen]
        best = np.lexsort(((y * room[chosen]).sum(axis=1), shortfall))[0]
        multipliers = exact(y[best])
        residual = multipliers @ a[chosen[best]]
        residual[index] -= sign
        reaches.append(multipliers @ b[chosen[best]])
        residuals.append(np.abs(residual).sum())
    if max(residuals) >= 1:
        return unknown
    largest = max(map(abs, reaches)) / (1 - max(residuals))
    ends = np.reshape(np.add(reaches, np.multiply(residuals, largest)), (size, 2))
    ends = ends * scale[:, None] + np.outer(centre, [-1, 1])
    return np.array([(-enclosing(below)[1], enclosing(above)[1]) for below, above in ends])


def _units(a: Array, region: ConvexSet) -> Array:
    """Each coordinate's width. For one with none, what moves a face as far as the others do."""
    widths = region.upper - region.lower
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = (np.abs(a) @ widths)[:, None] / np.abs(a)
    least = np.where(moves > 0, moves, np.inf).min(axis=0)
    return np.where(widths > 0, widths, np.where(np.isfinite(least), least, 1.0))
