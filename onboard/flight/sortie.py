"""The order of a flight: checks, take-off or hand-over, the manoeuvre, hand-back, landing."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from firmware_bridge import modes
from firmware_bridge.autopilots.autopilot import STREAM_FIRST_S, Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.evidence import Evidence
from firmware_bridge.frames import GRAVITY_M_S2, Plane, Vector
from onboard.controller import Controller
from onboard.flight.cadence import Cadence
from onboard.flight.guard import Guard
from onboard.flight.hover import WINDOW_S, airborne, hover_throttle, steady_wind
from onboard.flight.journal import Journal
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Flight, Rebooted, Refused, TakenOver
from onboard.flight.readiness import LOOK_EVERY_S, READY_S, Readiness
from onboard.flight.steering import Steering
from onboard.flight.stop import Stop, stop_after
from onboard.flight.timing import Timing
from onboard.flight.wind import STILL, Wind
from uaro.plan import Plan

SLOWEST_CLIMB_M_S = 0.3
SETTLE_S = 60.0
TAKE_OFF_SHARE = 0.8  # of the height, beyond which a hover is the take-off's end
MODE_SWITCH_S = 0.08  # beyond three round trips
FIGURES_S = 2.5  # The autopilot reports its accuracy and its home every second or two.


class Sortie(ABC):
    """Everything up to the manoeuvre's last sample. The module `ending` does what follows."""

    NAME: ClassVar[str]  # of what is flown
    manoeuvre: Cadence

    def __init__(
        self,
        plan: Plan,
        controller: Controller,
        connection: Connection,
        autopilot: Autopilot,
        guard: Guard,
        journal: Journal,
        options: FlightOptions,
    ) -> None:
        assert plan.model.step_s is not None and plan.model.vehicle is not None
        self._timing = Timing.choose(
            plan.model.step_s,
            options.deadline_s,
            lockstep=connection.pace.lockstep,
            scheduled=not autopilot.stock,
        )
        self.steering: Steering | None = None
        self.wind: Wind | None = None  # once a hover has shown it
        self.evidence: Evidence | None = None  # from the hover before the manoeuvre on
        self._heading_rad = 0.0  # along which the stop is measured
        self._ground: Plane | None = None  # through the place that we took off from
        self._readiness = Readiness(connection, autopilot, guard, journal, options, self._timing)
        self._plan, self._vehicle = plan, plan.model.vehicle
        self._controller = controller
        self._connection = connection
        self._telemetry = connection.telemetry
        self._autopilot = autopilot
        self._guard = guard
        self._journal = journal
        self._options = options

    @abstractmethod
    def fly(self) -> None: ...

    @abstractmethod
    def judged(self, flight: Flight) -> tuple[Flight, dict[str, object]]:
        """`flight` with its verdict, and what else its log should keep."""

    def stop(self) -> Stop | None:
        """The way on from the last sample, if the vehicle has been seen to stand still."""
        assert self.evidence is not None
        return stop_after(self.manoeuvre.end_s, self._heading_rad, self.evidence.positions)

    @abstractmethod
    def _greatest_lean_rad(self) -> float: ...

    @abstractmethod
    def _greatest_thrust(self, wind: Wind) -> float: ...

    @abstractmethod
    def _check_estimate(self) -> None:
        """Once the vehicle has a position, and before anything moves."""

    @abstractmethod
    def _take_off_m(self) -> float:
        """The height to take off to, or a refusal."""

    @abstractmethod
    def _check_hover(self, reached_m: float | None) -> None:
        """Before we take control. `reached_m` is where our own take-off ended."""

    @abstractmethod
    def _check_wind(self, wind: Wind) -> None: ...

    @abstractmethod
    def _await_start(self, wind: Vector = STILL, ahead_s: float = 0.0) -> None:
        """Until `ahead_s` before a good start, while the vehicle is not yet ours to steer."""

    def _prepare(self) -> Steering:
        while True:
            try:
                self._readiness.check(self._greatest_lean_rad())
                self._check_estimate()
                return self._gain_control()
            except Rebooted:
                if self._guard.engaged:
                    raise
                self._connection.stream(None)
                self.steering = None
                self._journal.phase("the autopilot rebooted; checking again")

    def _gain_control(self) -> Steering:
        autopilot, telemetry = self._autopilot, self._telemetry
        if not autopilot.stock:
            self._await_start()  # It already reports its start, so this can refuse before arming.
        elif autopilot.needs_stream_first and self._is_handed_over():
            raise Refused(
                f"another program is flying the vehicle in {autopilot.mode_name(telemetry.mode)}. "
                "Put it in a hold first."
            )
        if self._options.at_boot:
            self._wait_for_release()
        if self._options.arm and not self._is_flying():
            self._take_off()
        elif self._options.arm and self._is_free():
            self._guard.engage(telemetry.mode)
        steering = self._take_control() if self._guard.engaged else self._wait_for_pilot()
        self._guard.engage(autopilot.control_mode)
        self._guard.require_armed()
        self._journal.phase(f"in control, in {autopilot.mode_name(telemetry.mode)}")
        self._accept_wind(steering)  # Only now is a pilot's vehicle ours to hand back.
        return steering

    def _wait_for_release(self) -> None:
        """A vehicle that is ours already may have been so before a power cut, in mid-manoeuvre."""
        telemetry, ours = self._telemetry, self._autopilot.control_mode
        name = self._autopilot.mode_name(ours)

        def unreleased() -> str | None:
            # The first status stands for the time before any heartbeat.
            others = (
                s
                for s in telemetry.statuses[1:] or telemetry.statuses
                if not (s.armed and s.mode == ours)
            )
            return None if any(others) else f"it was in {name} already. Select another mode first"

        if unreleased():
            self._journal.phase(f"waiting for the pilot to leave {name} and select it again")
            self._readiness.wait(unreleased, math.inf)

    def _take_off(self) -> None:
        autopilot, telemetry = self._autopilot, self._telemetry
        height_m = self._take_off_m() if autopilot.stock else 0.0
        short_m = autopilot.take_off_shortfall_m(self._connection)
        self._readiness.wait(lambda: autopilot.missing(telemetry), READY_S)
        self._journal.phase("taking off" if autopilot.stock else "arming")
        ground = Plane(telemetry.positions[-1].metres)
        take_off_modes = autopilot.take_off_modes(telemetry)
        self._guard.engage(telemetry.mode, *take_off_modes)
        autopilot.take_off(self._connection, height_m)
        self._guard.require_armed()
        if not autopilot.stock:
            return

        enough_m = min(TAKE_OFF_SHARE * height_m, height_m - short_m)

        def climbing() -> str | None:
            climbed_m = ground.place(telemetry.positions[-1])[2]
            if telemetry.mode == take_off_modes[-1] and climbed_m > enough_m:
                return None
            return f"it has climbed {climbed_m:.0f} m of {height_m:g}"

        try:
            self._readiness.wait_at_most(climbing, SETTLE_S + height_m / SLOWEST_CLIMB_M_S)
        except Refused:
            if telemetry.mode == autopilot.hold_mode and airborne(telemetry):
                raise TakenOver("someone stopped the take-off, and the vehicle holds.") from None
            raise
        self._guard.engage(telemetry.mode)
        self._ground = ground

    def _take_control(self) -> Steering:
        connection, autopilot = self._connection, self._autopilot
        self._journal.phase("measuring the hover")
        self._readiness.wait_at_most(
            lambda: None if self._measure_hover() else "its hover is not steady", SETTLE_S
        )
        assert self.steering is not None
        # The first steady window still holds the end of the climb, which biases it.
        for _ in range(round(WINDOW_S / LOOK_EVERY_S) if autopilot.stock else 0):
            connection.pause(LOOK_EVERY_S)
            self._measure_hover()
        self._accept_wind(self.steering)
        ground, here = self._ground, self._telemetry.positions[-1]
        self._check_hover(None if ground is None else ground.place(here)[2])
        if autopilot.needs_stream_first:
            # Indoors it is in OFFBOARD already, and takes half a second to change its kind of loop.
            self.steering.hold_here()
            connection.stream(self.steering.setpoint)
            connection.pause(STREAM_FIRST_S)
            if not self._is_handed_over():
                # Stay in the autopilot's hold until the last moment before a good start.
                ahead_s = MODE_SWITCH_S + 3 * connection.clock.round_trip_s
                self._await_start(self.steering.wind, ahead_s)
                self.steering.hold_here()
        self._guard.engage(*self._guard.modes, autopilot.control_mode)
        modes.enter(connection, autopilot, autopilot.control_mode)
        return self.steering

    def _wait_for_pilot(self) -> Steering:
        autopilot = self._autopilot
        wanted = autopilot.mode_name(autopilot.control_mode)

        def awaited() -> str | None:
            # Once it follows our stream there is no going back to waiting.
            if self.steering and autopilot.needs_stream_first and self._is_handed_over():
                return None
            if unfit := self._unfit():
                self.steering = None
                self._connection.stream(None)
                return unfit
            steady = self._measure_hover()
            if self.steering and autopilot.needs_stream_first:
                self.steering.hold_here()
                if not self._connection.streaming:
                    self._connection.stream(self.steering.setpoint)
            if not steady:
                return "its hover is not steady"
            return None if self._is_handed_over() else f"the pilot has not selected {wanted}"

        self._journal.phase(f"waiting for the pilot to hover and select {wanted}")
        self._readiness.wait(awaited, math.inf)
        assert self.steering is not None
        return self.steering

    def _measure_hover(self) -> bool:
        autopilot = self._autopilot
        throttle = autopilot.ideal_hover_throttle or hover_throttle(self._telemetry, autopilot)
        if throttle is None:
            return False
        self._check_thrust(throttle, Wind())
        self.steering = self.steering or Steering(self._connection, autopilot, throttle)
        self.steering.hover_throttle = throttle
        if autopilot.stock:
            self.steering.wind = steady_wind(self._telemetry)
        return True

    def _accept_wind(self, steering: Steering) -> None:
        """Take the hover's wind along the present heading, or refuse it."""
        if not self._autopilot.stock:
            return
        plane = Plane(heading_rad=self._telemetry.attitudes[-1].yaw)
        self.wind = Wind.in_plane(plane, steering.wind)
        self._journal.recorder.note("steady_wind", self.wind)
        self._check_wind(self.wind)
        self._check_thrust(steering.hover_throttle, self.wind)

    def _check_thrust(self, throttle: float, wind: Wind) -> None:
        needed = throttle * self._greatest_thrust(wind) / GRAVITY_M_S2
        if needed > 1:
            against = f" in a steady wind of {wind}" if wind.size else ""
            raise Refused(
                f"the plan may ask for {needed:.0%} of full thrust{against}, as the vehicle hovers "
                f"at {throttle:.0%}. Plan with less thrust, or lighten the vehicle."
            )

    def _unfit(self) -> str | None:
        """Why a vehicle that its pilot has flown up cannot be taken on now."""
        if not (self._is_flying() and self._readiness.has_state()):
            return "the pilot has not taken off" if self._autopilot.stock else "it is not armed"
        # Our setpoints would end a failsafe for their loss, and nobody has asked for that.
        if self._autopilot.failsafe_flies(self._telemetry.statuses[-1]):
            return "a failsafe is flying it"
        if self._telemetry.fence_breached:
            return "it is outside its own geofence"
        return self._autopilot.estimate_fault(self._telemetry)

    def _is_free(self) -> bool:
        """Whether it waits in the air, with neither a pilot nor a failsafe in charge of it."""
        autopilot, status = self._autopilot, self._telemetry.statuses[-1]
        waits = status.mode in (autopilot.hold_mode, autopilot.control_mode)
        return waits and not status.failsafe and not self._unfit()

    def _is_flying(self) -> bool:
        return airborne(self._telemetry) if self._autopilot.stock else self._telemetry.armed

    def _is_handed_over(self) -> bool:
        return self._is_flying() and self._telemetry.mode == self._autopilot.control_mode
