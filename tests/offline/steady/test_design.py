"""The linear model that gains are designed on, against answers worked out by hand."""

import numpy as np
import pytest

from offline.initial.starts import open_loop
from offline.steady.excursions import Gains, LinearLoop
from offline.steady.prices import Prices
from tests.uncertain_problems import about, drifting, station
from uaro.modelling.evaluation import Evaluator
from uaro.worst_case.sizes import Sizes


def at_rest(problem):
    model = problem.model
    evaluator = Evaluator(model.lifted)
    nominal = open_loop(evaluator, np.zeros((1, model.horizon, model.nu)))
    return evaluator, nominal, LinearLoop.about(evaluator, nominal, np.ones(model.nx + model.nu))


def test_an_excursion_is_the_sum_of_the_responses():
    """Under u = −y / 2, x⁺ = x / 2 + w − noise / 2 comes to (0.3 + 0.1) / (1 − 1 / 2)."""
    *_, loop = at_rest(drifting(horizon=40, noise=about([0], [0.2])))
    excursions, _ = loop.excursions(Gains(np.array([[-0.5]]), np.eye(1)))
    assert excursions[-1] == pytest.approx([0.8, (0.8 + 0.2) / 2], rel=0.02)
    assert excursions[1, 0] == pytest.approx(0.4, rel=0.01)


def test_the_gradient_in_the_gains_is_that_of_differences():
    *_, loop = at_rest(station(12))
    rng = np.random.default_rng(0)
    gains = np.vstack([[-2, -2, -0.5, -1], rng.uniform(0, 0.8, (4, 4))])
    change, weights = 1e-6 * rng.normal(size=gains.shape), rng.random((13, 5))

    def excursions(at):
        return loop.excursions(Gains(*np.split(at, [1])))

    slopes = excursions(gains)[1](weights)
    rise = (weights * (excursions(gains + change)[0] - excursions(gains - change)[0])).sum() / 2
    assert (np.vstack([slopes.feedback, slopes.correction]) * change).sum() == pytest.approx(
        rise, rel=0.01
    )


def test_an_excursion_costs_what_the_path_gives_up_for_it():
    """To end as high as x ≤ 1 allows costs the end's excursion twice."""
    problem = drifting(cost=lambda x, u, w: -x[-1], constraints=lambda x, u, w: x[-1] - 1)
    evaluator, nominal, _ = at_rest(problem)
    prices = Prices(evaluator, nominal, Sizes(np.ones(1), np.ones(1), np.ones(2)), 1.0)
    cut = prices.cut(np.tile([0.25, 0.0], (4, 1)))
    assert (cut.price, cut.fits) == (pytest.approx(-1 + 2 * 0.25), True)
    assert cut.slopes[:, 0] == pytest.approx([0, 0, 0, 2])


def test_limits_that_no_path_keeps_do_not_fit():
    problem = drifting(constraints=lambda x, u, w: [x[-1] - 0.1, -x[-1] - 0.1])
    evaluator, nominal, _ = at_rest(problem)
    prices = Prices(evaluator, nominal, Sizes(np.ones(1), np.ones(1), np.ones(3)), 1.0)
    assert not prices.cut(np.tile([0.25, 0.0], (4, 1))).fits
