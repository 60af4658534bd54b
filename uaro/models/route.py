"""The `route` mission: waypoints to fly past obstacles, in air and on sensors of a named kind."""

import functools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from uaro.arrays import finite_array
from uaro.errors import BadInput
from uaro.modelling.dynamics import MAX_SUBSTEPS, discretise
from uaro.models.multirotor import LONGEST_SUBSTEP, Range, Widths, by_axis, ends_of
from uaro.models.parameters import check_positive
from uaro.problem import Problem
from uaro.route.axis import Axis
from uaro.route.course import MOST_STEPS, MOST_WAYPOINTS, Course, Waypoint
from uaro.route.limits import GRAVITY, Limits
from uaro.route.signals import INPUT_NAMES, MEASURED, STATE_NAMES
from uaro.sets import Box, ConvexSet, Ellipsoid, product
from uaro.spelling import nearest

NAME = "route"
USUAL_SPEED_M_S = 3.0
MOST_LEAN_RAD = 1.2
STEPS_S = (0.04, 0.5)
# Each width is level, then vertical.
AIRS: dict[str, dict[str, Widths]] = {
    "gusty": {"slow_wind": (3.0, 0.8), "wind": (0.5, 0.6)},
    "light": {"slow_wind": (1.2, 0.5), "wind": (0.4, 0.5)},
    "indoor": {"slow_wind": (0.4, 0.4), "wind": (0.3, 0.4)},
}
POSITIONS: dict[str, dict[str, Widths]] = {
    "rtk": {"position_bias": (0.03, 0.05), "position_noise": (0.02, 0.03), "speed_noise": 0.05},
    "gps": {"position_bias": 0.7, "position_noise": 0.1, "speed_noise": 0.3},
    "mocap": {"position_bias": 0.005, "position_noise": 0.005, "speed_noise": 0.03},
}


