"""A picture of a plan: the band of its worst cases, between its limits."""

import io
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from offline.bound_words import bound_in_words
from uaro.errors import BadInput
from uaro.files import check_writable, write_atomically
from uaro.naming import state_label
from uaro.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
MAP_IN, ROW_IN = 4.0, 1.7
START, BRANCHING = "#1f5fa8", "#f3f5f8"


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
    """Each state against time, and for a vehicle its maps."""
    from matplotlib.figure import Figure

    if plan.route is not None:
        from offline.route import picture

        return picture.figure(plan.route)
    from offline import maps

    model, views = plan.model, maps.views(plan)
    columns = min(model.nx, 3)
    rows = math.ceil(model.nx / columns)
    heights = [MAP_IN] * bool(views) + [ROW_IN] * rows
    result = Figure((max(7.0, 3.6 * columns), max(4.0, sum(heights) + 1)), layout="constrained")
    grid = result.add_gridspec(len(heights), columns, height_ratios=heights)
    top = grid[0, :].subgridspec(1, len(views) or 1)
    for place, (title, shown) in enumerate(views.items()):
        _map(result.add_subplot(top[place], title=title), plan, *shown)
    for index in range(model.nx):
        axes = result.add_subplot(grid[bool(views) + index // columns, index % columns])
        _state(axes, plan, index)
        if index + columns >= model.nx:
            axes.set_xlabel("step" if model.step_s is None else "time (s)")
    entries = {
        label: handle
        for axes in result.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    result.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)
    result.suptitle(
        f"{plan.mission or 'Plan'} ({plan.method.upper()}): bound {bound_in_words(plan)}"
    )
    return result


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _map(axes: "Axes", plan: Plan, across: int, up: int) -> None:
    """A limit on one state is drawn only if it lasts: one at the end alone is no wall."""
    from offline import maps
    from offline.gate import Gate

    maps.draw_band(axes, plan, across, up)
    axes.plot(*plan.model.x0[[across, up]], "o", color=START, label="start")
    for limits in plan.model.state_limits():
        for index, line in ((across, axes.axvline), (up, axes.axhline)):
            if np.isfinite(wall := limits[1:, index]).all() and np.ptp(wall) == 0:
                line(wall[0], color=maps.LIMIT, label="limit")
    if gate := Gate.of(plan):
        gate.draw(axes, across, up)
    maps.draw_limits(axes, plan, across, up)
    axes.spines[["top", "right"]].set_visible(False)


def _state(axes: "Axes", plan: Plan, index: int) -> None:
    from offline import maps

    model, values = plan.model, plan.trajectories[:, :, index]
    times = maps.draw_band_in_time(axes, plan, index)
    if 0 < plan.branching_steps < model.horizon - 1:
        label = "the tree branches; feedback follows"
        axes.axvspan(0, times[plan.branching_steps], color=BRANCHING, label=label, zorder=0)
    reach = np.ptp(values) or np.abs(values).max() or 1.0
    for limits in model.state_limits():
        # A limit far from every trajectory would flatten the picture.
        near = np.abs(limits[:, index] - np.median(values)) < 10 * reach
        if near.any():
            line = np.where(near, limits[:, index], np.nan)
            axes.plot(times, line, "_-", color=maps.LIMIT, markersize=9, label="limit")
    if model.step_s is None:
        axes.locator_params(axis="x", integer=True)
    axes.set_title(state_label(model, index), loc="left", size=9)
    axes.spines[["top", "right"]].set_visible(False)
