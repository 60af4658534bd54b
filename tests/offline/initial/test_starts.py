"""Each kind of start has a problem here that needs it."""

import casadi as ca
import numpy as np
import pytest

import offline
from offline.tree.relaxation import Relaxation
from offline.tree.shape import Tree
from offline.tube.shape import Tube
from tests.offline.planning import first_start, relaxed
from tests.reference_problems import integrator
from uaro import Box
from uaro.models import PlanarQuadrotor


def test_held_inputs_lead_into_a_well_that_rest_is_not_in():
    problem = integrator(
        1, cost=lambda x, u, w: u[0] ** 2 * 0.01 - ca.exp(-(((u[0] + 0.6) / 0.1) ** 2)) / 2
    )
    assert offline.solve(problem).bound == pytest.approx(0.01 * 0.6**2 - 0.5, abs=1e-3)


def test_the_tree_begins_off_the_limits_that_the_nominal_path_rides(monkeypatch):
    """From the limits, IPOPT takes several times as long to make room for the branches."""
    solve, guesses = Relaxation.solve, []

    def watched(self, guess, *arguments, **options):
        guesses.extend([guess] * (len(self.ws) > 1))
        return solve(self, guess, *arguments, **options)

    monkeypatch.setattr(Relaxation, "solve", watched)
    nominal = relaxed(integrator(cost=lambda x, u, w: -x[-1]), Tree())[1].nominal
    assert nominal.us.min() > 0.999 and 0.5 < guesses[0].us.max() < 0.9


def test_shaken_starts_find_the_best_of_a_rugged_trees_optima():
    """The other starts reach 36.6 m."""
    problem = PlanarQuadrotor(scheme="explicit-midpoint").problem()
    assert -relaxed(problem, Tree())[1].optima.best.cost > 41


def test_the_basin_that_looks_best_is_not_the_only_one_tried():
    """The first input chooses a linear plant at a price of 0.3, or a quadratic one for free. A line
    cancels the first at once, and the second only once the tree has more branches."""

    def second_step(x, u, w):
        quadratic = (1 + x[0]) / 2
        return [x[0], quadratic * x[1] ** 2 + (1 - quadratic) * x[1] + u + w]

    problem = integrator(
        2,
        x0=[0, 0],
        inputs=Box([-3], [3]),
        dynamics=[lambda x, u, w: [u, w], second_step],
        cost=lambda x, u, w: x[2][1] ** 2 + 0.15 * (1 - x[2][0]) + 50 * (x[2][0] ** 2 - 1) ** 2,
    )
    assert first_start(problem, Tree()).optimum.cost == pytest.approx(1.3, abs=0.01)
    assert offline.solve(problem).bound == pytest.approx(1, abs=0.01)


def test_a_tube_also_starts_along_the_worst_path_of_the_tree():
    """A first push to either side is best gone along with, and the mean of the two is neither."""
    problem = integrator(
        12,
        disturbances=Box([-0.1], [0.1]),
        dynamics=[lambda x, u, w: x + 10 * w] + [lambda x, u, w: x + u + w] * 11,
        cost=lambda x, u, w: ca.sumsqr(ca.vertcat(*u)) + 0.1 * x[-1] ** 2,
    )
    start = first_start(problem, Tube())
    paths = [
        start.reduction.reduced.loop.paths(point.flown, point.found.scenarios[:1])
        for point in start.points
    ]
    efforts = sorted(np.abs(path.us).sum() for path in paths)
    assert efforts[0] < 1e-3 and efforts[-1] > 0.1