@dataclass(frozen=True, kw_only=True)
class Route:
    """What is None is left to the file, a preset or the planner. See docs/reference/routes.md."""

    waypoints: tuple[tuple[float, ...], ...] = ()  # north, east and up from home, m
    file: str | None = None  # a ground station's, in place of those
    fence_file: str | None = None
    speed: float | None = None  # the most that is planned, m/s
    climb_speed: float = 2.0  # likewise, up and down
    corridor: float | None = None  # from the line between the waypoints, level, m
    height_corridor: float | None = None
    obstacles: Any = ()
    fences: Any = ()
    clearance: float = 1.0  # from the vehicle's centre to each of both, m
    air: Literal["gusty", "light", "indoor"] = "gusty"
    position: Literal["rtk", "gps", "mocap"] = "rtk"
    slow_wind: Widths | None = None  # m/s²
    slow_wind_s: Widths = (5.0, 10.0)
    wind: Widths | None = None  # the gusts, and the model's error, m/s²
    position_bias: Widths | None = None  # m
    position_noise: Widths | None = None  # m
    speed_noise: Widths | None = None  # m/s
    step: float = 0.1  # s
    tilt_max: float = 0.79  # of the whole lean, rad
    thrust_min: float = 4.0  # m/s²
    thrust_max: float = 16.0
    tilt_lag: Range = (0.12, 0.32)  # s
    thrust_lag: Range = (0.03, 0.16)  # s
    drag: Range = (0.1, 0.6)  # 1/s
    thrust_scale: Range = (0.62, 1.36)  # of the thrust beyond a hover's, delivered to commanded
    lean_scale: Range = (0.98, 1.02)  # likewise of the level push, which comes from the lean
    yaw_rate: float = 0.6  # rad/s

    def __post_init__(self) -> None:
        check_positive(self, "speed", "climb_speed", "corridor", "height_corridor", "step")
        check_positive(self, "tilt_max", "thrust_min", "thrust_max", "yaw_rate")
        check_positive(self, "clearance", zero=True)
        for name, known in (("air", AIRS), ("position", POSITIONS)):
            if (word := getattr(self, name)) not in known:
                raise BadInput(f"unknown {name} {word!r}. {nearest(str(word), known)}")
        if not STEPS_S[0] <= self.step <= STEPS_S[1]:
            raise BadInput(f"a route's step must be from {STEPS_S[0]:g} to {STEPS_S[1]:g} s.")
        if self.tilt_max > MOST_LEAN_RAD:
            raise BadInput(f"tilt_max is in radians, and the limit is {MOST_LEAN_RAD:g}.")
        if not self.thrust_min < GRAVITY < self.thrust_max:
            raise BadInput(f"a hover takes {GRAVITY} m/s². Put thrust_min and thrust_max about it.")
        for axis in self.axes:
            if axis.slow_wind_s < self.step:
                raise BadInput("slow_wind_s is shorter than a step. Count such gusts in wind.")
            if self.step * axis.drag[1] > 0.5 or self.step > MAX_SUBSTEPS * axis.lag_s[0]:
                raise BadInput("step is too long for the drag or a lag. Check their units.")

    @property
    def limits(self) -> Limits:
        return Limits(self.tilt_max, self.thrust_min, self.thrust_max)

    @functools.cached_property
    def axes(self) -> tuple[Axis, Axis]:
        """The level one and the vertical one."""
        widths = {}
        preset = AIRS[self.air] | POSITIONS[self.position]
        for name, usual in (*preset.items(), ("slow_wind_s", self.slow_wind_s)):
            given = getattr(self, name)
            three = by_axis(usual if given is None else given, name)
            widths[name] = float(three[:2].max()), float(three[2])
        scales = self._range("lean_scale"), self._range("thrust_scale")
        level, vertical = (
            Axis(
                *(self.step, self._range(lag), self._range("drag"), scales[i]),
                gust=widths["wind"][i],
                slow_wind=widths["slow_wind"][i],
                slow_wind_s=widths["slow_wind_s"][i],
                bias_m=widths["position_bias"][i],
                noise_m=widths["position_noise"][i],
                noise_m_s=widths["speed_noise"][i],
            )
            for i, lag in enumerate(("tilt_lag", "thrust_lag"))
        )
        return level, vertical

    @functools.cached_property
    def course(self) -> Course:
        """With the speed of every leg."""
        from uaro.route import stations, zones  # Their libraries stay out of a bundle.

        if self.file is not None and len(self.waypoints):
            raise BadInput("a route has waypoints or a file, not both. Remove one.")
        given = self._typed() if self.file is None else stations.read(Path(self.file))
        found = [*given.zones, *zones.typed(self.obstacles, "obstacle")]
        found += zones.typed(self.fences, "fence")
        if self.fence_file is not None:
            found += stations.read_fence(Path(self.fence_file), given.home)
        for zone in found:
            zones.check_shape(zone)
        waypoints = tuple(replace(w, speed_m_s=self._speed(w.speed_m_s)) for w in given.waypoints)
        course = replace(given, waypoints=waypoints, zones=tuple(found))
        legs_s = np.diff(course.distances_m) / [item.speed_m_s for item in waypoints[1:]]
        check_duration(float(legs_s.sum()) + sum(item.hold_s for item in waypoints), self.step)
        return course

    def problem(self) -> Problem:
        """One step of the vehicle, with its sets. The route's own cost and limits are geometry."""
        level, vertical = self.axes
        start = np.r_[self.course.places[0], np.zeros(len(STATE_NAMES) - 3)]
        lags_s = np.array([level.slow_wind_s, level.slow_wind_s, vertical.slow_wind_s])

        def ode(x: Any, u: Any, w: Any, p: Any) -> list[Any]:
            lags, drag, scales = p[[0, 0, 1]], p[2], p[[3, 3, 4]]
            v, f, s = x[3:6], x[6:9], x[9:]
            return [v, f - drag * v + s + w[:3], (scales * u - f) / lags, (w[3:] - s) / lags_s]

        def cylinder(name: str) -> ConvexSet:
            radius, height = getattr(level, name), getattr(vertical, name)
            return product(Ellipsoid([0, 0], [radius, radius]), Box([-height], [height]))

        ranges = level.lag_s, vertical.lag_s, level.drag, level.scale, vertical.scale
        substeps = math.ceil(self.step / min(level.lag_s[0], vertical.lag_s[0]) / LONGEST_SUBSTEP)
        push = self.thrust_max * math.sin(self.tilt_max)
        lifts = self.thrust_min - GRAVITY, self.thrust_max - GRAVITY
        return Problem(
            x0=start,
            horizon=1,
            inputs=Box([-push, -push, lifts[0]], [push, push, lifts[1]]),
            disturbances=product(cylinder("gust"), cylinder("slow_wind")),
            dynamics=discretise(ode, self.step, "rk4", substeps),
            cost=lambda x, u, w: 0,
            measured=range(MEASURED),
            constants=Box(*np.transpose(ranges)),
            bias=product(cylinder("bias_m"), Box(np.zeros(3), np.zeros(3))),
            noise=product(cylinder("noise_m"), cylinder("noise_m_s")),
            state_names=STATE_NAMES,
            input_names=INPUT_NAMES,
        )

    def _typed(self) -> Course:
        if not len(self.waypoints):
            raise BadInput(
                "the route has no waypoints. Give waypoints = [[north, east, up], …], or "
                'file = "a ground station\'s file".'
            )
        if len(self.waypoints) > MOST_WAYPOINTS:
            raise BadInput(f"the route has over {MOST_WAYPOINTS:,} waypoints. Split it.")
        waypoints = []
        for number, given in enumerate(self.waypoints, 1):
            place = finite_array(given, name := f"waypoint {number}")
            if place.shape != (3,):
                raise BadInput(f"{name} needs three numbers: north, east and up from home, in m.")
            north, east, up = place.tolist()
            waypoints.append(Waypoint(name, (north, east, up)))
        return Course(tuple(waypoints))

    def _speed(self, filed_m_s: float | None) -> float:
        return min(filter(None, (filed_m_s, self.speed)), default=USUAL_SPEED_M_S)

    def _range(self, name: str) -> tuple[float, float]:
        least, most = ends_of(getattr(self, name), name).tolist()
        return least, most


def check_duration(seconds: float, step_s: float) -> None:
    if seconds > MOST_STEPS * step_s:
        raise BadInput(
            f"the route takes at least {seconds / 60:,.0f} minutes, and the limit is "
            f"{MOST_STEPS * step_s / 60:g} at its step of {step_s:g} s. Split it into flights."
        )
