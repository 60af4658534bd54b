"""Why a route has no plan: the leg, the obstacle or the limit, and what would do."""

import dataclasses
import math

import numpy as np

from offline.route.margins import Margins
from offline.route.pacing import Paced
from offline.route.shifting import Blocked, Shifter
from offline.route.shortfalls import ROWS, shortfalls, values
from uaro.arrays import Array
from uaro.errors import Infeasible
from uaro.models.route import MOST_LEAN_RAD, Route
from uaro.route.limits import GRAVITY, demanded
from uaro.route.tube import legs_of

AMPLE = 1.15  # A remedy leaves room to move, beyond what a hover takes.
MOVING = 1.0  # m/s² of the level input, likewise
WIDER = (1.25, 1.5, 2, 3, 4, 6, 8, 12, 16)
_NARROWER_SETS = "plan for calmer air, a better position, or a vehicle from `uaro identify`"


def of_instability() -> Infeasible:
    return Infeasible(
        "no gains were found that are proved stable for every vehicle in these ranges. Narrow the "
        "lags and thrust_scale, as `uaro identify` does, or shorten the step."
    )


def of_limits(route: Route, inputs: list[tuple[float, float]]) -> Infeasible:
    """`inputs` are what each pair of gains takes, level and vertically, just to hover."""
    level, vertical = np.array(inputs).T
    needs = np.array(demanded(level + MOVING, -AMPLE * vertical, AMPLE * vertical))
    lean_rad, least, most = needs[:, needs[0].argmin()]
    wanted = {
        "tilt_max": _up(lean_rad) if lean_rad > route.tilt_max else None,
        "thrust_min": -_up(-least) if least < route.thrust_min else None,
        "thrust_max": _up(most) if most > route.thrust_max else None,
    }
    names = [name for name, value in wanted.items() if value is not None] or ["tilt_max"]
    remedy = f"Set {' and '.join(f'{name} = {wanted[name]}' for name in names)}, or"
    if lean_rad > MOST_LEAN_RAD or least <= 0:
        remedy = "No limit would do, so"
    return Infeasible(
        f"no plan was found: holding a hover in this air takes more than {' and '.join(names)} "
        f"{'allow' if len(names) > 1 else 'allows'}. {remedy} {_NARROWER_SETS}.",
        constraint=names[0],
        violation=float(abs((wanted[names[0]] or GRAVITY) - getattr(route, names[0]))),
    )


def of_corridor(route: Route, widths_m: list[Array]) -> Infeasible:
    """`widths_m` are those of a hover, for each pair of gains that the limits allow."""
    asked_m = np.array([route.corridor or math.inf, route.height_corridor or math.inf])
    best_m = min(widths_m, key=lambda widths: np.maximum(widths / asked_m, 1).prod())
    short = [(ROWS[i][0], best_m[i], asked_m[i]) for i in np.flatnonzero(best_m > asked_m)]
    found = " and ".join(f"{name} of {asked:g} m" for name, _, asked in short)
    remedy = " and ".join(f"{name} = {_up(AMPLE * width)}" for name, width, _ in short)
    return Infeasible(
        f"no plan was found: on every leg, even a hover in this air may leave the {found}. "
        f"Set {remedy}, or {_NARROWER_SETS}.",
        constraint=short[0][0],
        violation=float(short[0][1] - short[0][2]),
    )


def of_obstacle(route: Route, shifter: Shifter, blocked: Blocked) -> Infeasible:
    course, width_m = shifter.course, AMPLE * shifter.widths_m[0]
    zone, remedies = course.zones[blocked.zone], []
    for factor in WIDER:
        room_m = factor * (shifter.room_m[0] + width_m) - width_m
        sizes = {"widths_m": (width_m, shifter.widths_m[1]), "room_m": (room_m, shifter.room_m[1])}
        try:
            dataclasses.replace(shifter, **sizes).line()  # type: ignore[arg-type]
        except Blocked:
            continue
        remedies.append(f"set corridor = {_up(room_m + AMPLE * width_m)}")
        break
    left_m = blocked.clearance_m - 2 * (width_m - shifter.widths_m[0])
    if left_m > 0.01 and route.corridor is not None:
        remedies.append(f"set clearance = {-_up(-left_m)}")
    remedy = ", or ".join([*remedies, "move the waypoints"])
    return Infeasible(
        f"no plan was found: {course.leg_name(blocked.leg)} cannot stay {shifter.clearance_m:g} m "
        f"{'inside' if zone.keep_inside else 'clear of'} {zone.name}, as the vehicle may stray "
        f"{shifter.widths_m[0]:.2f} m from its line. {remedy[0].upper()}{remedy[1:]}.",
        constraint=zone.name,
        violation=float(shifter.clearance_m - blocked.clearance_m),
    )


def of_shortfall(route: Route, found: Margins, path: Paced) -> Infeasible:
    short = shortfalls(route, found)
    row, step = map(int, np.unravel_index(short.argmax(), short.shape))
    (name, unit, is_upper), value = ROWS[row], float(values(found)[row, step])
    leg = route.course.leg_name(int(legs_of(path.passes, len(path.inputs))[step + 1]))
    what = f" from {route.course.zones[found.zones[step]].name}" if name == "clearance" else ""
    enough = _up(value * (1 + AMPLE) / 2) if is_upper else -_up(-value / AMPLE)
    remedy = f"Set {name} = {enough}" if enough > 0 else "Move the waypoints"
    return Infeasible(
        f"no plan was found: however slowly {leg} is flown, its {name}{what} comes to "
        f"{value:.2f} {unit}, and {getattr(route, name):g} is asked. "
        f"{remedy}, or {_NARROWER_SETS}.",
        constraint=name,
        step=step,
        violation=float(short[row, step]),
    )


def _up(value: float) -> float:
    return math.ceil(100 * value) / 100
