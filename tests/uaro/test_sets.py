import numpy as np
import pytest

import uaro
from uaro import Box, Ellipsoid, Polytope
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
