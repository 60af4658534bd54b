"""The section on the path: what was flown, over the plan's worst cases and between its limits."""

import numpy as np
from matplotlib.axes import Axes

from hil.judge import Judgement
from hil.report import charts, verdict, words
from hil.report.markup import Html, section
from offline import maps
from offline.gate import Gate
from onboard.flight_log import Flight
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.naming import cost_is_depth, state_label

MOST_STATES = 12
VIEW_HEIGHT_IN = 3.3


def path_section(flight: Flight, true: Judgement | None = None) -> Html:
    views = maps.views(flight.plan)
    if len(views) > 1 or "From above" in views:
        pictures = [
            _views_picture(flight, true, views),
            _states_picture(flight, true, None),
        ]
    else:
        pictures = [_states_picture(flight, true, next(iter(views.values()), None))]
    return section("path", "Path", _finding(flight, true), *pictures)


def _views_picture(
    flight: Flight, true: Judgement | None, views: dict[str, tuple[int, int]]
) -> Html:
    figure, panels = charts.panels(len(views), VIEW_HEIGHT_IN)
    for axes, (title, (across, up)) in zip(panels, views.items(), strict=True):
        _view(axes, flight, true, across, up)
        axes.set_title(title)
    return charts.inline(figure, f"The flown path: {', '.join(views).lower()}")


