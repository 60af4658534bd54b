"""Steady gains for one axis of a route, from stiff to soft.

Stiff gains hold a narrow corridor, and soft ones leave more of the tilt for speed. Each design has
the least excursion of the input for its excursion of the position, over the corners of the
constants.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from offline.route.bfgs import minimise
from offline.route.enclosure import NARROW, starts_of
from offline.steady.design import kalman
from offline.steady.excursions import Gains, LinearLoop
from uaro.arrays import Array
from uaro.route.axis import OMEGA, STATES, Axis, F, P, U, V, W
from uaro.route.tube import Loop

THRIFT = 2.0  # The stiffest design gives up 1 % of the input for each 2 % of the corridor.
RUNGS, RUNG = 6, 1.28  # each design's excursion, over the last one's
CORRIDOR_SHARES = (0.8, 0.87, 0.94)  # More designs aim at these shares of a given corridor.
# The price of an excursion is log(1 + (it / the rung's)^POWER / EASE).
POWER, EASE = 8, 40.0
WINDOW_S = 16.0
FIRST_CALLS, CALLS = 200, 60  # of the excursions: for the stiffest design, and each later one
LOOSENING = 0.3  # Added to the inverse Hessian between designs, as the kinks move.
FIRST_FEEDBACK = (-1.0, -1.5, -0.2, -1.2)  # a loop of 1 rad/s that cancels the wind
# Gains are designed for at least this much of each, or those on a perfect sensor would have no end.
LEAST_GUST, LEAST_NOISE_M, LEAST_NOISE_M_S = 0.05, 0.002, 0.01
# Of the stiffest design's excursion, which is taken over a second for a speed or a thrust.
MOVE_SHARE, START_SHARE = 0.025, 0.4
START_WEIGHT = 0.7  # in a design. The start is a hover, which leaves more room than a cruise.
MOST_MOVE_M = 0.006  # It is paid for in tilt, which is scarce.
MOST_START_M = 0.1  # beyond the sensor's error. A hover soon comes that near.

_Price = Callable[[float, float], tuple[float, float, float]]


def designs(
    axis: Axis,
    typical: tuple[Array, Array],
    corridor_m: float,
    told_wind: float,
    check: Callable[[], None],
) -> list[Loop]:
    """`typical` are the states and inputs of a path in one direction. `check` may raise."""
    loop = _linear(axis, *typical)
    numbers = np.r_[FIRST_FEEDBACK, kalman(loop, [P, V])[:, :2].ravel()]
    unit = np.eye(len(numbers))
    numbers, inverse = minimise(_priced(loop, _thrifty), numbers, unit, FIRST_CALLS)
    stiffest_m = _excursion_m(numbers, loop)
    loop = _started(loop, _loop(axis, numbers, stiffest_m, told_wind))
    aims_m = stiffest_m * RUNG ** np.arange(1, RUNGS)
    fitted_m = (corridor_m - axis.error_m - axis.noise_m) * np.array(CORRIDOR_SHARES)
    fitted_m = fitted_m[fitted_m < aims_m[-1]]
    loops = [_loop(axis, numbers, stiffest_m, told_wind)]
    for aim_m in np.sort(np.r_[aims_m, fitted_m[fitted_m > stiffest_m / RUNG**2]]):
        check()
        priced = _priced(loop, _near(aim_m))
        numbers, inverse = minimise(priced, numbers, inverse + LOOSENING * unit, CALLS)
        loops.append(_loop(axis, numbers, stiffest_m, told_wind))
    return loops


def _thrifty(position_m: float, push: float) -> tuple[float, float, float]:
    """A price, and its slope in each."""
    return math.log(position_m) / THRIFT + math.log(push), 1 / (THRIFT * position_m), 1 / push


def _near(aim_m: float) -> _Price:
    def price(position_m: float, push: float) -> tuple[float, float, float]:
        over = min(position_m / aim_m, 1e9) ** POWER
        slope = POWER * over / (EASE + over) / position_m
        return math.log1p(over / EASE) + math.log(push), slope, 1 / push

    return price


def _priced(loop: LinearLoop, price: _Price) -> Callable[[Array], tuple[float, Array]]:
    def priced(numbers: Array) -> tuple[float, Array]:
        excursions, gradient = loop.excursions(_gains(numbers))
        if not np.isfinite(excursions).all():
            return math.inf, np.zeros(len(numbers))
        weights, steps = np.zeros_like(excursions), excursions.argmax(axis=0)
        worst = (steps[P], P), (steps[U], U)
        value, weights[worst[0]], weights[worst[1]] = price(*(excursions[at] for at in worst))
        slopes = gradient(weights)
        return value, np.r_[slopes.feedback[0], slopes.correction[:, :2].ravel()]

    return priced


def _excursion_m(numbers: Array, loop: LinearLoop) -> float:
    return float(loop.excursions(_gains(numbers))[0][:, P].max())


def _gains(numbers: Array) -> Gains:
    correction = np.pad(numbers[STATES:].reshape(STATES, 2), ((0, 0), (0, STATES - 2)))
    return Gains(numbers[None, :STATES], correction)


def _linear(axis: Axis, states: Array, inputs: Array) -> LinearLoop:
    """Its first column is the drift along the typical path, which is flown at the window's end."""
    window = math.ceil(WINDOW_S / axis.step_s)
    scales = 2 if axis.scale[1] > NARROW * axis.scale[0] else 1
    corners = axis.step(*axis.grid(2, 2, scales)).reshape(-1, *axis.nominal.shape)
    steps = np.concatenate([axis.nominal[None], corners])
    pushes = np.zeros((window, len(steps), STATES, 5))
    path = np.c_[states[:-1, [V, F]], inputs][-window:]
    pushes[-len(path) :, ..., 0] = np.inner(path, (steps - axis.nominal)[..., [V, F, U]])
    pushes[0, ..., 1:3] = steps[..., [W, OMEGA]] * [max(axis.gust, LEAST_GUST), axis.slow_wind]
    errors = np.zeros((window + 1, 1, *pushes.shape[2:]))
    noise = max(axis.noise_m, LEAST_NOISE_M), max(axis.noise_m_s, LEAST_NOISE_M_S)
    errors[0, 0, [P, V], [3, 4]] = noise
    starts = np.zeros(pushes.shape[2:])
    return LinearLoop(np.ones(U + 1), steps[..., : U + 1], starts, pushes, errors, 4)


def _started(linear: LinearLoop, loop: Loop) -> LinearLoop:
    """With columns for the doubt about the start."""
    starts = START_WEIGHT * starts_of(loop)
    true, believed = np.split(np.c_[starts, np.zeros((len(starts), linear.starts.shape[1]))], 2)
    wider = ((0, 0), (0, 0), (0, 0), (starts.shape[1], 0))
    pushes, errors = np.pad(linear.pushes, wider), np.pad(linear.errors, wider)
    return dataclasses.replace(linear, starts=true, believed=believed, pushes=pushes, errors=errors)


def _loop(axis: Axis, numbers: Array, excursion_m: float, told_wind: float) -> Loop:
    move = min(MOVE_SHARE * excursion_m, MOST_MOVE_M)
    start = min(START_SHARE * excursion_m, MOST_START_M)
    gust = max(axis.gust, LEAST_GUST)
    return Loop(
        axis,
        tuple(numbers[:STATES].tolist()),
        tuple(map(tuple, numbers[STATES:].reshape(STATES, 2).tolist())),
        move=(move, 2 * move, 3 * move, 4 * move),
        start=(axis.error_m + start, axis.noise_m_s + start, gust, gust / 2),
        told_wind=told_wind,
    )
