"""Bringing a hovering vehicle to a route's start, with the route's gains and no guarantee."""

import itertools
import math

import numpy as np

from firmware_bridge.connection import Connection
from firmware_bridge.frames import turn_between
from onboard.flight.outcome import Refused
from onboard.flight.steering import Steering
from onboard.flight.timing import Timing
from onboard.route.anchor import Anchor
from onboard.route.controller import RouteController
from onboard.route.law import Law
from uaro.arrays import Array
from uaro.route.axis import P, V
from uaro.route.geometry import Hazards
from uaro.route.tube import Tube, bearings

NEAR_M = 10.0
SPEED_M_S, SHORTEST_S = 1.0, 2.0
CHECKED_EVERY_M = 0.05
PATIENCE_S = 40.0  # at the start, for a calm moment
# The route's gains leave an offset in a steady wind. This takes it away.
TRIM_PER_S = 0.4
AVERAGED_S = 0.5  # over which the wind is the thrust that a steady hover takes
FACING_RAD = 0.1


def check_way(tube: Tube, clearance_m: float, *corners: Array) -> None:
    """Refuse unless the last of `corners` is near the start, and the way through them clear."""
    start = tube.places[0]
    if not (away_m := math.dist(corners[-1], start)) <= NEAR_M:
        north, east, up = start - corners[-1]
        raise Refused(
            f"the route starts {away_m:,.1f} m away ({north:,.1f} m north, {east:,.1f} m east and "
            f"{up:,.1f} m up), and the vehicle is only brought {NEAR_M:g} m. Move it nearer"
            + (", or rehearse here with --at-home." if tube.course.home else ".")
        )
    ends, hazards = [*corners, start], Hazards(tube.course.zones)
    for first, last in itertools.pairwise(ends) if hazards.zones else ():
        way = np.linspace(first, last, int(math.dist(first, last) / CHECKED_EVERY_M) + 2)
        if (found_m := hazards.least_m(way)).min() < clearance_m:
            zone = hazards.near(way[found_m.argmin()], math.inf, 1).zones[0]
            raise Refused(
                f"the straight way to the route's start does not keep {clearance_m:g} m "
                f"{'inside' if zone.keep_inside else 'clear of'} {zone.name}. Move the vehicle "
                "below the first waypoint."
            )


class Heading:
    """It follows the file, or else the path, at a limited rate."""

    def __init__(self, tube: Tube, now_rad: float, rate_rad_s: float) -> None:
        self.rad = self._wanted_rad = now_rad
        self._tube, self._turn_rad = tube, rate_rad_s * tube.step_s
        self._bearings = bearings(tube.course)

    @property
    def is_reached(self) -> bool:
        return abs(turn_between(self.rad, self._wanted_rad)) < FACING_RAD

    def turn(self, k: int) -> float:
        """By one step toward that of sample k."""
        course, leg = self._tube.course, self._tube.legs[k]
        waypoint = course.waypoints[leg + 1]
        north, east = self._bearings[leg] * (course.distances_m[leg + 1] > course.distances_m[leg])
        if waypoint.facing is not None:
            north, east = waypoint.facing - self._tube.places[k, :2]
        if waypoint.heading_rad is not None:
            self._wanted_rad = waypoint.heading_rad
        elif north or east:
            self._wanted_rad = math.atan2(east, north)
        turn_rad = min(
            max(turn_between(self.rad, self._wanted_rad), -self._turn_rad), self._turn_rad
        )
        self.rad = math.remainder(self.rad + turn_rad, math.tau)
        return self.rad


def approach(
    connection: Connection,
    timing: Timing,
    anchor: Anchor,
    steering: Steering,
    heading: Heading,
    controller: RouteController,
) -> tuple[float, Array]:
    """It returns when the first solve is due, with the first sample's time and its state. The
    controller has then been told the wind."""
    tube, h = controller.tube, controller.tube.step_s
    law, first = Law(tube), anchor.state()[:3]
    way = tube.places[0] - first
    way_s = max(math.pi / 2 * float(np.linalg.norm(way)) / SPEED_M_S, SHORTEST_S)
    u = np.r_[-np.array(steering.wind[:2]), 0.0]
    trim, thrust, z = np.zeros(3), u, None
    time_s = began_s = timing.next_sample_s(
        connection.now_s() + timing.lead_s(connection.clock.latency_s)
    )
    while True:
        connection.pause(time_s - timing.lead_s(connection.clock.latency_s) - connection.now_s())
        anchor.follow()
        y = anchor.state().reshape(2, 3)
        y[P] += y[V] * (time_s - connection.telemetry.state_time_s)
        if (waited_s := time_s - began_s - way_s) > 0:
            unsteady = np.hypot(*(u - thrust)[:2]) > tube.level.start[3]
            excess = controller.start_excess(y.ravel()) or (
                "its lean is not steady" * bool(unsteady)
            )
            if not excess and heading.is_reached:
                controller.reset(wind=_within(-thrust[:2], tube.level.told_wind))
                return time_s, y.ravel()
            if waited_s > PATIENCE_S:
                raise Refused(
                    f"the vehicle did not settle at the route's start in {PATIENCE_S:g} s: "
                    f"{excess or 'it is still turning'}. Wait for calmer air, or plan for rougher."
                )
        angle = math.pi * min((time_s - began_s) / way_s, 1.0)
        place = first + way * (1 - math.cos(angle)) / 2
        speed = way * math.pi / way_s * math.sin(angle) / 2
        z = law.first(y, -u) if z is None else law.corrected(law.advanced(z, u), y)
        trim = np.clip(
            trim + TRIM_PER_S * h * (place - y[P]),
            -tube.promise.corridor_m,
            tube.promise.corridor_m,
        )
        planned = np.array([place + trim, speed, law.drag * speed, np.zeros(3)])
        u = tube.limits.clipped(law.drag * speed + (law.feedback * (z - planned)).sum(axis=0))
        thrust = thrust + (u - thrust) * -math.expm1(-h / AVERAGED_S)
        connection.pause(time_s - connection.clock.latency_s - connection.now_s())
        steering.push(u.tolist(), heading.turn(0), time_s)
        connection.stream(steering.setpoint)
        time_s = max(time_s + h, timing.next_sample_s(connection.now_s()))


def _within(wind: Array, most: float) -> Array:
    """A gust may add to a slow wind that is at its limit. The monitor judges the rest."""
    return wind * min(1.0, most / max(math.hypot(*wind), 1e-12))
