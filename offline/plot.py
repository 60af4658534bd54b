"""A picture of a plan: the trajectories of its scenarios, between the limits on the states."""

import io
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.files import check_writable, write_atomically
from uaro.modelling.model import Model
from uaro.plan import Plan
from uaro.vehicle import STATE_SIGNALS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
MOST_TRAJECTORIES = 400
TRAJECTORY, LIMIT, BRANCHING = "#1f5fa8", "#c0392b", "#eef2f7"


def check_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `draw` would, before any planning is spent on it."""
    if _format(Path(path)) not in FORMATS:
        raise BadInput(f"cannot tell what picture {path} is. End its name in .png, .svg or .pdf.")
    check_writable(Path(path))


def draw(plan: Plan, path: str | os.PathLike[str]) -> None:
    check_path(path)
    import matplotlib

    picture = io.BytesIO()
    # A user's names stay text, dollar signs and all.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        figure(plan).savefig(picture, format=_format(Path(path)), dpi=130)
    write_atomically(Path(path), picture.getvalue())


def figure(plan: Plan) -> "Figure":
    """Each state against time, and for a vehicle its path through the corridor."""
    from matplotlib.figure import Figure

    if plan.route is not None:
        from offline.route import picture

        return picture.figure(plan.route)
    model, plane = plan.model, _vertical_plane(plan.model)
    count = min(len(plan.trajectories), MOST_TRAJECTORIES)
    shown = plan.trajectories[np.linspace(0, len(plan.trajectories) - 1, count).astype(int)]
    columns = math.ceil(model.nx / max(3, math.isqrt(model.nx) + 1))
    rows = math.ceil(model.nx / columns)
    first = int(plane is not None)
    size = max(7.0, 3.8 * (columns + first)), max(4.0, 2.0 * rows + 1)
    result = Figure(size, layout="constrained")
    grid = result.add_gridspec(rows, columns + first)
    if plane is not None:
        _corridor(result.add_subplot(grid[:, 0]), model, shown, *plane)
    for index in range(model.nx):
        axes = result.add_subplot(grid[index // columns, first + index % columns])
        _state(axes, plan, shown[:, :, index], index)
        if index + columns >= model.nx:
            axes.set_xlabel("step" if model.step_s is None else "time (s)")
    entries = {
        label: handle
        for axes in result.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    result.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    result.suptitle(
        f"{plan.mission or 'Plan'} ({plan.method.upper()}): worst-case cost {plan.bound:.6g}"
    )
    return result


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _vertical_plane(model: Model) -> tuple[int, int] | None:
    names = [signal.name for signal in model.vehicle.states] if model.vehicle else []
    if "forward" in names and "height" in names:
        return names.index("forward"), names.index("height")
    return None


def _corridor(axes: "Axes", model: Model, xs: Array, forward: int, height: int) -> None:
    _trajectories(axes, xs[:, :, forward], xs[:, :, height])
    for limits in model.state_limits():
        wall = limits[1:, forward]
        if np.isfinite(wall).all() and np.ptp(wall) == 0:
            axes.axvline(wall[0], color=LIMIT, label="limit")
            continue
        for k in np.flatnonzero(np.isfinite(limits[:, forward])):
            span = xs[:, k, height].min(), xs[:, k, height].max()
            axes.plot([limits[k, forward]] * 2, span, "|-", color=LIMIT, label="limit")
    axes.set(xlabel=_label(model, forward), ylabel=_label(model, height))


def _state(axes: "Axes", plan: Plan, values: Array, index: int) -> None:
    model = plan.model
    times = np.arange(model.horizon + 1) * (model.step_s or 1.0)
    if 0 < plan.branching_steps < model.horizon - 1:
        label = "the tree branches; feedback follows"
        axes.axvspan(0, times[plan.branching_steps], color=BRANCHING, label=label)
    _trajectories(axes, np.broadcast_to(times, values.shape), values)
    reach = np.ptp(values) or np.abs(values).max() or 1.0
    for limits in model.state_limits():
        # A limit far from every trajectory would flatten the picture.
        near = np.abs(limits[:, index] - np.median(values)) < 10 * reach
        if near.any():
            line = np.where(near, limits[:, index], np.nan)
            axes.plot(times, line, "_-", color=LIMIT, markersize=9, label="limit")
    if model.step_s is None:
        axes.locator_params(axis="x", integer=True)
    axes.set_ylabel(_label(model, index))


def _trajectories(axes: "Axes", across: Array, up: Array) -> None:
    from matplotlib.lines import Line2D

    alpha = float(np.clip(3 / math.sqrt(len(up)), 0.12, 0.9))
    axes.plot(across.T, up.T, ".-", color=TRAJECTORY, alpha=alpha, linewidth=0.8, markersize=3)
    axes.add_line(Line2D([], [], color=TRAJECTORY, label="one scenario, at the samples"))
    axes.spines[["top", "right"]].set_visible(False)


def _label(model: Model, index: int) -> str:
    name = model.state_names[index]
    signal = model.vehicle.signal(index) if model.vehicle else None
    if signal is None or (signal.scale, signal.offset) != (1.0, 0.0):
        return name
    meaning = f"{signal.name.replace('_', ' ')} ({STATE_SIGNALS[signal.name]})"
    return meaning if name == signal.name else f"{name}: {meaning}"
