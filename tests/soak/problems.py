"""A case as a user would state it."""

import casadi as ca
import numpy as np

import uaro
from tests.soak.cases import STEP_S, TABLE

ROOTS_WITHIN = 100.0


def problem(case, units):
    origin = units.origins * units.states

    def own(x):
        return (x - origin) / units.states

    def change(x, u, w, p=None):
        z, u, w = own(x), u / units.inputs, w / units.disturbances
        gain = 1 if p is None else 1 + p[0] / units.constants
        return case.a @ z + gain * (case.b @ u) + case.e @ w + case.strength * _term(case, z, u, w)

    if case.form == "map":

        def dynamics(*arguments):
            return origin + units.states * change(*arguments)

    elif case.form == "implicit":
        dynamics = uaro.Implicit(
            lambda x, y, *rest: own(y) + 0.2 * ca.tanh(own(y)) - change(x, *rest),
            uaro.Box(origin - ROOTS_WITHIN * units.states, origin + ROOTS_WITHIN * units.states),
        )
    else:
        dynamics = uaro.discretise(
            lambda *arguments: units.states * change(*arguments), STEP_S, case.form, case.substeps
        )

    def cost(x, u, w):
        effort = 0.05 * sum(ca.sumsqr(uk / units.inputs) for uk in u)
        return units.cost * (effort + _reward(case, [own(xk) - case.target for xk in x[1:]]))

    def limits(x):
        return [units.constraints * (side * own(x)[0] - case.limit) for side in (1, -1)]

    optional = {}
    if case.limit is not None and case.between_samples:
        optional["path_constraints"] = lambda x, u: limits(x)
    elif case.limit is not None:
        optional["constraints"] = lambda x, u, w: [limits(xk) for xk in x[1:]]
    return uaro.Problem(
        x0=_set(case.start, units.states, origin),
        horizon=case.horizon,
        inputs=uaro.Box(-units.inputs, units.inputs),
        disturbances=_set(case.disturbances, units.disturbances),
        dynamics=dynamics,
        cost=cost,
        constants=_set(case.constants, np.array([units.constants])),
        bias=_set(case.bias, units.states[case.measured]),
        noise=_set(case.noise, units.states[case.measured]),
        measured=case.sensors,
        **optional,
    )


def _term(case, z, u, w):
    at, gust = case.threshold, w[0] - case.threshold / 5
    return {
        "none": lambda: 0,
        "wave": lambda: ca.sin(2 * z[0]),
        "ripple": lambda: 0.3 * ca.cos(12 * z[0] + 5 * z[-1]),
        "product": lambda: ca.tanh(z[-1]) * u[0],
        "soft input": lambda: ca.tanh(3 * u[0]),
        "bump": lambda: ca.exp(-((gust / 0.03) ** 2)),
        "square gust": lambda: 10 * w[0] ** 2,
        "absolute": lambda: ca.fabs(z[0] - at),
        "floor": lambda: ca.fmax(z[-1], at),
        "table": lambda: uaro.table(u[0], *TABLE),
        "dead zone": lambda: u[0] - ca.fmin(ca.fmax(u[0], -0.3), 0.3),
        "saturated gust": lambda: 4 * ca.fmin(gust, 0),
        "state jump": lambda: ca.if_else(z[0] > at, 0.5, 0),
        "input jump": lambda: ca.if_else(u[0] > at, 0.5, 0),
        "gust jump": lambda: 0.3 * ca.sign(gust),
    }[case.term]()


def _reward(case, errors):
    return {
        "quadratic": lambda: sum(ca.sumsqr(error) for error in errors),
        "linear": lambda: ca.dot(case.target, errors[-1]),
        "absolute": lambda: sum(ca.fabs(error[0]) for error in errors),
        "largest": lambda: ca.mmax(ca.fabs(errors[-1])),
    }[case.cost]()


def _set(region, unit, origin=0.0):
    if region is None:
        return None
    centre = origin + unit * region.centre
    if region.kind == "ellipsoid":
        return uaro.Ellipsoid(centre, unit[:, None] * region.shape)
    if region.kind == "box":
        reach = unit * region.shape.max(axis=0)
        return uaro.Box(centre - reach, centre + reach)
    a, b = region.faces()
    return uaro.Polytope(a / unit, b + a / unit @ centre)
