"""Where a route's frame lies in the vehicle's own: north, east and up from home.

An autopilot turns degrees into metres on a sphere, which is up to 0.7 % off. So a route on the
globe follows the vehicle's latitude and longitude, and the local position bridges the time between.
"""

import math

import numpy as np

from firmware_bridge.frames import Fix, Plane, Position, north_and_east
from firmware_bridge.telemetry import Telemetry
from onboard.flight.estimator import tracked
from uaro.arrays import Array
from uaro.route.course import Home

FIX_RATE_HZ = 5.0
SMOOTHING_S = 1.0  # Degrees come in steps of a centimetre.
OLDEST_FIX_S = 3.0


class Anchor:
    """It counts from the vehicle's home as it is now, or else from the local origin. With `globe`,
    only the height does, and not even that where the file's heights are above the sea."""

    def __init__(
        self, telemetry: Telemetry, globe: Home | None, *, outdoors: bool, stock: bool
    ) -> None:
        self._telemetry, self._globe, self._sharp_inputs = telemetry, globe, not stock
        home = telemetry.home if outdoors else None
        self._origin = np.array(home.metres if home else (0.0, 0.0, 0.0))
        if home and globe and globe.altitude_m is not None:
            self._origin[2] += home.altitude_m - globe.altitude_m
        self._fix: Fix | None = None
        self.follow()

    @property
    def is_stale(self) -> bool:
        fix, now_s = self._fix, self._telemetry.state_time_s
        return self._globe is not None and (fix is None or now_s - fix.time_s > OLDEST_FIX_S)

    def follow(self) -> None:
        """Take in a new place on the globe, if one has come."""
        fix, last, globe = self._telemetry.fix, self._fix, self._globe
        if (
            globe is None
            or fix is None
            or fix is last
            or fix.time_s > self._telemetry.positions[-1].time_s
        ):
            return
        home = globe.latitude_deg, globe.longitude_deg
        off = self.state(fix.time_s)[:2] - north_and_east(
            home, (fix.latitude_deg, fix.longitude_deg)
        )
        share = -math.expm1(-abs(fix.time_s - last.time_s) / SMOOTHING_S) if last else 1.0
        self._origin[:2] += share * off
        self._fix = fix

    def place(self, position: Position) -> Array:
        return np.array(self._plane().place(position))

    def state(self, time_s: float = math.inf) -> Array:
        """The place and the velocity at that time, or the newest."""
        plane, history = self._plane(), self._telemetry.positions

        def along(axis: int) -> tuple[float, float]:
            def read(item: Position) -> tuple[float, float]:
                return plane.place(item)[axis], plane.velocity(item)[axis]

            return tracked(history, time_s, read, self._sharp_inputs)

        return np.array([along(axis) for axis in range(3)]).T.ravel()

    def _plane(self) -> Plane:
        north, east, down = self._origin.tolist()
        return Plane((north, east, down))
