"""The sections on each step's decision: its bound, disturbance, input and solve time."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from hil.report import charts, verdict, words
from hil.report.markup import Html, printable, section
from onboard.flight_log import Flight
from onboard.monitoring.causes import IDENTIFIABLE
from onboard.monitoring.diagnosis import W_TOLERANCE
from uaro.arrays import Array
from uaro.naming import cost_is_depth, height_origin, input_label
from uaro.sets import ConvexSet

MOST_PANELS = 9


def bound_section(flight: Flight) -> Html:
    height = cost_is_depth(flight.plan.model)
    sign, unit = (-1, " m") if height else (1, "")
    cost, steps = verdict.result(flight, "cost"), np.arange(flight.steps)
    figure, (axes,) = charts.panels(1, 2.3)
    void = np.array([cause is not None for cause in flight.voids])
    axes.plot(steps, sign * flight.bounds, "o-", color=charts.FLOWN, label="bound at the step")
    if void.any():
        bounds = sign * flight.bounds[void]
        axes.plot(steps[void], bounds, "X", color=charts.LIMIT, markersize=8, label="void")
    axes.axhline(sign * flight.plan.bound, color=charts.GOOD, linestyle="--", label="the plan's")
    if np.isfinite(cost):
        axes.axhline(sign * cost, color="#1c2430", linewidth=1, label="reached")
    _by_step(
        axes,
        flight,
        f"guaranteed height{height_origin(flight.plan.model)} (m)"
        if height
        else "cost (lower is better)",
    )

    def amount(value: float) -> str:
        return words.promised_height(value) if height else words.number(value)

    what = "guaranteed height" if height else "bound"
    finding = f"The {what} went from {amount(flight.plan.bound)} in the plan"
    valid = flight.bounds[~void & np.isfinite(flight.bounds)]
    finding += f" to {amount(valid[-1])} in flight." if len(valid) else " to none in flight."
    weaker = np.diff(flight.bounds, prepend=flight.plan.bound) > verdict.TOLERANCE
    if weaker.any():
        finding += f" It first weakened at step {weaker.argmax()}."
    if cost < flight.plan.bound - verdict.TOLERANCE:
        spare = words.number(flight.plan.bound - cost, 3)
        ended = "fitted path" if flight.plan.model.uncertain else "flight"
        finding += f" The {ended} ended {spare}{unit} better than promised."
    picture = charts.inline(figure, "The bound at each step against the cost reached")
    return section("bound", "Bound", finding, picture)


def used_share(flight: Flight) -> Array:
    """For each step, the factor by which W, about its centre, just reaches the disturbance."""
    allowed, known = flight.plan.model.disturbances, np.isfinite(flight.disturbances).all(axis=1)
    offsets = flight.disturbances[known] - allowed.centre
    offsets = allowed.to_unit(allowed.centre + offsets) @ allowed.axes.T  # without flat sides
    low, high = np.full(len(offsets), -20.0), np.full(len(offsets), 20.0)
    for _ in range(30):
        middle = (low + high) / 2
        outside = allowed.excess(allowed.centre + offsets / np.exp(middle)[:, None]) > 0
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    shares = np.full(flight.steps, np.nan)
    shares[known] = np.exp(high)
    return shares


def disturbance_section(flight: Flight) -> Html:
    allowed, shares = flight.plan.model.disturbances, used_share(flight)
    outside = (shares > 1 + W_TOLERANCE) & (not flight.plan.model.uncertain)
    count, planar = min(allowed.dimension, MOST_PANELS), allowed.dimension == 2
    figure, panels = charts.panels(count + planar, 2.3)
    labels = words.disturbance_labels(flight.plan)
    for index, axes in enumerate(panels[:count]):
        _band(axes, allowed.lower[index], allowed.upper[index], "edge of W")
        _points(axes, np.arange(flight.steps), flight.disturbances[:, index], outside)
        _by_step(axes, flight, labels[index])
    if planar:
        _outline(panels[-1], allowed)
        _points(panels[-1], flight.disturbances[:, 0], flight.disturbances[:, 1], outside)
        panels[-1].set(title=labels[1], xlabel=labels[0])

    if np.isnan(shares).all():
        finding = "No step ended, so no disturbance could be inferred."
    else:
        finding = _inference(flight, int(outside.sum()))
        if not flight.plan.model.uncertain:  # There the fit, and not the air, chose their size.
            finding += (
                f" The largest went {np.nanmax(shares):.0%} of the way to its edge, at step "
                f"{np.nanargmax(shares)}."
            )
        if flight.plan.mission in IDENTIFIABLE:
            finding += " “uaro identify” fits the model and W to this flight."
    picture = charts.inline(figure, "The inferred disturbances against the set W")
    return section("disturbances", "Disturbances", finding, picture)


def _inference(flight: Flight, steps_outside: int) -> str:
    if flight.plan.model.uncertain and verdict.void_cause(flight):
        return (
            "The guarantee was void, so these disturbances do not explain the flight. They are "
            "only the nearest fit that was found."
        )
    if flight.plan.model.uncertain:
        return (
            "These disturbances in W are one explanation of the measurements. With other "
            "constants, bias or noise, others would do as well."
        )
    if steps_outside:
        return f"The disturbance left W in {words.counted(steps_outside, 'step')}."
    return "Every inferred disturbance lay in W."


def input_section(flight: Flight) -> Html:
    model = flight.plan.model
    lower, upper = model.inputs.lower, model.inputs.upper
    figure, panels = charts.panels(min(model.nu, MOST_PANELS), 2.1)
    time_s = np.arange(flight.steps + 1) * (model.step_s or 1.0)
    for index, axes in enumerate(panels):
        _band(axes, lower[index], upper[index], "limit")
        held = np.append(flight.inputs[:, index], flight.inputs[-1, index])
        axes.step(time_s, held, where="post", color=charts.FLOWN, linewidth=2, label="commanded")
        axes.set(title=printable(input_label(model, index)), xlabel="time (s)")
    room = np.minimum(flight.inputs - lower, upper - flight.inputs)
    counts = (room < 1e-3 * (upper - lower)).sum(axis=0)
    saturated = [
        f"{name} in {count} of {words.counted(flight.steps, 'step')}"
        for name, count in zip(model.input_names, counts.tolist(), strict=True)
        if count
    ]
    finding = f"At a limit: {', '.join(saturated)}." if saturated else "No input reached a limit."
    picture = charts.inline(figure, "The inputs against their limits")
    return section("inputs", "Inputs", finding, picture)


def timing_section(flight: Flight) -> Html:
    figure, (axes,) = charts.panels(1, 2.1)
    steps, solved = np.arange(flight.steps), np.array(flight.sources) == "solver"
    for chosen, colour, label in (
        (solved, charts.FLOWN, "solver"),
        (~solved, charts.WARNING, "fallback"),
    ):
        if chosen.any():
            axes.bar(steps[chosen], 1e3 * flight.solve_s[chosen], 0.5, color=colour, label=label)
    limited = np.isfinite(flight.deadline_s)
    if limited.any():
        deadline_ms = np.where(limited, 1e3 * flight.deadline_s, np.nan)
        edges = np.arange(flight.steps + 1) - 0.5
        axes.stairs(deadline_ms, edges, baseline=None, color=charts.LIMIT, label="deadline")
    _by_step(axes, flight, "solve time (ms)")

    finding = f"The slowest step took {words.milliseconds(np.fmax.reduce(flight.solve_s))}"
    if limited.any():
        late = int((flight.solve_s > flight.deadline_s).sum())
        finding += f"; {words.counted(late, 'step') if late else 'none'} ran to the deadline."
    else:
        finding += ", with no deadline."
    fallbacks = words.counted(int((~solved).sum()), "input") if not solved.all() else "No input"
    finding += f" {fallbacks} came from the fallback policy."
    if (delay_s := np.fmax.reduce(flight.delay_s)) > 5e-5:
        finding += f" Commands went out at most {words.milliseconds(delay_s)} after their sample."
    picture = charts.inline(figure, "The solve time of each step against its deadline")
    return section("timing", "Solve times", finding, picture)


def _by_step(axes: Axes, flight: Flight, title: str) -> None:
    axes.set(title=title, xlabel="step", xlim=(-0.5, flight.plan.model.horizon - 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.margins(y=0.12)


def _band(axes: Axes, lower: float, upper: float, label: str) -> None:
    axes.axhspan(lower, upper, color=charts.ALLOWED, zorder=0)
    for edge in (lower, upper):
        axes.axhline(edge, color=charts.LIMIT, linewidth=1, label=label)
    axes.margins(y=0.12)


def _points(axes: Axes, across: NDArray[np.number], up: Array, outside: NDArray[np.bool_]) -> None:
    axes.plot(across[~outside], up[~outside], "o", color=charts.FLOWN, label="inferred")
    if outside.any():
        marks = across[outside], up[outside]
        axes.plot(*marks, "X", color=charts.LIMIT, markersize=8, label="outside W")


def _outline(axes: Axes, allowed: ConvexSet) -> None:
    angles = np.linspace(0, 2 * np.pi, 181) + 0.01
    reach = np.where(allowed.upper > allowed.lower, allowed.upper - allowed.lower, 1.0)
    edge = allowed.support(np.column_stack([np.cos(angles), np.sin(angles)]) / reach)
    axes.fill(*edge.T, facecolor=charts.ALLOWED, edgecolor=charts.LIMIT, linewidth=1)
    axes.margins(0.12)