def _states_picture(flight: Flight, true: Judgement | None, view: tuple[int, int] | None) -> Html:
    """Each state over time, with one view beside them."""
    count = min(max(flight.plan.model.measured) + 1, MOST_STATES)
    columns = min(count, 2 if view else 3)
    rows, first = -(-count // columns), int(view is not None)
    figure = charts.new_figure(max(3.6, 0.6 + 1.45 * rows))
    grid = figure.add_gridspec(rows, first + columns, width_ratios=[1.25] * first + [1] * columns)
    if view is not None:
        _view(figure.add_subplot(grid[:, 0]), flight, true, *view)
    for index in range(count):
        axes = figure.add_subplot(grid[index // columns, first + index % columns])
        _state(axes, flight, true, index)
        if index + columns >= count:
            axes.set_xlabel("time (s)")
    return charts.inline(figure, "The flown path over the plan's worst cases, between its limits")


def axis(model: Model, name: str) -> int | None:
    return model.vehicle.state_index(name) if model.vehicle else None


def is_curved(model: Model, name: str) -> bool:
    """Whether `name` has a path constraint that is no plain limit on one state."""
    rows = model.constraints[-len(model.path.results) :] if model.path else ()
    return any(row.limit is None and name == (row.group or row.name) for row in rows)


def wall_clearance(flight: Flight) -> float:
    """The least distance from a wall that stands upright: negative outside, NaN without one."""
    model, states = flight.plan.model, verdict.manoeuvre(flight)[1]
    level = [index for name in ("forward", "right") if (index := axis(model, name)) is not None]
    if model.vehicle is None or not level or not len(states):
        return np.nan
    lower, upper = (limits[level] for limits in verdict.walls(flight.plan))
    room = np.minimum(states[:, level] - lower, upper - states[:, level])
    room_m = room / [abs(model.vehicle.states[index].scale) for index in level]
    clearance = float(np.fmin.reduce(room_m, axis=None))
    return clearance if np.isfinite(clearance) else np.nan


def _past_limits(flight: Flight) -> Array:
    """How far each state at each sample lies past its limit."""
    lower, upper = (limits[: len(flight.states)] for limits in flight.plan.model.state_limits())
    return np.nan_to_num(np.maximum(lower - flight.states, flight.states - upper), nan=-np.inf)


def _finding(flight: Flight, true: Judgement | None) -> str:
    model, past = flight.plan.model, _past_limits(flight)
    if np.isnan(flight.states).all():
        sentences = ["No state was recorded at a sample."]
    elif past.max() > verdict.TOLERANCE:
        k, index = (int(at) for at in np.unravel_index(past.argmax(), past.shape))
        name = verdict.measured_name(model, index)
        amount = f"{words.number(past.max(), 2)}{words.state_unit(model, index)}"
        sentences = [f"At sample {k}, {name} was {amount} past its limit."]
    else:
        sentences = [f"At the samples, every {'measured ' * model.uncertain}state kept its limits."]
    further = [
        verdict.excursion_clause(flight, item)
        for item in verdict.excursions(flight)
        if item.amount > past[:, item.state].max() + verdict.TOLERANCE
    ]
    if further:
        sentences.append(f"Between samples, {' and '.join(further)}.")
        if model.path is None and not flight.plan.parameters.get("between_samples"):
            sentences.append("The guarantee covers the samples only.")
        if flight.plan.parameters.get("between_samples") is False:
            sentences.append("Plan with between_samples=true to hold the corridor throughout.")
    elif broken := _broken_path_constraint(flight):
        sentences = [*sentences * bool(past.max() > verdict.TOLERANCE), broken]
    elif len(flight.path):
        sentences.append("There was no excursion between samples.")
    if true and len(true.states):
        sentences.append("That is by the estimate. The pictures show the true path too.")
    elif model.bias is not None or model.noise is not None:
        sentences.append("The pictures show what was measured; the guarantee is about the truth.")
    return " ".join(sentences)


def _broken_path_constraint(flight: Flight) -> str | None:
    """Of those that are no plain limit on one state, such as a gate."""
    model, (time_s, states) = flight.plan.model, verdict.manoeuvre(flight)
    if model.path is None or model.step_s is None or not len(states):
        return None
    import casadi as ca  # It takes a while to load, and is seldom needed.

    x, u = ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu)
    inputs = flight.inputs.take((time_s / model.step_s + 1e-6).astype(int), axis=0, mode="clip")
    values = ca.Function("path", [x, u], [model.path(x, u)])(states.T, inputs.T).full()
    rows = model.constraints[-len(values) :]
    values[np.isnan(values) | np.array([[row.limit is not None] for row in rows])] = -np.inf
    if values.max() <= verdict.TOLERANCE:
        return None
    worst, at = np.unravel_index(values.argmax(), values.shape)
    return (
        f"The measured path broke the constraint {rows[worst].group or rows[worst].name} by "
        f"{words.number(values.max(), 2)} at {time_s[at]:.2f} s."
    )


def _view(axes: Axes, flight: Flight, true: Judgement | None, across: int, up: int) -> None:
    """The path in the plane of two states."""
    model, states, shown = flight.plan.model, verdict.manoeuvre(flight)[1], [across, up]
    maps.draw_band(axes, flight.plan, across, up)
    _flown(axes, flight, shown, states[:, shown], flight.states[:, shown])
    if true:
        _true(axes, *true.states[:, shown].T)
    lower, upper = verdict.walls(flight.plan)
    for index, draw in ((across, axes.axvline), (up, axes.axhline)):
        for side in filter(np.isfinite, (lower[index], upper[index])):
            draw(side, color=charts.LIMIT, label="limit")
    if gate := Gate.of(flight.plan):
        gate.draw(axes, across, up)
    if up == axis(model, "height") and cost_is_depth(flight.plan.model):
        axes.axhline(-flight.plan.bound, color=charts.GOOD, linestyle="--", label="promised height")
    maps.draw_limits(axes, flight.plan, across, up)


def _state(axes: Axes, flight: Flight, true: Judgement | None, index: int) -> None:
    model = flight.plan.model
    samples_s = maps.draw_band_in_time(axes, flight.plan, index)
    time_s, states = verdict.manoeuvre(flight)
    at_samples = np.column_stack([samples_s[: len(flight.states)], flight.states[:, index]])
    _flown(axes, flight, [index], np.column_stack([time_s, states[:, index]]), at_samples)
    if true:
        _true(axes, true.time_s, true.states[:, index])
    low, high = axes.get_ylim()
    for limits in model.state_limits():
        # A limit far from everything flown or planned would flatten the picture.
        near = np.abs(limits[:, index] - (low + high) / 2) < 3 * (high - low)
        line = np.where(near, limits[:, index], np.nan)
        axes.plot(samples_s, line, "_-", color=charts.LIMIT, linewidth=1, markersize=8)
    axes.set_title(state_label(model, index))


def _true(axes: Axes, across: Array, up: Array) -> None:
    if len(up):
        axes.plot(across, up, color=charts.TRUE, linewidth=1.2, zorder=4, label="true path")


def _flown(axes: Axes, flight: Flight, shown: list[int], between: Array, at_samples: Array) -> None:
    axes.plot(*between.T, color=charts.FLOWN, linewidth=2)
    axes.plot(*at_samples.T, "o", color=charts.FLOWN, markersize=4.5)
    axes.plot([], [], "o-", color=charts.FLOWN, label="flown, with its samples")
    for item in verdict.excursions(flight):
        if item.state in shown:
            outside = np.where(item.outside[:, None], between, np.nan)
            axes.plot(*outside.T, ".-", color=charts.WARNING, linewidth=3, label="excursion")
    broken = _past_limits(flight)[:, shown].max(axis=1) > verdict.TOLERANCE
    axes.plot(*at_samples[broken].T, "X", color=charts.LIMIT, markersize=8)
