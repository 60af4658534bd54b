"""Compact convex sets, for disturbances, inputs and an uncertain start.

Each is `centre + axes @ v` for v in a unit shape: a cube, a ball or a polytope. Searches move in
v, where every direction has the same scale and a side of zero width needs no special case.
Points and directions may have any leading axes.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from uaro.arrays import Array, finite_array, finite_vector, rounding
from uaro.errors import BadInput

MAX_VERTEX_CANDIDATES = 200_000
PROJECTION_SWEEPS = 20
MAX_CORNERS = 4096
ON_THE_EDGE = 1e-12  # of a set's width
FLAT = 1e-7  # likewise


class ConvexSet(ABC):
    centre: Array
    axes: Array
    lower: Array
    upper: Array

    def _place(self, centre: Array, axes: Array) -> None:
        self.centre, self.axes = centre, axes
        self.wide = np.asarray(axes.any(axis=0))
        # Scaling first keeps a small unit, or a short axis, from being mistaken for no width.
        units = np.where(axes.any(axis=1), np.abs(axes).max(axis=1), 1.0)
        scaled = axes / units[:, None]
        lengths = np.where(self.wide, np.linalg.norm(scaled, axis=0), 1.0)
        self.inverse_axes: Array = np.linalg.pinv(scaled / lengths) / lengths[:, None] / units

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).all())

    def to_unit(self, points: npt.ArrayLike) -> Array:
        return np.asarray((np.asarray(points, dtype=float) - self.centre) @ self.inverse_axes.T)

    def from_unit(self, v: Array) -> Array:
        return np.asarray(np.clip(self.centre + v @ self.axes.T, self.lower, self.upper))

    def project(self, points: npt.ArrayLike) -> Array:
        """The nearest points of the set, with distance measured along its own axes."""
        return self.from_unit(self.project_unit(self.to_unit(points)))

    def excess(self, points: npt.ArrayLike) -> Array:
        """How far each point lies outside, in its worst coordinate; 0 inside."""
        given = np.asarray(points, dtype=float)
        gap = np.abs(given - self.project(given))
        return np.asarray(np.where(gap <= self.blur, 0.0, gap).max(axis=-1))

    @property
    def blur(self) -> Array:
        """For each coordinate, how far outside rounding may put a point of the set."""
        ends = np.nan_to_num([self.lower, self.upper], posinf=0, neginf=0)
        return np.asarray(ON_THE_EDGE * np.abs(ends[1] - ends[0]) + rounding(ends).sum(axis=0))

    def support(self, directions: npt.ArrayLike) -> Array:
        """The points of the set that lie furthest along `directions`."""
        return self.from_unit(self._support_unit(np.asarray(directions, dtype=float) @ self.axes))

    def lattice(self, count: int) -> Array:
        """About `count` evenly spread points, with the boundary among them."""
        free = int(self.wide.sum())
        if 2**free > MAX_CORNERS:
            return self._some_corners()
        side = max(2, round(count ** (1 / free))) if free else 1
        lines = [np.linspace(-1, 1, side) if wide else np.zeros(1) for wide in self.wide]
        grid = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, self.dimension)
        return self.from_unit(self.project_unit(grid))

    def _some_corners(self) -> Array:
        """Of a set with too many to list."""
        directions = np.random.default_rng(0).normal(size=(MAX_CORNERS, self.dimension))
        return self.from_unit(self._support_unit(directions))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConvexSet) and as_stated(self.to_json()) == as_stated(
            other.to_json()
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        given = as_stated(self.to_json())
        fields = [repr(value) for key, value in given.items() if key != "kind"]
        return f"{type(self).__name__}({', '.join(fields)})"

    @abstractmethod
    def project_unit(self, v: Array) -> Array: ...

    @abstractmethod
    def _support_unit(self, directions: Array) -> Array: ...

    @abstractmethod
    def reach(self, v: Array) -> Array:
        """For each coordinate, the factor for `stretched` that takes in the unit point `v`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` points, uniform over the set."""

    @abstractmethod
    def extremes(self) -> Array:
        """The corners, the vertices, or the ends of the axes."""

    @abstractmethod
    def stretched(self, factors: Array) -> "ConvexSet":
        """About its centre, by a factor for each coordinate."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...


class Box(ConvexSet):
    """`lower` ≤ x ≤ `upper`. A side may have zero width. Limits of inputs may be infinite."""

    def __init__(self, lower: npt.ArrayLike, upper: npt.ArrayLike) -> None:
        self.lower = finite_vector(lower, "Box lower", unbounded=True)
        self.upper = finite_vector(upper, "Box upper", len(self.lower), unbounded=True)
        if np.isposinf(self.lower).any() or np.isneginf(self.upper).any():
            raise BadInput("the Box is empty: an infinity is on the wrong side. Swap them.")
        for index in np.flatnonzero(self.lower > self.upper):
            raise BadInput(
                f"the Box is empty: lower[{index}] = {self.lower[index]:g} is above "
                f"upper[{index}] = {self.upper[index]:g}. Swap them."
            )
        # A side with no end has its centre nearest to zero, and a unit axis.
        endless = np.isinf(self.lower) | np.isinf(self.upper)
        centre = self.project(np.zeros(len(endless)))
        lower = np.where(endless, centre - 1, self.lower)
        upper = np.where(endless, centre + 1, self.upper)
        self._place(
            np.where(endless, centre, lower / 2 + upper / 2), np.diag(upper / 2 - lower / 2)
        )

    def project(self, points: npt.ArrayLike) -> Array:
        return np.asarray(np.clip(np.asarray(points, dtype=float), self.lower, self.upper))

    def project_unit(self, v: Array) -> Array:
        return np.asarray(np.clip(v, -1.0, 1.0))

    def _support_unit(self, directions: Array) -> Array:
        return np.where(directions < 0, -1.0, 1.0)

    def reach(self, v: Array) -> Array:
        return np.abs(v)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(self.lower, self.upper, (count, self.dimension))

    def extremes(self) -> Array:
        if 2 ** int(self.wide.sum()) > MAX_CORNERS:
            return self._some_corners()
        sides = [sorted({low, high}) for low, high in zip(self.lower, self.upper, strict=True)]
        return np.array(list(itertools.product(*sides)))

    def stretched(self, factors: Array) -> ConvexSet:
        more = (factors - 1) * self.axes.diagonal()
        return Box(self.lower - more, self.upper + more)

    def to_json(self) -> dict[str, Any]:
        # JSON has no infinity, so that is written as text, which numpy reads back.
        lower, upper = (
            [value if math.isfinite(value) else repr(value) for value in side.tolist()]
            for side in (self.lower, self.upper)
        )
        return {"kind": "box", "lower": lower, "upper": upper}


class Ellipsoid(ConvexSet):
    """`centre + shape @ v` for ‖v‖ ≤ 1. `shape` is a square matrix, or a list of radii."""

    def __init__(self, centre: npt.ArrayLike, shape: npt.ArrayLike) -> None:
        middle = finite_vector(centre, "Ellipsoid centre")
        size = len(middle)
        axes = finite_array(shape, "Ellipsoid shape")
        if axes.shape != (size, size):
            radii = finite_vector(shape, "Ellipsoid shape (radii, or a square matrix)", size)
            if (radii < 0).any():
                raise BadInput("the Ellipsoid is empty: a radius is negative.")
            axes = np.diag(radii)
        self._shape = axes
        reach = np.linalg.norm(axes, axis=1)
        self.lower, self.upper = middle - reach, middle + reach
        self._place(middle, axes)

    def project_unit(self, v: Array) -> Array:
        flat = v * self.wide
        return np.asarray(flat / np.maximum(1.0, np.linalg.norm(flat, axis=-1, keepdims=True)))

    def _support_unit(self, directions: Array) -> Array:
        length = np.linalg.norm(directions, axis=-1, keepdims=True)
        return directions / np.where(length > 0, length, 1.0)

    def reach(self, v: Array) -> Array:
        return np.broadcast_to(np.linalg.norm(v, axis=-1, keepdims=True), v.shape)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        directions = self._support_unit(rng.normal(size=(count, self.dimension)) * self.wide)
        radius = rng.uniform(size=(count, 1)) ** (1 / max(1, int(self.wide.sum())))
        return self.from_unit(directions * radius)

    def extremes(self) -> Array:
        ends = np.eye(self.dimension)[self.wide]
        return self.from_unit(np.vstack([-ends, ends])) if len(ends) else self.centre[None]

    def stretched(self, factors: Array) -> ConvexSet:
        return Ellipsoid(self.centre, factors[:, None] * self.axes)

    def to_json(self) -> dict[str, Any]:
        return {"kind": "ellipsoid", "centre": self.centre.tolist(), "shape": self._shape.tolist()}


class Polytope(ConvexSet):
    """The points with `a @ x` ≤ `b`. It must be bounded, and may be flat."""

    def __init__(self, a: npt.ArrayLike, b: npt.ArrayLike) -> None:
        from uaro.vertices import vertices  # needs SciPy, which a plan that is loaded does not

        self._read(a, b)
        if math.comb(*self._a.shape) > MAX_VERTEX_CANDIDATES:
            faces, size = self._a.shape
            raise BadInput(f"the Polytope has too many faces ({faces}) for {size} dimensions.")
        self._span(vertices(self._a, self._b))

    @classmethod
    def with_vertices(cls, a: npt.ArrayLike, b: npt.ArrayLike, known: npt.ArrayLike) -> "Polytope":
        polytope = cls.__new__(cls)
        polytope._read(a, b)
        polytope._span(finite_array(known, "vertices").reshape(-1, polytope._a.shape[1]))
        return polytope

    def _read(self, a: npt.ArrayLike, b: npt.ArrayLike) -> None:
        self._a = finite_array(a, "Polytope a")
        if self._a.ndim != 2 or self._a.size == 0:
            raise BadInput("Polytope a must be a matrix with one row for each face.")
        self._b = finite_vector(b, "Polytope b", len(self._a))

    def _span(self, vertices: Array) -> None:
        self._vertices = vertices
        self.lower, self.upper = vertices.min(axis=0), vertices.max(axis=0)
        centre = vertices[0] + (vertices - vertices[0]).mean(axis=0)
        self._place(centre, _spanning_axes(vertices - centre, self.blur))
        faces, room = self._a @ self.axes, self._b - self._a @ centre
        # A flat polytope's centre lies on some faces; its axes already hold those.
        real = room > np.abs(self._a) @ (FLAT / 100 * (self.upper - self.lower) + self.blur)
        real &= np.abs(faces).sum(axis=1) > 0
        self.faces: Array = faces[real] / room[real, None]  # faces @ v ≤ 1

    def project_unit(self, v: Array) -> Array:
        # Dykstra's method comes close; shrinking toward the centre makes the result a member.
        v = v * self.wide
        pushes = np.zeros((len(self.faces), *v.shape[:-1]))
        for _ in range(PROJECTION_SWEEPS):
            for index, face in enumerate(self.faces):
                push = np.maximum(0.0, pushes[index] + (v @ face - 1) / (face @ face))
                v = v - (push - pushes[index])[..., None] * face
                pushes[index] = push
        return np.asarray(v / (v @ self.faces.T).max(axis=-1, keepdims=True, initial=1.0))

    def _support_unit(self, directions: Array) -> Array:
        corners = self.to_unit(self._vertices)
        return np.asarray(corners[np.argmax(directions @ corners.T, axis=-1)])

    def reach(self, v: Array) -> Array:
        return np.broadcast_to((v @ self.faces.T).max(axis=-1, keepdims=True, initial=0), v.shape)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        corners = self.to_unit(self._vertices)
        found = np.empty((0, self.dimension))
        while len(found) < count:
            v = rng.uniform(corners.min(0), corners.max(0), (4 * count + 1000, self.dimension))
            found = np.vstack([found, v[(v @ self.faces.T <= 1).all(axis=1)]])
        return self.from_unit(found[:count])

    def extremes(self) -> Array:
        return self._vertices.copy()

    def stretched(self, factors: Array) -> ConvexSet:
        a = self._a / factors
        moved = self._vertices + (factors - 1) * (self._vertices - self.centre)
        return Polytope.with_vertices(a, self._b + (a - self._a) @ self.centre, moved)

    def to_json(self) -> dict[str, Any]:
        faces = {"a": self._a.tolist(), "b": self._b.tolist()}
        return {"kind": "polytope", **faces, "vertices": self._vertices.tolist()}


class Product(ConvexSet):
    """A point of each of `parts`, one after the other."""

    def __init__(self, parts: Sequence[ConvexSet]) -> None:
        self.parts = parts = tuple(
            item for part in parts for item in getattr(part, "parts", [part])
        )
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])
        ends = np.cumsum([0, *(part.dimension for part in parts)])
        self.places = [slice(*pair) for pair in itertools.pairwise(ends.tolist())]
        axes = np.zeros((ends[-1], ends[-1]))
        for part, place in zip(parts, self.places, strict=True):
            axes[place, place] = part.axes
        self._place(np.concatenate([part.centre for part in parts]), axes)

    def project_unit(self, v: Array) -> Array:
        pairs = zip(self.parts, self.places, strict=True)
        return np.concatenate([part.project_unit(v[..., at]) for part, at in pairs], axis=-1)

    def _support_unit(self, directions: Array) -> Array:
        pairs = zip(self.parts, self.places, strict=True)
        return np.concatenate([part._support_unit(directions[..., at]) for part, at in pairs], -1)

    def reach(self, v: Array) -> Array:
        pairs = zip(self.parts, self.places, strict=True)
        return np.concatenate([part.reach(v[..., at]) for part, at in pairs], axis=-1)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return np.hstack([part.sample(rng, count) for part in self.parts])

    def extremes(self) -> Array:
        each = [part.extremes() for part in self.parts]
        if math.prod(map(len, each)) > MAX_CORNERS:
            return self._some_corners()
        return np.array([np.concatenate(chosen) for chosen in itertools.product(*each)])

    def stretched(self, factors: Array) -> ConvexSet:
        pairs = zip(self.parts, self.places, strict=True)
        return Product([part.stretched(factors[at]) for part, at in pairs])

    def to_json(self) -> dict[str, Any]:
        return {"kind": "product", "parts": [part.to_json() for part in self.parts]}


def product(*parts: ConvexSet) -> ConvexSet:
    """A box, if all of them are."""
    if not all(isinstance(part, Box) for part in parts):
        return Product(parts) if len(parts) > 1 else parts[0]
    return Box(np.concatenate([p.lower for p in parts]), np.concatenate([p.upper for p in parts]))


def opened(region: ConvexSet, place: slice, half_widths: Array) -> ConvexSet:
    """With these widths for the sides at `place`, which are those of a box and have none."""
    more, parts = np.zeros(region.dimension), []
    more[place] = half_widths
    for part in getattr(region, "parts", [region]):
        own, more = np.split(more, [part.dimension])
        parts.append(Box(part.lower - own, part.upper + own) if own.any() else part)
    return product(*parts)


def set_from_json(data: dict[str, Any]) -> ConvexSet:
    if data["kind"] == "product":
        return Product([set_from_json(part) for part in data["parts"]])
    if "vertices" in data:
        return Polytope.with_vertices(data["a"], data["b"], data["vertices"])
    kinds: dict[str, Any] = {"box": Box, "ellipsoid": Ellipsoid, "polytope": Polytope}
    made: ConvexSet = kinds[data["kind"]](**{k: v for k, v in data.items() if k != "kind"})
    return made


def as_stated(data: Any) -> Any:
    """JSON without the vertices of its polytopes, which follow from their faces. They are stored
    so that a plan opens where there is no SciPy."""
    if isinstance(data, dict):
        return {key: as_stated(value) for key, value in data.items() if key != "vertices"}
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return list(map(as_stated, data))
    return data


def _spanning_axes(offsets: Array, blur: Array) -> Array:
    """Axes along which `offsets` lie within ±1; the coordinate axes unless they lie flat."""
    reach = np.abs(offsets).max(axis=0)
    units = np.where(reach > 0, reach, np.inf)
    scaled = offsets / units
    rank = np.linalg.matrix_rank(scaled, tol=min(FLAT + (blur / units).sum(), 0.5))
    if rank == np.count_nonzero(reach):
        return np.diag(reach)
    directions = np.linalg.svd(scaled)[2].T
    lengths = np.abs(scaled @ directions).max(axis=0)
    lengths[rank:] = 0.0
    return np.asarray(reach[:, None] * directions * lengths)
