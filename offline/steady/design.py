"""Steady gains K and L whose excursions cost least: Kelley's cutting planes on their price, from a
Kalman filter and an LQR."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from offline.clock import Clock
from offline.steady.excursions import Gains, LinearLoop
from offline.steady.prices import Cut, Prices
from uaro.arrays import Array

STRENGTHS = (0.1, 1.0, 10.0)  # of the first LQR: the input's sizes that it spends on a state's
CUTS, ITERATIONS = 10, 40
CLOSE = 0.01  # of the price: the cuts' corners are rounded so much, and a smaller gain is the last
TIDINESS = 1e-3  # the price of the mean excursion, so that a free one does not run wild
NEGLIGIBLE = 1e-3  # a gain from one usual excursion to another
RIDGE = 1e-8


@dataclass(frozen=True, eq=False)
class Design:
    gains: Gains  # in the problem's units
    price: float  # of its excursions, in the cost's size
    fits: bool  # as a cut does


def design(
    loop: LinearLoop, prices: Prices, movable: Array, measured: list[int] | None, clock: Clock
) -> Design:
    """With an observer of the `measured` states; for None, with feedback on the measurement.
    `movable` is 1 for each input that has a range."""
    nx = len(loop.starts)
    correction = np.eye(nx) if measured is None else kalman(loop, measured)
    tried = [Gains(_lqr(loop, strength * movable), correction) for strength in STRENGTHS]
    priced = [(cut, gains) for gains in tried if (cut := _cut(loop, prices, gains))]
    price, best = min(((c.price, g) for c, g in priced), default=(math.inf, tried[1]), key=_first)
    cuts, gains = [cut for cut, _ in priced], best
    heard = np.isin(np.arange(nx), measured or [])
    free = Gains(np.outer(movable, np.ones(nx)), np.outer(np.ones(nx), heard))
    for _ in range(CUTS if cuts else 0):
        clock.check()
        gains, hoped = _lowest_on(cuts, loop, best, free, max(abs(price), TIDINESS))
        if (cut := _cut(loop, prices, gains)) is None:
            break
        cuts.append(cut)
        gained = price - cut.price
        price, best = min((price, best), (cut.price, gains), key=_first)
        if max(price - hoped, gained) < CLOSE * abs(price):
            break
    states, inputs = loop.sizes[:nx], loop.sizes[nx:]
    in_units = best.feedback * inputs[:, None] / states, best.correction * states[:, None] / states
    return Design(Gains(*in_units), price, any(cut.fits for cut in cuts if cut.price == price))


def _first(pair: tuple[float, Gains]) -> float:
    return pair[0]


def _cut(loop: LinearLoop, prices: Prices, gains: Gains) -> Cut | None:
    excursions = loop.excursions(gains)[0]
    if not np.isfinite(excursions).all() or (cut := prices.cut(excursions)) is None:
        return None
    tidiness = TIDINESS / excursions.size
    price = cut.price + tidiness * excursions.sum()
    return replace(cut, price=price, slopes=cut.slopes + tidiness)


def _lowest_on(
    cuts: list[Cut], loop: LinearLoop, start: Gains, free: Gains, scale: float
) -> tuple[Gains, float]:
    """The gains whose highest cut is lowest, and that cut's value there."""
    nx, usual = len(loop.starts), loop.excursions(start)[0].max(axis=0) + NEGLIGIBLE
    # In these units a change of any gain matters about as much.
    units = np.r_[usual[nx:], usual[:nx]][:, None] / usual[:nx]
    first = np.vstack([start.feedback, start.correction])
    moves = units * np.vstack([free.feedback, free.correction])

    def gains_at(change: Array) -> Array:
        return np.asarray(first + moves * change.reshape(first.shape))

    def highest(change: Array) -> tuple[float, Array]:
        excursions, gradient = loop.excursions(Gains(*np.split(gains_at(change), [-nx])))
        values = np.array([cut.at(excursions) for cut in cuts]) / (CLOSE * scale)
        if not np.isfinite(values).all():
            return float(np.finfo(np.float32).max), np.zeros(first.size)
        shares = special.softmax(values)
        slopes = gradient(np.tensordot(shares, [cut.slopes for cut in cuts], 1))
        value = CLOSE * special.logsumexp(values)
        # An unstable loop's price is exponential in its gains, which would stall a line search.
        slope = moves * np.vstack([slopes.feedback, slopes.correction]) / np.hypot(1, value)
        return float(np.arcsinh(value)), slope.ravel() / scale

    options = {"maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "maxcor": ITERATIONS}
    change = optimize.minimize(
        highest, np.zeros(first.size), jac=True, method="L-BFGS-B", options=options
    ).x
    found = gains_at(change)
    gains = Gains(*np.split(np.where(np.abs(found) < NEGLIGIBLE * moves, 0.0, found), [-nx]))
    excursions = loop.excursions(gains)[0]
    return gains, max(cut.at(excursions) for cut in cuts)


def kalman(loop: LinearLoop, measured: list[int]) -> Array:
    """L C, with each half-width taken for a standard deviation."""
    nx = len(loop.starts)
    a, sensors = loop.steps[0, :, :nx], np.eye(nx)[measured]
    pushes = np.abs(loop.pushes).max(axis=(0, 1)) * np.sign(loop.pushes[0, -1] + RIDGE**2)
    errors = sensors @ loop.errors[0, 0]
    disturbed = pushes @ pushes.T + RIDGE * np.eye(nx)
    noise = errors @ errors.T + RIDGE**2 * np.eye(len(measured))
    doubt = loop.starts @ loop.starts.T + disturbed
    for _ in loop.pushes:
        gain = doubt @ sensors.T @ np.linalg.pinv(sensors @ doubt @ sensors.T + noise)
        doubt = a @ (doubt - gain @ sensors @ doubt) @ a.T + disturbed
    return np.asarray(gain @ sensors)


def _lqr(loop: LinearLoop, strengths: Array) -> Array:
    nx = len(loop.starts)
    a, b = loop.steps[0, :, :nx], loop.steps[0, :, nx:] * strengths
    value = np.eye(nx)
    for _ in loop.pushes:
        gain = -np.linalg.pinv(np.eye(len(strengths)) + b.T @ value @ b) @ b.T @ value @ a
        value = np.clip(np.eye(nx) + a.T @ value @ (a + b @ gain), -1 / RIDGE**2, 1 / RIDGE**2)
    return np.asarray(strengths[:, None] * gain)
