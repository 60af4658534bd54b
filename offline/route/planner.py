"""Route to proved plan. `_Planner.tube` has the steps of docs/route-method.md."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offline import refusal as other_refusals
from offline.clock import Clock
from offline.route import gains, refusal
from offline.route.enclosure import Enclosure
from offline.route.margins import Margins, margins
from offline.route.pacing import SMOOTHING_S, Line, Pace, Paced, paced
from offline.route.shifting import Blocked, Shifter
from offline.route.shortfalls import shortfalls
from uaro.arrays import Array
from uaro.errors import BadInput, Infeasible
from uaro.models import settings
from uaro.models.route import NAME, Route
from uaro.plan import Plan
from uaro.route.axis import P, U
from uaro.route.course import Course, Waypoint
from uaro.route.limits import GRAVITY
from uaro.route.tube import LEVEL, UP, Loop, Tube
from uaro.worst_case.closed_loop import OutOfTime

COMPARED = 3  # pairs of gains that are flown and compared
MOST_TRIED = 8
# What a fine grid adds to the widths at the corners of the constants, and the way between samples.
GUESS = 1.06
DRIFT_RESERVES = (0.25, 0.1, 0.02)  # of the widths: a shift leaves the first that it can
MOST_SLOWINGS = 40
SLOWING = 0.85  # of the acceleration, or of a speed that is steady
LEAST_PACE = 0.02
LONGEST_WAIT_S = 3.0
TYPICAL_S = 3.0  # at the top speed, in the path that gains are designed on


def plan_route(route: Route, clock: Clock, progress: Callable[[str], None]) -> Plan:
    try:
        tube = _Planner(route, clock, progress).tube()
    except OutOfTime:
        raise other_refusals.of_time() from None
    plan = Plan.of_route(route.problem().model, tube, NAME, settings.plain(dataclasses.asdict(route)))
    return dataclasses.replace(plan, proved_claim=plan.claim)


@dataclass(frozen=True, eq=False)
class _Design:
    """One axis' gains, with its sets at the corners of the constants."""

    corners: Enclosure
    drift_m: float  # along the typical path

    @functools.cached_property
    def fine(self) -> Enclosure:
        return Enclosure.fine(self.corners.loop)

    @property
    def width_m(self) -> float:
        reach_m = float(self.corners.reach[..., P].max())
        return GUESS * reach_m + self.corners.loop.axis.error_m

    @property
    def input(self) -> float:
        return float(self.corners.reach[..., U].max())

    @property
    def early(self) -> Array:
        return np.asarray(self.corners.early.max(axis=0))


_Pair = tuple[_Design, _Design]


