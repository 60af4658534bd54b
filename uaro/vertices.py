"""The vertices of a polytope from its faces, whatever its units and wherever it lies.

HiGHS and Qhull have fixed tolerances, so both are given coordinates z in which the polytope just
fills a cube: x = origin + scale × z.
"""

import numpy as np
from scipy import linalg, optimize, spatial
from scipy.sparse import csgraph

from uaro.arrays import Array, rounding
from uaro.errors import BadInput

FLAT = 1e-7  # of the cube: HiGHS cannot tell a thinner polytope from one with no width
FRAMINGS = 5  # each finds a polytope that is 1 / ZOOM times smaller than the last could
ZOOM = 1e-5
SAME_VERTEX = 1e-9  # of the cube
LOST = 1e-14  # of the largest entry of both its row and its column: a zero, such as cos(π/2)
EMPTY, UNBOUNDED = 2, 3  # as linprog says them
UNBOUNDED_TEXT = "the Polytope is unbounded. Add faces that close it."


def vertices(a: Array, b: Array) -> Array:
    """Of a @ x ≤ b, sorted. BadInput if that is empty or unbounded."""
    real = a.any(axis=1)
    if (b[~real] < 0).any():
        raise _empty()
    a, b = a[real], b[real]
    origin, scale = _first_frame(a, b)
    try:
        return _from_frame(a, b, origin, scale)
    except BadInput:
        # Rounding may have pushed the faces of a flat polytope past each other.
        return _from_frame(a, b + _blur(a, b, origin), origin, scale)


def _from_frame(a: Array, b: Array, origin: Array, scale: Array) -> Array:
    lower, upper = _extent(*_framed(a, b, origin, scale))
    for _ in range(FRAMINGS):
        origin, widths = origin + scale * (lower + upper) / 2, (upper - lower) / 2
        resolution = _resolution(a, b, origin)
        wide = scale * widths > np.maximum(resolution, FLAT * scale)
        wanted = np.where(wide, widths * scale, np.maximum(ZOOM * scale, resolution / FLAT))
        if (np.abs(np.log2(wanted / scale)) < 1).all():
            break
        try:
            lower, upper = _extent(*_framed(a, b, origin, wanted))
        except _Unbounded:  # so near a side with no width, its faces have lost sight of it
            scale = np.where(wide, wanted, scale)
            break
        scale = wanted
    faces, room = _framed(a, b, origin, scale * wide)
    blur = _framed(a, b + 2 * _blur(a, b, origin), origin, scale * wide)[1] - room
    z = _corners(faces, room, blur, np.eye(len(scale))[:, wide])
    same = SAME_VERTEX + (rounding(origin) / scale)[wide].sum()
    twins = spatial.KDTree(z).query_pairs(same, output_type="ndarray")
    z = np.delete(z, twins[:, 1], axis=0)
    return np.asarray(origin + scale * z[np.lexsort(z.round(6).T[::-1])])


def _empty() -> BadInput:
    return BadInput("the Polytope is empty: no point has a @ x ≤ b. Check the signs.")


class _Unbounded(BadInput):
    pass


def _first_frame(a: Array, b: Array) -> tuple[Array, Array]:
    """A point among the faces, and their greatest distance from it along each coordinate."""
    size = np.abs(a)
    if not size.any(axis=0).all():
        raise _Unbounded(UNBOUNDED_TEXT)
    size = size * (size > LOST * np.minimum(size.max(axis=0), size.max(axis=1, keepdims=True)))
    scale = _balance(size)
    faces, room = _framed(a, b, np.zeros(len(scale)), scale)
    origin = scale * np.linalg.lstsq(faces, room, rcond=None)[0]
    # The faces fix the ratios among coordinates that they tie together, and leave one factor.
    _, groups = csgraph.connected_components((size.T @ size) > 0)
    lengths = np.linalg.norm(a * scale, axis=1)
    distances = np.maximum(np.abs(b - a @ origin), _blur(a, b, origin) / FLAT) / lengths
    for group in np.unique(groups):
        scale[groups == group] *= distances[size[:, groups == group].any(axis=1)].max() or 1.0
    return origin, scale


def _balance(size: Array) -> Array:
    """Factors for the columns that, with some for the rows, bring all entries nearest to 1:
    Curtis and Reid's scaling."""
    rows, columns = np.nonzero(size)
    shares = (size > 0) / np.count_nonzero(size, axis=1)[:, None]
    logs = np.log(np.where(size > 0, size, 1.0))
    terms = np.eye(size.shape[1])[columns] - shares[rows]
    wanted = (shares * logs).sum(axis=1)[rows] - logs[rows, columns]
    return np.asarray(np.exp(np.linalg.lstsq(terms, wanted, rcond=1e-9)[0]))


def _blur(a: Array, b: Array, point: Array) -> Array:
    """For each face, the rounding of its inequality at `point`."""
    return rounding(np.abs(b) + np.abs(a) @ np.abs(point))


def _resolution(a: Array, b: Array, point: Array) -> Array:
    """For each coordinate, the least move from `point` that some face can tell from rounding."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.fmin.reduce(_blur(a, b, point)[:, None] / np.abs(a)))


def _framed(a: Array, b: Array, origin: Array, scale: Array) -> tuple[Array, Array]:
    """The faces in z, with normals of length 1."""
    lengths = np.linalg.norm(a * scale, axis=1)
    felt = lengths > 0
    return (a * scale)[felt] / lengths[felt, None], (b - a @ origin)[felt] / lengths[felt]


def _lowest(cost: Array, faces: Array, room: Array) -> optimize.OptimizeResult:
    # HiGHS's presolve calls some unbounded programs empty.
    found = optimize.linprog(cost, faces, room, bounds=(None, None), options={"presolve": False})
    if found.status == EMPTY:
        raise _empty()
    if found.status == UNBOUNDED:
        raise _Unbounded(UNBOUNDED_TEXT)
    if not found.success:
        raise BadInput("the Polytope's faces are too nearly parallel to place. Give fewer.")
    return found


def _extent(faces: Array, room: Array) -> tuple[Array, Array]:
    units = np.eye(faces.shape[1])
    lower = np.array([_lowest(unit, faces, room).fun for unit in units])
    return lower, np.array([-_lowest(-unit, faces, room).fun for unit in units])


def _corners(faces: Array, room: Array, blur: Array, basis: Array) -> Array:
    """Of a polytope that lies in the span of the orthonormal `basis`."""
    size = basis.shape[1]
    if not size:
        return np.zeros((1, len(basis)))
    lengths = np.linalg.norm(faces @ basis, axis=1)
    faces, room, blur, lengths = (part[lengths > FLAT] for part in (faces, room, blur, lengths))
    own = faces @ basis
    ball = _lowest(-np.eye(size + 1)[-1], np.column_stack([own, lengths]), room)
    centre, radius, weights = ball.x[:-1], ball.x[-1], -ball.ineqlin.marginals
    room = room - own @ centre
    if radius <= FLAT + weights @ blur:
        # The faces that stop the largest ball hold with equality all over the polytope.
        offsets = _corners(faces, room, blur, basis @ linalg.null_space(own[weights > FLAT], FLAT))
    elif size == 1:
        ends = room / own[:, 0]
        offsets = np.outer([ends[ends < 0].max(), ends[ends > 0].min()], basis)
    else:
        halfspaces = np.column_stack([own, -room])
        # Q12 accepts the wide merges of faces that rounding has all but made one.
        hull = spatial.HalfspaceIntersection(halfspaces, np.zeros(size), qhull_options="Qx Q12")
        offsets = hull.intersections @ basis.T
    return np.asarray(basis @ centre + offsets)
