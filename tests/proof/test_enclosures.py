"""No enclosure misses a value, and these tests notice when one does."""

import dataclasses
import functools

import casadi as ca
import numpy as np
import pytest
from mpmath import mp

from tests.proof import oracle
from tests.proof.closed_loops import corners, fly, held_inputs, random_loop, scattered
from tests.proof.probing import EMPTY, FAULT, Builds, Probe
from tests.reference_problems import integrator
from uaro import Box, Ellipsoid
from uaro.modelling.expression import BINARY, UNARY, Expression, apply
from uaro.modelling.model import Constraint

OPERATIONS = UNARY + BINARY
ARGUMENTS = (("input", 2, 0), ("input", 2, 1), ("input", 2, 2))
CONSTANTS = (0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, 0.1, 1 / 3, -1.7, 2.5, 4.5, 1e-3, 30.0)
FLOATS = 1e-10  # what a flight in doubles may differ by


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    return Builds(tmp_path_factory.mktemp("probe"))


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workprec(400):
        yield


@functools.cache
def one_step():
    return integrator(1, disturbances=Box([-1] * 3, [1] * 3), dynamics=lambda x, u, w: x).model


def probe_of(library, expression):
    rows = (Constraint("g", 1),) * (len(expression.results) - 1)
    model = dataclasses.replace(one_step(), outputs=expression, constraints=rows)
    return Probe(library, model, held_inputs(model))


def random_expression(rng):
    operations = [*ARGUMENTS, *(("constant", repr(float(c))) for c in rng.choice(CONSTANTS, 3))]
    first = len(operations)
    for _ in range(14):
        common = ("add", "sub", "mul", "mul", "sq", "if_else")
        name = str(rng.choice(OPERATIONS if rng.random() < 0.55 else common))
        a, b, c = rng.integers(len(operations), size=3).tolist()
        if name == "if_else":
            at = len(operations)
            operations += [("lt", a, b), ("not", at), ("if_else_zero", at, c)]
            operations += [("if_else_zero", at + 1, a), ("add", at + 2, at + 3)]
        else:
            operations.append((name, a) if name in UNARY else (name, a, b))
    return Expression(tuple(operations), tuple(range(first, len(operations))))


def random_box(rng):
    """From points to wide sides, some of which end on a round number."""
    middles = rng.normal(0, rng.choice([0.5, 2.0, 8.0]), 3)
    radii = rng.choice([0, 1e-13, 1e-8, 1e-4, 0.02, 0.1, 0.3, 1.0], 3 if rng.random() < 0.5 else 1)
    lower = np.where(rng.random(3) < 0.2, np.round(middles), middles - radii)
    return np.column_stack([lower, lower + 2 * radii])


def misses(probe, expression, box, rng):
    """Yields, for each result that has an enclosure, whether a value lies outside it."""
    shares = np.vstack([[[0, 0, 0], [1, 1, 1]], rng.integers(2, size=(2, 3)), rng.random((3, 3))])
    points = np.clip(box[:, 0] + shares * (box[:, 1] - box[:, 0]), box[:, 0], box[:, 1]).tolist()
    values = [oracle.evaluate(expression, [None, None, point]) for point in points]
    for row in range(len(expression.results)):
        enclosure = probe.enclose(row, [[0, 0], *box])
        if enclosure != FAULT:
            bounds = (enclosure.at([0, *point]) for point in points)
            yield not all(
                value[row] is not None and low - _doubt(low) <= value[row] <= high + _doubt(high)
                for value, (low, high) in zip(values, bounds, strict=True)
            )


def _doubt(value):
    """mpmath's own rounding."""
    return mp.ldexp(1 + abs(value), -300)