class _Planner:
    def __init__(self, route: Route, clock: Clock, progress: Callable[[str], None]) -> None:
        self._route, self._course, self._clock, self._show = route, route.course, clock, progress
        self._corridors_m = np.array([route.corridor or math.inf, route.height_corridor or math.inf])

    def tube(self) -> Tube:
        self._show("designing the gains")
        pairs = list(itertools.product(*map(self._designs, range(2))))
        tubes, failures = [], []
        for number, pair in enumerate(self._ranked(pairs)[:MOST_TRIED]):
            self._show(f"pacing and proving with gains {number + 1}")
            try:
                tubes.append(self._flown(pair))
            except Infeasible as error:
                failures.append(error)
            except OutOfTime:
                if not tubes:
                    raise
                break
            if len(tubes) == COMPARED:
                break
        if not tubes:
            raise min(failures, key=lambda error: error.violation or math.inf)
        return min(tubes, key=self._merit_of)

    def _designs(self, index: int) -> list[_Design]:
        axis, own = self._route.axes[index], (LEVEL, UP)[index]
        inputs = self._typical(index)[:, own][:, :1]
        states = axis.flown(np.zeros(1), inputs)
        designs = []
        for loop in gains.designs(axis, states[..., 0], inputs[:, 0], self._clock.check):
            told: Loop = dataclasses.replace(loop, told_wind=0.0 if index else axis.slow_wind)
            corners = Enclosure(told, (2, 2, 2))
            if np.isfinite(corners.reach).all():
                drift = corners.drift(states, inputs, None)
                designs.append(_Design(corners, float(np.abs(drift.boxes).max())))
        if not designs:
            raise refusal.of_instability()
        return designs

    def _typical(self, index: int) -> Array:
        """The inputs from rest to the route's top speed on that axis, and back to rest."""
        route, ways = self._route, np.abs(np.diff(self._course.places, axis=0))
        speed_m_s = max(item.speed_m_s or 0.0 for item in self._course.waypoints)
        longest_m = float(ways[:, UP].max() if index else np.hypot(*ways[:, LEVEL].T).max())
        far_m = min(longest_m, TYPICAL_S * (route.climb_speed if index else speed_m_s) * 2)
        end = (0.0, 0.0, far_m) if index else (far_m, 0.0, 0.0)
        course = Course((Waypoint("", (0.0, 0.0, 0.0)), Waypoint("", end, speed_m_s)))
        line, room = Line(course.places, np.arange(2)), np.full(2, GRAVITY / 4)
        pace = Pace.fastest(line, course, route.axes, room, route.climb_speed)
        return paced(line, pace, course, route.axes, 0.0).inputs

    def _room(self, level: float, vertical: float) -> Array:
        """What feedback of these sizes leaves of the level input, and of the vertical one."""
        limits = self._route.limits
        lowest, highest = GRAVITY - vertical, GRAVITY + vertical
        up = min(lowest - limits.least_thrust, limits.most_thrust - highest)
        if up <= 0:
            return np.array([0.0, up])
        room = min(limits.level_room(lowest), limits.level_room(highest)) - level
        return np.array([room, min(up, room)])

    def _ranked(self, pairs: list[_Pair]) -> list[_Pair]:
        """Those that can hover within the limits, the most promising first."""
        hovering = [pair for pair in pairs if self._room(*_early_inputs(pair)).min() > 0]
        if not hovering:
            raise refusal.of_limits(self._route, [_early_inputs(pair) for pair in pairs])
        fitting = [pair for pair in hovering if (_widths_m(pair) < GUESS * self._corridors_m).all()]
        if not fitting:
            widths_m = [_widths_m(pair) + [design.early[0] for design in pair] for pair in hovering]
            raise refusal.of_corridor(self._route, widths_m)
        ranked = sorted(fitting, key=self._guessed_merit)
        # One for each level design, since those decide whether an obstacle is cleared.
        return [
            pair for i, pair in enumerate(ranked) if all(pair[0] is not p[0] for p in ranked[:i])
        ]

    def _guessed_merit(self, pair: _Pair) -> float:
        course, widths_m = self._course, _widths_m(pair)
        drifts_m = np.array([max(design.drift_m, design.early[0], 1e-9) for design in pair])
        share = float(np.clip(((self._corridors_m - widths_m) / drifts_m).min(), LEAST_PACE, 1))
        line = Line(course.places, np.arange(len(course.places)))
        pace, lengths_m = self._pace(line, pair), np.linalg.norm(np.diff(line.corners, axis=0), axis=1)
        speeds = np.minimum(pace.speed_m_s, np.sqrt(lengths_m * pace.acceleration)) + 1e-9
        seconds = (lengths_m / speeds + speeds / pace.acceleration).sum() / math.sqrt(share)
        return self._merit(float(seconds) + SMOOTHING_S, widths_m + share * drifts_m)

    def _merit_of(self, tube: Tube) -> float:
        widths_m = np.array([tube.promise.corridor_m, tube.promise.height_corridor_m])
        return self._merit(tube.steps * tube.step_s, widths_m)

    def _merit(self, seconds: float, widths_m: Array) -> float:
        """The time, where corridors are given. A width that is not given is traded against it."""
        weights = np.where(np.isinf(self._corridors_m), [0.5, 0.1], 0.01)
        return float(seconds * (widths_m**weights).prod())

    def _pace(self, line: Line, pair: _Pair) -> Pace:
        room = self._room(pair[0].input, pair[1].input)
        return Pace.fastest(line, self._course, self._route.axes, room, self._route.climb_speed)

    def _flown(self, pair: _Pair) -> Tube:
        """Shift the line, pace it, and slow it where it falls short, until it is proved."""
        route, course, fine = self._route, self._course, (pair[0].fine, pair[1].fine)
        corners, wait_s = (pair[0].corners, pair[1].corners), self._wait_s(pair)
        line = Line(course.places, np.arange(len(course.places)))
        first = paced(line, self._pace(line, pair), course, route.axes, wait_s)
        bare = dataclasses.replace(course, zones=())
        if (proved := margins(bare, first.inputs, first.passes, fine, 0.0)) is None:
            raise refusal.of_instability()
        line = self._line(np.array([widths.true_m for widths in proved.widths]))
        fastest = pace = self._pace(line, pair)
        for slowings_left in reversed(range(MOST_SLOWINGS)):
            self._clock.check()
            try:
                path = paced(line, pace, course, route.axes, wait_s)
            except BadInput:
                if pace is fastest:
                    raise
                raise refusal.of_shortfall(route, *last) from None
            found = margins(course, path.inputs, path.passes, corners, route.clearance, proved.widths)
            assert found is not None
            if not shortfalls(route, found).any():
                found = proved = margins(course, path.inputs, path.passes, fine, route.clearance)
                if found is None or proved is None:
                    raise refusal.of_instability()
                if not shortfalls(route, found).any():
                    loops = fine[0].loop, fine[1].loop
                    parts = path.inputs, path.passes, found.sleeve, found.promise()
                    return Tube(course, route.limits, *loops, *parts)
            last: tuple[Margins, Paced] = found, path
            pace = _slowed(pace, path, shortfalls(route, found).any(axis=0), route.step)
            if not slowings_left or (pace.acceleration < LEAST_PACE * fastest.acceleration).any():
                break
        raise refusal.of_shortfall(route, *last)

    def _wait_s(self, pair: _Pair) -> float:
        """A hover, until the doubt about the start takes little of the input's room."""
        room = self._room(pair[0].input, pair[1].input)[0]
        late = [np.flatnonzero(design.corners.early[:, 1] > room / 4) for design in pair]
        steps = max(int(part.max(initial=0)) for part in late)
        return min(steps * self._route.step, LONGEST_WAIT_S)

    def _line(self, widths_m: Array) -> Line:
        route = self._route
        for reserve in DRIFT_RESERVES:
            wide_m = (1 + reserve) * widths_m
            # With no corridor, only an obstacle that the line itself misses is cleared.
            unasked_m = [route.clearance + wide_m[0], 0.0]
            room_m = np.where(np.isinf(self._corridors_m), unasked_m, self._corridors_m - wide_m)
            shifter = Shifter(self._course, route.clearance, tuple(wide_m), tuple(room_m.clip(0)))
            try:
                return shifter.line()
            except Blocked as error:
                blocked = error
        raise refusal.of_obstacle(shifter, blocked)


