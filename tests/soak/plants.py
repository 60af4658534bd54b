"""A case as a plant in numpy, in its own plain units. It shares no code with what it flies."""

from dataclasses import dataclass

import numpy as np

from tests.soak.cases import STEP_S, TABLE

FINE_POINTS = 25  # of a step, at which a path constraint is judged


@dataclass(frozen=True)
class Weather:
    """All that is unknown in one flight."""

    start: np.ndarray
    gain: float
    disturbances: np.ndarray
    errors: np.ndarray  # of each measurement: the bias and the noise


@dataclass(frozen=True)
class Flight:
    measured: np.ndarray  # in the problem's units, as are the rest
    inputs: np.ndarray
    cost: float
    violation: float
    reach: float  # of the limited state, in the case's units


def draw_weather(case, rng, share=None):
    """Within `share` of every set, or else on their edges."""

    def point(region, size):
        if region is None:
            return np.zeros(size)
        return region.on_edge(rng) if share is None else region.within(rng, share)

    (nx, _, nw), ny = case.sizes, len(case.measured)
    gusts, lasting = [point(case.disturbances, nw)], rng.choice([0.0, 0.5, 0.9])
    while len(gusts) < case.horizon:
        gusts.append(gusts[-1] if rng.random() < lasting else point(case.disturbances, nw))
    noise = np.array([point(case.noise, ny) for _ in range(case.horizon + 1)])
    gain = 1 + point(case.constants, 1)[0]
    return Weather(point(case.start, nx), gain, np.array(gusts), point(case.bias, ny) + noise)


def fly(case, units, weather, decide):
    """`decide` turns a measured state into an input."""
    zs, us, measured, reach = [weather.start], [], [], 0.0
    for k, error in enumerate(weather.errors):
        unit, origin = units.states[case.measured], units.origins[case.measured]
        measured.append(origin * unit + unit * (zs[k][case.measured] + error))
        if k == case.horizon:
            break
        us.append(decide(measured[k]) / units.inputs)

        def change(z, w=weather.disturbances[k]):
            linear = case.a @ z + weather.gain * (case.b @ us[-1]) + case.e @ w
            return linear + case.strength * _term(case, z, us[-1], w)

        zs.append(_step(case, change, zs[k]))
        reach = max(reach, abs(zs[-1][0]), _between(change, zs[k]) if case.between_samples else 0)
    violation = -np.inf if case.limit is None else units.constraints * (reach - case.limit)
    cost = units.cost * (0.05 * np.square(us).sum() + _reward(case, zs[1:] - case.target))
    return Flight(np.array(measured), us * units.inputs, cost, violation, reach)


def _step(case, change, z):
    if case.form == "map":
        return change(z)
    if case.form == "implicit":
        return _fixed_point(lambda y, pushed=change(z): pushed - 0.2 * np.tanh(y), z)  # noqa: B008
    h = STEP_S / case.substeps
    for _ in range(case.substeps):
        if case.form == "rk4":
            z = _rk4(change, z, h)
        elif case.form == "explicit-midpoint":
            z = z + h * change(z + h / 2 * change(z))
        else:
            z = 2 * _fixed_point(lambda middle, z=z: z + h / 2 * change(middle), z) - z
    return z


def _fixed_point(function, z):
    for _ in range(500):
        z, before = function(z), z
        if np.abs(z - before).max() < 1e-14:
            break
    return z


def _rk4(change, z, h):
    first = change(z)
    second = change(z + h / 2 * first)
    third = change(z + h / 2 * second)
    return z + h * (first + 2 * second + 2 * third + change(z + h * third)) / 6


def _between(change, z):
    reach = abs(z[0])
    for _ in range(FINE_POINTS):
        z = _rk4(change, z, STEP_S / FINE_POINTS)
        reach = max(reach, abs(z[0]))
    return reach


def _term(case, z, u, w):
    at, gust = case.threshold, w[0] - case.threshold / 5
    match case.term:
        case "none":
            return 0.0
        case "wave":
            return np.sin(2 * z[0])
        case "ripple":
            return 0.3 * np.cos(12 * z[0] + 5 * z[-1])
        case "product":
            return np.tanh(z[-1]) * u[0]
        case "soft input":
            return np.tanh(3 * u[0])
        case "bump":
            return np.exp(-gust * gust / 0.0009)
        case "square gust":
            return 10 * w[0] * w[0]
        case "absolute":
            return abs(z[0] - at)
        case "floor":
            return max(z[-1], at)
        case "table":
            return np.interp(u[0], *TABLE)
        case "dead zone":
            return np.sign(u[0]) * max(abs(u[0]) - 0.3, 0)
        case "saturated gust":
            return 4 * gust * (gust < 0)
        case "state jump":
            return 0.5 * (z[0] > at)
        case "input jump":
            return 0.5 * (u[0] > at)
        case "gust jump":
            return 0.3 * np.sign(gust)


def _reward(case, errors):
    match case.cost:
        case "quadratic":
            return np.square(errors).sum()
        case "linear":
            return errors[-1] @ case.target
        case "absolute":
            return np.abs(errors[:, 0]).sum()
        case "largest":
            return np.abs(errors[-1]).max()
