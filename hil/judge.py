"""Did a simulated flight keep its plan's promises, by its true state?

It shares no code with `fly`'s verdict, so a slip in either shows as a disagreement. Of the flight's
own record it takes only what was commanded: the inputs, and the wind that they were trimmed for.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
import numpy.typing as npt

from hil.true_path import TruePath
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.plan import Plan
from uaro.vehicle import UNITS

TOLERANCE = 1e-3  # in units of the plan's output scales
GRAVITY = 9.81
SAME_TIME_S = 1e-6
FITTING_ROUNDS = 5
STILL_M_S, STILL_S = 0.3, 1.0  # level, for that long
COST = "cost"


@dataclass(frozen=True)
class Margin:
    """The least room that was left to a limit, or to the bound. It is negative past it."""

    name: str
    value: float
    unit: str  # empty where it is the constraint's own
    time_s: float
    kept: bool

    @property
    def amount(self) -> str:
        places = 3 if self.unit == "rad" else 2
        value = round(self.value, places if self.unit else 6) + 0.0 if self.kept else self.value
        digits = f"{value:.{places}f}" if self.unit and self.kept else f"{value:.3g}"
        return f"{digits.replace('-', '−')} {self.unit}".strip()

    @property
    def breach(self) -> str:
        """A clause, for one that was not kept."""
        what = "the cost passed its bound" if self.name == COST else f"{self.name} was broken"
        return f"{what} by {f'{-self.value:.3g} {self.unit}'.strip()} at {self.time_s:.2f} s"


@dataclass(frozen=True, eq=False)
class Judgement:
    held: bool | None  # None if nothing was broken, but it was cut short or not all of it is known
    cost: float | None
    margins: tuple[Margin, ...]  # of the cost, and of each named constraint that was reached
    time_s: Array
    states: Array  # the plan's own, at those times
    # The path constraints' own, from the end until it stood still. No plan promises them.
    stopping: tuple[Margin, ...] = ()

    @property
    def broken(self) -> list[Margin]:
        return [margin for margin in self.margins if not margin.kept]


def judge(
    plan: Plan, path: TruePath, inputs: Array, steady_wind: Sequence[float] | None
) -> Judgement:
    """`inputs` has a row for each step that was flown to its end."""
    (time_s,) = path.column("time_s")
    states = _states(plan.model, path, steady_wind) if len(time_s) else np.empty((0, plan.model.nx))
    found = judge_states(plan, time_s, states, inputs)
    if found.cost is None:
        return found
    return dataclasses.replace(found, stopping=_stopping(plan, path, states, inputs[-1]))


def judge_states(plan: Plan, time_s: Array, states: Array, inputs: Array) -> Judgement:
    """Of the plan's own states, at times from its first step."""
    model = plan.model
    assert model.step_s is not None
    end_s = time_s[-1] if len(time_s) else -math.inf
    steps = min(len(inputs), int(max(end_s + SAME_TIME_S, 0.0) / model.step_s))
    if not steps:
        return Judgement(None, None, (), np.empty(0), np.empty((0, model.nx)))
    samples_s = np.arange(steps + 1) * model.step_s
    close_s = np.union1d(time_s[(time_s > 0) & (time_s < samples_s[-1])], samples_s).astype(float)
    close = _interpolated(close_s, time_s, states)
    at_samples = close[np.searchsorted(close_s, samples_s)]
    values = _outputs(model, at_samples, inputs[:steps])
    times_s = model.step_s * np.array([model.horizon, *model.constraint_steps], float)
    if model.path is not None:
        _raise_to_peaks(model, values, times_s, close_s, close, inputs[:steps])
    reached = np.array([model.horizon, *model.constraint_steps]) <= steps
    unknown = _read_unmeasured_states(model)
    found = margins(plan, np.where(reached & ~unknown, values, -np.inf), times_s)
    whole, kept = steps == model.horizon, all(margin.kept for margin in found)
    cost = float(values[0]) if whole else None
    held = kept if (whole and not unknown.any()) or not kept else None
    return Judgement(held, cost, found, close_s, close)