def _widths_m(pair: _Pair) -> Array:
    return np.array([design.width_m for design in pair])


def _early_inputs(pair: _Pair) -> tuple[float, float]:
    level, vertical = ((1 + GUESS) / 2 * design.input + design.early[1] for design in pair)
    return level, vertical


def _slowed(pace: Pace, path: Paced, short: Array, step_s: float) -> Pace:
    """On the sides that lead up to each step that falls `short`."""
    span, steps = round(2 * SMOOTHING_S / step_s), np.flatnonzero(short)
    ends = np.minimum(steps + span // 4, len(short) - 1)
    changing = np.abs(np.diff(path.inputs, axis=0, prepend=0)).sum(axis=1).cumsum()
    firsts = np.maximum(steps - span, 0)
    steady = changing[ends] - changing[firsts] < 0.05 * pace.acceleration[path.sides[steps]]

    def sides(chosen: Array) -> Array:
        marks = np.zeros(len(pace.speed_m_s) + 1)
        np.add.at(marks, path.sides[firsts[chosen]], 1)
        np.add.at(marks, path.sides[ends[chosen]] + 1, -1)
        return np.asarray(marks.cumsum()[:-1] > 0)

    hurried, fast = sides(~steady), sides(steady)
    speed = np.where(fast, SLOWING**0.5, np.where(hurried, SLOWING**0.2, 1.0))
    return pace.slowed(speed, np.where(hurried, SLOWING, 1.0))
