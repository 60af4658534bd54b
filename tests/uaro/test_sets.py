import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import uaro
from uaro import Box, Ellipsoid, Polytope
from uaro.proof.regions import Region
from uaro.sets import set_from_json

TRIANGLE = Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0])
SEGMENT = Polytope([[1, 1], [-1, -1], [1, 0], [-1, 0]], [0, 0, 1, 1])
MEMBERSHIP = [
    (Box([-1, 2], [3, 2]), lambda p: (abs(p[:, 0] - 1) <= 2) & (p[:, 1] == 2)),
    (Ellipsoid([1, 0], [2, 0.5]), lambda p: np.hypot((p[:, 0] - 1) / 2, 2 * p[:, 1]) < 1 + 1e-9),
    (TRIANGLE, lambda p: (p.sum(1) < 1 + 1e-9) & (p > -1e-9).all(1)),
    (SEGMENT, lambda p: (abs(p.sum(1)) < 1e-9) & (abs(p[:, 0]) < 1 + 1e-9)),
]


@pytest.mark.parametrize(("region", "inside"), MEMBERSHIP)
def test_every_point_that_a_set_gives_is_a_member(region, inside):
    rng = np.random.default_rng(0)
    far = 5 * rng.normal(size=(200, 2))
    given = [region.sample(rng, 200), region.project(far), region.support(far)]
    for points in [*given, region.extremes(), region.lattice(50)]:
        assert inside(points).all()
    assert ((region.excess(far) == 0) == inside(far)).all()
    assert set_from_json(region.to_json()) == region


def test_support_points_are_the_known_ones():
    assert Ellipsoid([0, 0], [3, 4]).support([1, 1]) == pytest.approx([9 / 5, 16 / 5])
    assert TRIANGLE.support([1, 2]) == pytest.approx([0, 1])
    assert SEGMENT.support([1, 0]) == pytest.approx([1, -1])


def test_samples_are_uniform():
    rng = np.random.default_rng(1)
    assert TRIANGLE.sample(rng, 20_000).mean(axis=0) == pytest.approx([1 / 3] * 2, abs=0.01)
    radii = np.linalg.norm(Ellipsoid([0, 0], [1, 1]).sample(rng, 20_000), axis=1)
    assert (radii < 0.5).mean() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([1], [0]), "empty"),
        (lambda: Box([0, 0], [1]), "upper has 1 numbers and needs 2"),
        (lambda: Box([np.nan], [1]), "lower holds a NaN"),
        (lambda: Box([np.inf], [np.inf]), "an infinity is on the wrong side"),
        (lambda: Box([], []), "flat list"),
        (lambda: Ellipsoid([0], [-1]), "empty"),
        (lambda: Polytope([[1], [-1]], [0, -1]), "empty"),
        (lambda: Polytope([[1, 0], [0, 1]], [1, 1]), "unbounded"),
        (lambda: Polytope([[1, 0], [-1, 0]], [1, 1]), "unbounded"),
    ],
)
def test_a_set_that_is_none_is_refused_by_name(make, message):
    with pytest.raises(uaro.BadInput, match=message):
        make()


def cut_cube(size, cut):
    corners = list(itertools.product([1, -1], repeat=size))
    a = np.vstack([np.eye(size), -np.eye(size), corners])
    return a, np.r_[np.ones(2 * size), np.full(len(corners), cut)]


def signed_permutations(point):
    signs = itertools.product([1, -1], repeat=len(point))
    return np.unique(
        [np.multiply(s, p) for s in signs for p in itertools.permutations(point)], axis=0
    )


ANGLES = np.arange(6) * np.pi / 3
# Faces, and the vertices that they are known to have.
SHAPES = {
    "interval": ([[1], [-2], [1]], [1, 1, 5], [[-0.5], [1]]),
    "simplex": ([[1, 1, 1], *-np.eye(3)], [1, 0, 0, 0], np.eye(4, 3)),
    "cut cube": (*cut_cube(4, 1.5), signed_permutations([1, 0.5, 0, 0])),
    "octahedron": (*cut_cube(3, 1.0), signed_permutations([1, 0, 0])),
    "hexagon": (
        np.c_[np.cos(ANGLES), np.sin(ANGLES)],
        np.full(6, np.cos(np.pi / 6)),
        np.c_[np.cos(ANGLES + np.pi / 6), np.sin(ANGLES + np.pi / 6)],
    ),
    "far face": ([[1, 1], [-1, 0], [0, -1], [1, 2]], [1, 0, 0, 1e9], np.eye(3, 2)),
    "sliver": (
        [[1, -1], [-1, 1], [1, 0], [-1, 0]],
        [1e-3, 0, 1, 0],
        [[0, 0], [0, -1e-3], [1, 1], [1, 0.999]],
    ),
    "slanted segment": ([[1, 1], [-1, -1], [1, 0], [-1, 0]], [0, 0, 1, 1], [[1, -1], [-1, 1]]),
    "level segment": ([[0, 1], [0, -1], [1, 1], [-1, 1]], [0, 0, 1, 1], [[1, 0], [-1, 0]]),
    "flat triangle": ([[1, 1, 1], [-1, -1, -1], *-np.eye(3)], [1, -1, 0, 0, 0], np.eye(3)),
    "point": ([[1, 1], [-1, 0], [0, -1]], [0, 0, 0], [[0, 0]]),
}


def in_other_units(a, b, rng):
    """x = origin + units × z, with each face times a factor of its own."""
    a, b = np.array(a, float), np.array(b, float)
    units = 10 ** rng.uniform(-6, 6, a.shape[1])
    origin = units * rng.choice([0, 1, -1e3, 1e7], a.shape[1])
    factors = 10 ** rng.uniform(-4, 4, len(a))
    a = factors[:, None] * a / units
    return a, factors * b + a @ origin, origin, units


@pytest.mark.parametrize("name", SHAPES)
def test_a_polytope_has_its_vertices_in_any_units_and_at_any_origin(name):
    *faces, known = SHAPES[name]
    for seed in range(12):
        a, b, origin, units = in_other_units(*faces, np.random.default_rng(seed))
        region = Polytope(a, b)
        distances = cdist((region.extremes() - origin) / units, known)
        assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-6
        assert region.wide.sum() == np.linalg.matrix_rank(np.subtract(known, known[0]))
        proved = (Region.of(region).bounds.T - origin) / units
        assert proved == pytest.approx(np.array([np.min(known, 0), np.max(known, 0)]), abs=1e-6)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ([[1, 1], [-1, 0], [0, -1]], [-1e-3, 0, 0], "empty"),
        ([[1, -1], [-1, 0], [0, -1]], [1, 0, 0], "unbounded"),
        ([[1, 1], [-1, -1], [1, 0]], [1, 1, 1], "unbounded"),
    ],
)
def test_a_polytope_that_is_none_is_refused_in_any_units(a, b, message):
    for seed in range(12):
        with pytest.raises(uaro.BadInput, match=message):
            Polytope(*in_other_units(a, b, np.random.default_rng(seed))[:2])


def test_a_slanted_ellipsoid_keeps_a_side_in_a_tiny_unit():
    region = Ellipsoid([0, 0], np.array([[1e9], [1e-9]]) * [[1, 0.5], [0.3, 1]])
    ends = np.vstack([-np.eye(2), np.eye(2)])
    assert region.to_unit(region.extremes()) == pytest.approx(ends, abs=1e-12)


def test_a_set_far_from_the_origin_has_a_sharp_edge():
    assert Box([1e7], [1e7 + 1]).excess([1e7 + 1 + 1e-5]) == pytest.approx(1e-5, rel=1e-3)
