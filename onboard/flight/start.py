"""Choosing the moment and the place at which the manoeuvre starts."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.frames import GRAVITY_M_S2, Plane, Vector
from onboard.controller import Controller
from onboard.flight.estimator import Estimator, ThrustModel
from onboard.flight.outcome import Refused
from onboard.flight.timing import Timing
from onboard.flight.wind import STILL, STILL_AIR_M_S2, Wind
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.native.pointers import filled

PATIENCE_S = 30.0
CHOOSY_S = 5.0  # For this long, only a start well inside the tolerance is taken.
CHOOSY_FACTOR = 3.0


@dataclass(frozen=True)
class Start:
    time_s: float
    state: Array
    estimator: Estimator


@dataclass(frozen=True)
class StartFinder:
    connection: Connection
    autopilot: Autopilot
    model: Model
    controller: Controller
    timing: Timing

    def wait(self, wind: Vector = STILL, ahead_s: float = 0.0, *, choosy: bool = True) -> Start:
        """Return `ahead_s` before the first solve is due, with the vehicle in the plan's start."""
        connection = self.connection
        began_s = connection.pace.now_s()
        while True:
            lead_s = self.timing.lead_s(connection.clock.latency_s) + ahead_s
            time_s = self.timing.next_sample_s(connection.now_s() + lead_s + 1e-4)
            connection.pause(time_s - lead_s - connection.now_s())
            start = self._at(time_s, wind)
            waited_s = connection.pace.now_s() - began_s
            excess = self.controller.start_excess(start.state)
            # Only a stock autopilot's hover changes with time.
            if excess and (waited_s > PATIENCE_S or not self.autopilot.stock):
                raise Refused(
                    f"the vehicle is outside the plan's start: {excess.rstrip('.')}. "
                    f"{_blame(Wind.in_plane(start.estimator.plane, wind))}"
                    "Plan from this state with x0, or from a wider start with x0_spread."
                )
            may_be_choosy = choosy and self.autopilot.stock and waited_s < CHOOSY_S
            if not excess and (not may_be_choosy or self._is_well_inside(start.state)):
                return start

    def _is_well_inside(self, state: Array) -> bool:
        nearest = self.model.start.project(filled(state, self.model.x0))[: len(state)]
        return not self.controller.start_excess(nearest + CHOOSY_FACTOR * (state - nearest))

    def _at(self, time_s: float, wind: Vector) -> Start:
        telemetry, vehicle = self.connection.telemetry, self.model.vehicle
        assert vehicle is not None
        planned = {
            signal.name: signal.to_vehicle(float(value))
            for signal, value in zip(vehicle.states, self.model.x0, strict=False)
        }
        heading_rad = telemetry.attitudes[-1].yaw
        if not self.autopilot.stock:
            # It waits at a start of its own, in the mission's frame.
            thrust = ThrustModel(planned.get("specific_thrust", GRAVITY_M_S2))
            plane = Plane(heading_rad=heading_rad)
            estimator = Estimator(telemetry, vehicle, plane, thrust, sharp_inputs=True)
            return Start(time_s, estimator.state(math.inf), estimator)
        # The plane is laid so that the vehicle is now at the plan's starting position.
        here = telemetry.positions[-1]
        place = (planned.get(name, 0.0) for name in ("forward", "height", "right"))
        plane = Plane.through(here, heading_rad, *place)
        thrust, trim = ThrustModel(GRAVITY_M_S2), Wind.in_plane(plane, wind).trim(vehicle)
        estimator = Estimator(telemetry, vehicle, plane, thrust, sharp_inputs=False, trim=trim)
        state = estimator.state(math.inf)
        # By the first sample it will have drifted, and the plane goes with it.
        drift_s = time_s - here.time_s
        north, east, down = np.add(plane.origin, np.multiply(here.velocity_m_s, drift_s)).tolist()
        estimator.plane = Plane((north, east, down), heading_rad)
        return Start(time_s, state, estimator)


def _blame(wind: Wind) -> str:
    return f"It hovers in a steady wind of {wind}. " if wind.size > STILL_AIR_M_S2 else ""