def misses_of_expressions(library, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        expression = random_expression(rng)
        probe = probe_of(library, expression)
        for _ in range(3):
            yield from misses(probe, expression, random_box(rng), rng)


def misses_of_operation(library, name):
    operands = (0,) if name in UNARY else (0, 1)
    operations = [*ARGUMENTS, (name, *operands)]
    for exponent in ("2.5", "-0.5", "0.3", "3.0", "-2.0", "4.5") if "pow" in name else ():
        operations += [("constant", exponent), (name, 0, len(operations))]
    expression = Expression(tuple(operations), tuple(range(3, len(operations), 2)))
    probe, rng = probe_of(library, expression), np.random.default_rng(0)
    for _ in range(60):
        yield from misses(probe, expression, random_box(rng), rng)


def coordinates_of(model, paths):
    def own(region, points):
        return region.to_unit(points) if isinstance(region, Ellipsoid) else points

    parts = [own(model.start, paths.xs[:, 0])]
    for k in range(model.horizon):
        parts.append(own(model.disturbances, paths.ws[:, k]))
        if model.transition(k).states is not None:
            parts.append(paths.xs[:, k + 1])
    return np.hstack(parts)


def misses_of_closed_loops(library, seeds):
    """Over the box round a cluster of flights."""
    for seed in seeds:
        (model, policy), rng = random_loop(seed), np.random.default_rng(seed)
        probe = Probe(library, model, policy, curved=3 if seed % 7 == 6 else None)
        for spread in (1.0, 0.3, 0.03):
            starts = scattered(model.start, rng, 12)
            ws = scattered(model.disturbances, rng, 36).reshape(12, 3, 2)
            starts, ws = (part[0] + spread * (part - part[0]) for part in (starts, ws))
            paths, outputs = fly(model, policy, starts, ws, rng)
            near = np.abs(paths.xs - paths.xs[0]).max(axis=(1, 2)) < 8 * spread
            points, outputs = coordinates_of(model, paths)[near], outputs[near]
            box = np.column_stack([points.min(axis=0), points.max(axis=0)])
            box += 1e-13 * np.outer(box[:, 0] < box[:, 1], [-1, 1])
            for row in range(outputs.shape[1]):
                enclosure = probe.enclose(row, box)
                if enclosure == EMPTY:
                    yield len(points) > 1  # a lone flight may be outside its set by rounding
                    continue
                bounds = np.array([enclosure.at(point) for point in points.tolist()], float)
                inside = (bounds[:, 0] - FLOATS <= outputs[:, row]) & (
                    outputs[:, row] <= bounds[:, 1] + FLOATS
                )
                yield not inside.all()


def misses_of_quadratics(library, seeds):
    """With no square, the extremes are at corners. Above 12 dimensions the bound is Shor's."""
    for seed in seeds:
        rng, size = np.random.default_rng(seed), (4, 9, 14)[seed % 3]
        cross, slopes = np.triu(rng.normal(size=(size, size)), 1), rng.normal(0, 2, size)

        def cost(x, u, w, cross=cross, slopes=slopes):
            t = ca.vertcat(*w)
            return ca.bilin(ca.DM(cross), t, t) + ca.dot(ca.DM(slopes), t)

        model = integrator(size, cost=cost).model
        box = [[0, 0], *[[-1, 1]] * size]
        enclosure = Probe(library, model, held_inputs(model)).enclose(0, box)
        t = corners(size)
        values = ((t @ cross) * t).sum(axis=1) + t @ slopes
        assert enclosure.upper - enclosure.lower < 1.25 * np.ptp(values)
        yield not enclosure.lower <= values.min() <= values.max() <= enclosure.upper


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_oracle_means_what_casadi_does(name):
    symbols = ca.SX.sym("s", 1 if name in UNARY else 2)
    function = ca.Function("f", [symbols], [apply(name, *symbols.elements())])
    pairs = [(0.3, 0.7), (-0.6, 2.0), (2.5, -1.0), (3.5, 1.0), (0.0, 1.5), (2.0, 2.0), (-2.0, 0.0)]
    for pair in pairs:
        operands = pair[: symbols.numel()]
        exact, rounded = oracle.operate(name, *map(mp.mpf, operands)), float(function(operands))
        assert np.isfinite(rounded) == (exact is not None)
        accuracy = 1e-7 if name == "erfinv" else 1e-13  # CasADi's own is a rational fit
        assert exact is None or rounded == pytest.approx(float(exact), rel=accuracy)


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_is_enclosed(builds, name):
    missed = list(misses_of_operation(builds.sound, name))
    assert len(missed) >= 5 and not any(missed)


def test_random_expressions_are_enclosed(builds):
    missed = list(misses_of_expressions(builds.sound, range(120)))
    assert len(missed) > 4000 and not any(missed)


def test_random_closed_loops_are_enclosed(builds):
    missed = list(misses_of_closed_loops(builds.sound, range(60)))
    assert len(missed) == 900 and not any(missed)


def test_the_maximum_of_a_quadratic_is_bounded(builds):
    assert not any(misses_of_quadratics(builds.sound, range(12)))


NARROWED = {
    "Lagrange's remainder": ("nonlinear.c", "(0.2501 / 6)", "(0.22 / 6)", misses_of_expressions),
    "the library's error": (
        "elementary.c",
        "(interval){below(value - error), above(value + error)}",
        "exactly(value + 0 * error)",
        misses_of_expressions,
    ),
    "all rounding": ("interval.h", "0x1p-52", "0.0", misses_of_expressions),
    "a product's remainder": ("form.c", "* y.whole;", "* y.whole / 2;", misses_of_expressions),
    "a clip's chord": ("nonlinear.c", "i < 4; i++", "i < 3; i++", misses_of_closed_loops),
    "a spline's misfit": ("spline.c", "misfit.lo) / 2", "misfit.lo) / 8", misses_of_closed_loops),
    "a blend's symbols": ("blend.c", "total += fabs(along)", "total += 0", misses_of_closed_loops),
    "a set's multiplier": (
        "region.c",
        "constant += multiplier.hi",
        "constant += multiplier.hi * 0.9",
        misses_of_closed_loops,
    ),
    "forgotten symbols": (
        "form.c",
        "a->error + absolute_sum(",
        "a->error + 0 * absolute_sum(",
        misses_of_closed_loops,
    ),
    "Shor's bound": (
        "shor.c",
        "bound += multiplier",
        "bound += 0.8 * multiplier",
        misses_of_quadratics,
    ),
}


@pytest.mark.parametrize("part", NARROWED)
def test_an_enclosure_that_is_narrowed_on_purpose_is_caught(builds, part):
    *change, check = NARROWED[part]
    assert any(check(builds.spoiled(*change), range(60)))
