"""Route to proved plan. `_Planner.tube` has the steps of docs/reference/route-method.md."""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from offline import refusal as other_refusals
from offline.clock import Clock
from offline.route import gains, refusal
from offline.route.enclosure import Enclosure
from offline.route.margins import DECIMALS, Margins, margins
from offline.route.pacing import SMOOTHING_S, Line, Pace, Paced, paced
from offline.route.shifting import Blocked, Shifter
from offline.route.shortfalls import shortfalls, slowed
from uaro.arrays import Array
from uaro.errors import BadInput, Infeasible
from uaro.models import settings
from uaro.models.route import NAME, Route
from uaro.plan import Plan
from uaro.route.axis import P, U
from uaro.route.course import Course, Waypoint
from uaro.route.limits import GRAVITY
from uaro.route.tube import LEVEL, UP, Tube
from uaro.worst_case.closed_loop import OutOfTime

COMPARED = 2  # pairs of gains that are flown and compared
MOST_FAILURES = 4
DRIFT_RESERVES = (0.25, 0.1, 0.02)  # of the widths: a shift leaves the first that it can
MOST_SLOWINGS = 40
LEAST_PACE = 0.02
LONGEST_WAIT_S, WAITED_SHARE = 3.0, 0.3
TYPICAL_S = 3.0  # at the top speed, in the path that gains are designed on


def plan_route(route: Route, clock: Clock, progress: Callable[[str], None]) -> Plan:
    try:
        tube = _Planner(route, clock, progress).tube()
    except OutOfTime:
        raise other_refusals.of_time() from None
    plan = Plan.of_route(
        route.problem().model, tube, NAME, settings.plain(dataclasses.asdict(route))
    )
    return dataclasses.replace(plan, proved_claim=plan.claim)


class _Design:
    """One axis' gains. Until it is refined, its widths are those of the constants' corners."""

    def __init__(self, corners: Enclosure, drift_m: float) -> None:
        self.corners, self.drift_m = corners, drift_m  # along the typical path
        self.early: Array = corners.early.max(axis=0)
        axis, reach = corners.loop.axis, corners.reach.max(axis=(0, 1, 2))
        self.input = float(reach[U])
        self.width_m = float(reach[P]) + axis.error_m + axis.step_s**2 / 8 * self.input
        self.fine: Enclosure | None = None

    def refined(self) -> Enclosure:
        if self.fine is None:
            self.fine = Enclosure.fine(self.corners.loop)
            widths = self.fine.hovering()
            self.width_m, self.input = widths.true_m + 10.0**-DECIMALS, widths.input
            self.early = widths.early.max(axis=0)
        return self.fine


_Pair = tuple[_Design, _Design]