def margins(plan: Plan, values: Array, times_s: Array) -> tuple[Margin, ...]:
    """From the cost and each constraint's value. A row at minus infinity is left out."""
    room = np.nan_to_num(
        np.r_[plan.bound, np.zeros(len(values) - 1)] - values, nan=-np.inf, posinf=np.inf
    )
    kept = room >= -TOLERANCE * plan.output_scales
    units, found = _units(plan.model), []
    for name, rows in groups(plan.model).items():
        least = rows[int(np.argmin(room[rows]))]
        if room[least] < np.inf:
            unit = units[least] if len({units[row] for row in rows}) == 1 else ""
            facts = float(room[least]), unit, float(times_s[least]), bool(kept[rows].all())
            found.append(Margin(name, *facts))
    return tuple(found)


def groups(model: Model) -> dict[str, list[int]]:
    """The outputs under each name. The cost is output 0."""
    rows = {COST: [0]}
    for row, constraint in enumerate(model.constraints, 1):
        name = constraint.group or constraint.name
        rows.setdefault(f"the constraint {name}" if name == COST else name, []).append(row)
    return rows


def _interpolated(wanted_s: Array, time_s: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(wanted_s, time_s, column) for column in rows.T])


def _states(model: Model, path: TruePath, steady_wind: Sequence[float] | None) -> Array:
    """Along the true heading at the first step, and from the true place there."""
    vehicle = model.vehicle
    assert vehicle is not None
    time_s, roll, pitch, yaw = path.column("time_s", "roll", "pitch", "yaw")
    heading = float(np.interp(0.0, time_s, np.unwrap(yaw)))
    cos, sin = math.cos(heading), math.sin(heading)
    axes = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, -1.0]])
    place = axes @ path.column("north", "east", "down")
    names = "forward", "right", "height"
    if path.from_hover:
        planned = {s.name: s.to_vehicle(x) for s, x in zip(vehicle.states, model.x0, strict=False)}
        place += [
            [planned.get(n, 0.0) - np.interp(0.0, time_s, p)]
            for n, p in zip(names, place, strict=True)
        ]
    ahead, side, turn = -np.cos(roll) * np.sin(pitch), np.sin(roll), yaw - heading
    axis = np.array(
        [
            ahead * np.cos(turn) - side * np.sin(turn),
            ahead * np.sin(turn) + side * np.cos(turn),
            np.cos(roll) * np.cos(pitch),
        ]
    )
    pitch_rate, specific = path.column("pitch_rate", "specific_thrust")
    if steady_wind is not None and vehicle.wind_allowance is not None:
        # The plan's angles and thrust count from the trim, which fades below half a hover's thrust.
        trim = np.multiply(steady_wind, [vehicle.commands("tilt"), vehicle.commands("roll")])
        thrust = specific * axis + np.outer([*trim, 0.0], np.minimum(2 * specific / GRAVITY, 1.0))
        specific = np.linalg.norm(thrust, axis=0)
        axis = np.where(specific > 0, thrust, axis)
    speeds = axes @ path.column("v_north", "v_east", "v_down")
    signals = {
        **dict(zip(names, place, strict=True)),
        **dict(zip(("forward_speed", "right_speed", "climb_rate"), speeds, strict=True)),
        "tilt": np.unwrap(np.arctan2(axis[0], axis[2])),
        "tilt_rate": -pitch_rate,
        "roll": np.arctan2(axis[1], np.hypot(axis[0], axis[2])),
        "specific_thrust": specific,
    }
    known = [s.scale * signals[s.name] + s.offset for s in vehicle.states]
    return np.column_stack([*known, np.tile(model.x0[len(known) :], (len(time_s), 1))])


def _outputs(model: Model, xs: Array, us: Array) -> Array:
    """A flight that was cut short is padded; only the rows that it reached mean anything."""
    ws = np.zeros((len(us), model.nw))
    if model.outputs_read_disturbances:
        ws = _disturbances(model, xs, us)
    missing = (0, model.horizon - len(us)), (0, 0)
    flat = [np.pad(part, missing, mode="edge").ravel() for part in (xs, us, ws)]
    symbols = [ca.SX.sym("s", len(part)) for part in flat]
    function = ca.Function("outputs", symbols, [model.outputs(*symbols)])
    return np.asarray(function(*flat).full().ravel())


