"""What a manoeuvre's pictures share: the band of its worst cases, and its limits on a map."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from uaro.arrays import Array
from uaro.naming import state_label
from uaro.plan import Plan

BAND, LIMIT, FORBIDDEN = "#c9d6e6", "#b93226", "#f7e3e0"
BAND_LABEL = "the plan's worst cases"
# The signal across the page, and the one up it.
VIEWS = {
    "From above": ("right", "forward"),
    "From the side": ("forward", "height"),
    "From behind": ("right", "height"),
}
GRID = 140
BORDER = 0.15  # of a map's size, so that a limit near the path is in it


def views(plan: Plan) -> dict[str, tuple[int, int]]:
    """Those that the plan's model has the states for."""
    vehicle, found = plan.model.vehicle, {}
    for title, names in VIEWS.items() if vehicle else ():
        assert vehicle is not None
        across, up = map(vehicle.state_index, names)
        if across is not None and up is not None:
            found[title] = across, up
    if plan.mission == "gate-dash":
        # Whatever is wider before or after the gate would seem to hit its frame.
        found.pop("From behind", None)
    return found


def fill(axes: Axes, area: object, **style: object) -> None:
    """A Shapely area, whose first coordinate goes across the page."""
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(area) if part.area]
    if rings := [Path(np.array(ring.coords), closed=True) for ring in shapely.get_rings(parts)]:
        axes.add_patch(PathPatch(Path.make_compound_path(*rings), **style))


def draw_band(axes: Axes, plan: Plan, across: int, up: int) -> None:
    """The hull of the plan's scenarios from each sample to the next."""
    places = plan.trajectories[:, :, [across, up]].swapaxes(0, 1)
    hulls = shapely.convex_hull(shapely.linestrings(np.concatenate([places[:-1], places[1:]], 1)))
    thinnest = 1e-3 * max(np.ptp(places, axis=(0, 1)).max(), 1e-6)
    fill(axes, shapely.union_all(shapely.buffer(hulls, thinnest)), color=BAND, label=BAND_LABEL)
    axes.autoscale_view()


def draw_band_in_time(axes: Axes, plan: Plan, index: int) -> Array:
    """It gives the samples' times."""
    values = plan.trajectories[:, :, index]
    times = np.arange(plan.model.horizon + 1.0) * (plan.model.step_s or 1.0)
    axes.fill_between(times, values.min(axis=0), values.max(axis=0), color=BAND, label=BAND_LABEL)
    return np.asarray(times)


def draw_limits(axes: Axes, plan: Plan, across: int, up: int) -> None:
    """Last of all, as it fixes the map's scale. It shades where a path constraint on the two
    states is broken. One on all three positions is cut through the middle of the plan."""
    model, vehicle = plan.model, plan.model.vehicle
    assert vehicle is not None
    low, high = axes.dataLim.get_points()
    border = BORDER * (high - low).max()
    axes.update_datalim([low - border, high + border])
    axes.margins(0)
    ratio = abs(vehicle.states[across].scale / vehicle.states[up].scale)
    axes.set_aspect(ratio, adjustable="datalim")
    axes.set(xlabel=state_label(model, across), ylabel=state_label(model, up))
    if model.path is None:
        return
    # Keeping the scale widens the view, by how much is known only once it is laid out.
    half = 2 * ((high - low).max() / 2 + border)
    grid = np.stack(np.meshgrid(*np.linspace(-half, half, GRID) + ((low + high) / 2)[:, None]), -1)
    worst = _worst(plan, grid.reshape(-1, 2), [across, up]).reshape(GRID, GRID)
    if worst.min() < 0 < worst.max():
        seen = axes.dataLim.frozen()
        xs, ys = np.moveaxis(grid, -1, 0)
        axes.contourf(xs, ys, worst, [0, worst.max()], colors=[FORBIDDEN], zorder=0)
        axes.contour(xs, ys, worst, [0], colors=[LIMIT], linewidths=1)
        axes.fill([], [], facecolor=FORBIDDEN, edgecolor=LIMIT, label="past a limit")
        axes.dataLim.set(seen)
        axes.autoscale(tight=True)


def _worst(plan: Plan, places: Array, shown: list[int]) -> Array:
    import casadi as ca  # It takes a while to load.

    model = plan.model
    assert model.path is not None
    x, u = ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu)
    positions, rows = {index for view in views(plan).values() for index in view}, []
    for row in model.path(x, u).elements():
        read = {i for i in range(model.nx) if ca.depends_on(row, x[i])}
        if read and (read <= set(shown) or read == positions) and not ca.depends_on(row, u):
            rows.append(row)
    if not rows:
        return np.zeros(len(places))
    states = np.tile(np.median(plan.trajectories, axis=(0, 1)), (len(places), 1))
    states[:, shown] = places
    values = ca.Function("path", [x], [ca.vertcat(*rows)])(states.T).full()
    return np.asarray(np.nan_to_num(values, nan=-1.0, posinf=1e9, neginf=-1e9).max(axis=0))