class _Planner:
    def __init__(self, route: Route, clock: Clock, progress: Callable[[str], None]) -> None:
        self._route, self._course, self._clock, self._show = route, route.course, clock, progress
        self._corridors_m = np.array(
            [route.corridor or math.inf, route.height_corridor or math.inf]
        )

    def tube(self) -> Tube:
        self._show("designing the gains")
        pairs = list(itertools.product(self._designs(0), self._designs(1)))
        tubes: list[Tube] = []
        failures: list[Infeasible] = []
        while pairs and len(tubes) < COMPARED and len(failures) < MOST_FAILURES:
            try:
                pair = self._most_promising(pairs)
            except Infeasible as error:
                failures = failures or [error]
                break
            self._show(f"pacing and proving with gains {len(tubes) + len(failures) + 1}")
            spent = pair[0]  # The level gains decide the pace, and whether an obstacle is cleared.
            try:
                tubes.append(self._flown(pair))
            except Infeasible as error:
                failures.append(error)
                spent = pair[error.constraint == "height_corridor"]
            except OutOfTime:
                if not tubes:
                    raise
                break
            pairs = [other for other in pairs if spent not in other]
        if not tubes:
            raise min(failures, key=lambda error: error.violation or math.inf)
        return min(tubes, key=self._merit_of)

    def _designs(self, index: int) -> list[_Design]:
        axis, own = self._route.axes[index], (LEVEL, UP)[index]
        inputs = self._typical(index)[:, own][:, :1]
        states = axis.flown(np.zeros(1), inputs)
        designs = []
        # A hover's thrust is measured in the vertical wind, so that is never told.
        given = (
            (states[..., 0], inputs[:, 0]),
            self._corridors_m[index],
            axis.slow_wind * (not index),
        )
        for loop in gains.designs(axis, *given, self._clock.check):
            corners = Enclosure(loop, (2, 2, 2))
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

    def _most_promising(self, pairs: list[_Pair]) -> _Pair:
        while True:
            pair = min(self._hovering(pairs), key=self._guessed_merit)
            if all(design.fine for design in pair):
                return pair
            for design in pair:
                design.refined()

    def _hovering(self, pairs: list[_Pair]) -> list[_Pair]:
        """Those that can hover within the limits and the corridors."""
        hovering = [pair for pair in pairs if self._room(*_early_inputs(pair)).min() > 0]
        if not hovering:
            raise refusal.of_limits(self._route, [_early_inputs(pair) for pair in pairs])
        fitting = [pair for pair in hovering if (_hover_m(pair) < self._corridors_m).all()]
        if not fitting:
            raise refusal.of_corridor(self._route, list(map(_hover_m, hovering)))
        return fitting

    def _guessed_merit(self, pair: _Pair) -> float:
        course, widths_m = self._course, _widths_m(pair)
        drifts_m = np.array([max(design.drift_m, 1e-9) for design in pair])
        share = float(np.clip(((self._corridors_m - widths_m) / drifts_m).min(), LEAST_PACE, 1))
        line = Line(course.places, np.arange(len(course.places)))
        pace, lengths_m = (
            self._pace(line, pair),
            np.linalg.norm(np.diff(line.corners, axis=0), axis=1),
        )
        speeds = np.minimum(pace.speed_m_s, np.sqrt(lengths_m * pace.acceleration)) + 1e-9
        seconds = (lengths_m / speeds + speeds / pace.acceleration).sum() / math.sqrt(share)
        return self._merit(
            float(seconds) + SMOOTHING_S, np.maximum(widths_m + share * drifts_m, _hover_m(pair))
        )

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
        route, course, fine = self._route, self._course, (pair[0].refined(), pair[1].refined())
        corners, wait_s = (pair[0].corners, pair[1].corners), self._wait_s(pair)
        line = Line(course.places, np.arange(len(course.places)))
        first = paced(line, self._pace(line, pair), course, route.axes, wait_s)
        bare = dataclasses.replace(course, zones=())
        if (proved := margins(bare, first.inputs, first.passes, fine, 0.0)) is None:
            raise refusal.of_instability()
        line = self._line(np.array([widths.true_m for widths in proved.widths]))
        fastest = pace = self._pace(line, pair)
        last: tuple[Margins, Paced] = proved, first
        for slowings_left in reversed(range(MOST_SLOWINGS)):
            self._clock.check()
            try:
                path = paced(line, pace, course, route.axes, wait_s)
            except BadInput:
                if pace is fastest:
                    raise
                raise refusal.of_shortfall(route, *last) from None
            found = margins(
                course, path.inputs, path.passes, corners, route.clearance, proved.widths
            )
            assert found is not None
            if not shortfalls(route, found).any():
                found = proved = margins(course, path.inputs, path.passes, fine, route.clearance)
                if found is None or proved is None:
                    raise refusal.of_instability()
                if not shortfalls(route, found).any():
                    given = course, route.limits, fine[0].loop, fine[1].loop
                    memory_steps = max(item.memory_steps for item in fine)
                    return Tube(
                        *given,
                        path.inputs,
                        path.passes,
                        found.sleeve,
                        found.promise(),
                        memory_steps,
                    )
            last = found, path
            pace = slowed(pace, path, shortfalls(route, found), route.step)
            if not slowings_left or (pace.acceleration < LEAST_PACE * fastest.acceleration).any():
                break
        raise refusal.of_shortfall(route, *last)

    def _wait_s(self, pair: _Pair) -> float:
        """A hover, until the doubt about the start takes little of the input's room."""
        room = self._room(pair[0].input, pair[1].input)[0]
        late = [np.flatnonzero(design.corners.early[:, 1] > WAITED_SHARE * room) for design in pair]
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
        raise refusal.of_obstacle(route, shifter, blocked)


def _widths_m(pair: _Pair) -> Array:
    return np.array([design.width_m for design in pair])


def _hover_m(pair: _Pair) -> Array:
    """At the start, whose level box is a square."""
    return np.asarray(
        _widths_m(pair) + np.array([math.sqrt(2) * pair[0].early[0], pair[1].early[0]])
    )


def _early_inputs(pair: _Pair) -> tuple[float, float]:
    """At the step that asks the most of both together."""
    steps = min(len(design.corners.early) for design in pair)
    level, vertical = (design.input + design.corners.early[:steps, 1] for design in pair)
    worst = (level + vertical).argmax()
    return level[worst], vertical[worst]