def _disturbances(model: Model, xs: Array, us: Array) -> Array:
    """Those that best explain each true step, by Gauss-Newton. Only some costs read them."""
    assert model.vehicle is not None
    x, u, w, after = (ca.SX.sym("s", n) for n in (model.nx, model.nu, model.nw, model.nx))
    ws = np.tile(model.disturbances.centre, (len(us), 1))
    for k in range(len(us)):
        step = model.transition(k)
        miss = step.function(x, u, w, after) - (after if step.states is None else 0)
        miss = miss[: model.ny] / ca.DM(model.vehicle.tolerance)
        linearised = ca.Function("miss", [x, u, w, after], [miss, ca.jacobian(miss, w)])
        for _ in range(FITTING_ROUNDS):
            value, slope = (part.full() for part in linearised(xs[k], us[k], ws[k], xs[k + 1]))
            if np.isfinite(value).all() and np.isfinite(slope).all():
                ws[k] -= np.linalg.lstsq(slope, value.ravel(), rcond=None)[0]
    return ws


def _raise_to_peaks(
    model: Model, values: Array, times_s: Array, close_s: Array, close: Array, us: Array
) -> None:
    """The last rows are each step's path constraints. Give each its highest value in that step."""
    assert model.path is not None and model.step_s is not None
    count = len(model.path.results)
    first = len(values) - model.horizon * count
    for k, inputs in enumerate(us):
        within = np.abs(close_s - (k + 0.5) * model.step_s) <= model.step_s / 2 + SAME_TIME_S
        heights = _path_values(model, close[within], inputs)
        rows = slice(first + k * count, first + (k + 1) * count)
        values[rows], times_s[rows] = heights.max(axis=1), close_s[within][heights.argmax(axis=1)]


def _stopping(plan: Plan, path: TruePath, states: Array, last_input: Array) -> tuple[Margin, ...]:
    """Empty if the vehicle never stood still."""
    model, (time_s, north, east) = plan.model, path.column("time_s", "v_north", "v_east")
    assert model.step_s is not None
    end_s = model.horizon * model.step_s
    moved_s = np.maximum.accumulate(np.where(np.hypot(north, east) > STILL_M_S, time_s, 0.0))
    still = np.flatnonzero(time_s - np.maximum(moved_s, end_s) >= STILL_S)
    if model.path is None or not len(still):
        return ()
    during = slice(int(np.searchsorted(time_s, end_s)), still[0] + 1)
    heights = _path_values(model, states[during], last_input)
    values, times_s = np.full((2, 1 + len(model.constraints)), -np.inf)
    values[-len(heights) :] = heights.max(axis=1)
    times_s[-len(heights) :] = time_s[during][heights.argmax(axis=1)]
    found = margins(plan, values, times_s)
    return tuple(dataclasses.replace(item, name=f"{item.name}, stopping") for item in found)


def _path_values(model: Model, states: Array, inputs: Array) -> Array:
    """By constraint and state. One that is no number is broken."""
    assert model.path is not None
    x, u = ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu)
    function = ca.Function("path", [x, u], [model.path(x, u)])
    return np.asarray(np.nan_to_num(function(states.T, inputs).full(), nan=np.inf))


def _read_unmeasured_states(model: Model) -> npt.NDArray[np.bool_]:
    """For each output. No signal gives the true value of such a state."""
    reads: list[bool] = []
    for name, *operands in model.outputs.operations:
        if name == "input":
            reads.append(operands[0] == 0 and operands[1] % model.nx >= model.ny)
        else:
            reads.append(name != "constant" and any(reads[operand] for operand in operands))
    return np.array([reads[result] for result in model.outputs.results])


def _units(model: Model) -> list[str]:
    """For each output, that of the signals which it adds up unscaled, if it is linear."""
    assert model.vehicle is not None
    steps, unnamed = model.horizon, [None]
    states = [*model.vehicle.states, *unnamed * (model.nx - model.ny)]
    parts = states * (steps + 1), model.vehicle.inputs * steps, unnamed * (steps * model.nw)
    symbols = [ca.SX.sym("s", len(part)) for part in parts]
    signals = [signal for part in parts for signal in part]
    slopes = ca.jacobian(model.outputs(*symbols), ca.vertcat(*symbols))
    units = []
    for row in range(slopes.size1()):
        slope = slopes[row, :]
        read = [signals[column] for column in slope.sparsity().get_col()]
        found = {
            UNITS[signal.name]
            for index, signal in enumerate(read if slope.is_constant() else ())
            if signal and math.isclose(abs(float(slope.nz[index]) * signal.scale), 1.0)
        }
        units.append(found.pop() if len(found) == 1 else "")
    return units
