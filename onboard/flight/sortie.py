"""The order of a flight: checks, take-off or hand-over, the manoeuvre, hand-back, landing."""

import dataclasses
import math

from firmware_bridge import modes
from firmware_bridge.autopilots.autopilot import STREAM_FIRST_S, Autopilot
from firmware_bridge.connection import Connection
from firmware_bridge.evidence import Evidence
from firmware_bridge.frames import GRAVITY_M_S2, Plane
from onboard.controller import Controller
from onboard.flight import accuracy, doubts, lean, preflight
from onboard.flight.geofence import Geofence, check_ground_clearance
from onboard.flight.guard import Guard
from onboard.flight.hover import WINDOW_S, airborne, hover_throttle, steady_wind
from onboard.flight.journal import Journal
from onboard.flight.manoeuvre import Manoeuvre
from onboard.flight.options import FlightOptions
from onboard.flight.outcome import Rebooted, Refused, TakenOver
from onboard.flight.readiness import LOOK_EVERY_S, READY_S, Readiness
from onboard.flight.start import StartFinder
from onboard.flight.steering import Steering
from onboard.flight.stop import Stop, stop_after
from onboard.flight.timing import Timing
from onboard.flight.wind import Wind, check_wind
from uaro.plan import Plan

SLOWEST_CLIMB_M_S = 0.3
SETTLE_S = 60.0
TAKE_OFF_SHARE = 0.8  # of the height, beyond which a hover is the take-off's end
MODE_SWITCH_S = 0.08  # beyond three round trips
FIGURES_S = 2.5  # The autopilot reports its accuracy once a second.


class Sortie:
    """Everything up to the manoeuvre's last sample. The module `ending` does what follows."""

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
        scheduled = not autopilot.stock
        self._timing = Timing.choose(
            plan.model.step_s,
            options.deadline_s,
            lockstep=connection.pace.lockstep,
            scheduled=scheduled,
        )
        self.manoeuvre = Manoeuvre(
            connection, plan.model, controller, journal.recorder, self._timing, scheduled=scheduled
        )
        self.steering: Steering | None = None
        self.wind: Wind | None = None  # once a hover has shown it
        self.evidence: Evidence | None = None  # from the hover before the manoeuvre on
        self._ground: Plane | None = None  # through the place that we took off from
        self._span: doubts.Span | None = None
        self._doubted: str | None = None  # of the hover
        self._starts = StartFinder(connection, autopilot, plan.model, controller, self._timing)
        self._readiness = Readiness(connection, autopilot, guard, journal, options, self._timing)
        self._plan, self._vehicle = plan, plan.model.vehicle
        self._controller = controller
        self._connection = connection
        self._telemetry = connection.telemetry
        self._autopilot = autopilot
        self._guard = guard
        self._journal = journal
        self._options = options

    def fly(self) -> None:
        preflight.check_inputs(self._plan.model, self._autopilot)
        fence = Geofence.around(self._plan, self._options)
        self._journal.recorder.note("geofence", fence)
        steering = self._prepare()
        self._guard.enclose(fence)
        self._warn_of_doubts()
        self._journal.phase("waiting to be inside the plan's start")
        # Our own hold is no steadier than the autopilot's, so a good start is not worth waiting in.
        start = self._starts.wait(steering.wind, choosy=not self._autopilot.needs_stream_first)
        self._journal.recorder.note("hover_thrust", steering.hover_throttle)
        self._journal.recorder.note("heading_rad", start.estimator.plane.heading_rad)
        self._journal.recorder.note("start_time_s", start.time_s)
        self.evidence = self._telemetry.keep_evidence()
        self._span = self._span_at(start.time_s, start.estimator.plane.heading_rad)
        self._journal.phase("the manoeuvre starts")
        self._connection.mark_manoeuvre(start.time_s, self._plan.model.horizon)
        with self._journal.measuring_rate():
            self.manoeuvre.fly(start, steering, self._journal.progress)

    def uncovered(self) -> str | None:
        """Why the plan does not cover the estimate's error: in the manoeuvre, or else now."""
        plan, evidence = self._plan, self.evidence
        reports = self.manoeuvre.accuracies or [self._telemetry.accuracy]
        resets_m, doubt = None, self._doubted
        if evidence is not None and self._span is not None:
            span = self._span
            if self.manoeuvre.measured:
                span = dataclasses.replace(span, end_s=self.manoeuvre.end_s)
            resets_m = doubts.resets_m(plan, evidence, span)
            doubt = doubt or doubts.doubt(plan, evidence, span)
        return accuracy.uncovered(
            self._vehicle, accuracy.error_room(plan), reports, resets_m, doubt
        )

    def stop(self) -> Stop | None:
        """The way on from the last sample, if the vehicle has been seen to stand still."""
        assert self.evidence is not None and self._span is not None
        return stop_after(self.manoeuvre.end_s, self._span.heading_rad, self.evidence.positions)

    def _span_at(self, time_s: float, heading_rad: float) -> doubts.Span:
        on_gps = self._autopilot.is_outdoors(self._telemetry)
        return doubts.Span(time_s, time_s, heading_rad, self._autopilot.stock, on_gps)

    def _warn_of_doubts(self) -> None:
        """From the hover so far. It takes milliseconds, so it comes before a start is chosen."""
        telemetry = self._telemetry
        span = self._span_at(telemetry.state_time_s, telemetry.attitudes[-1].yaw)
        if doubt := doubts.doubt(self._plan, telemetry.evidence, span):
            self._doubted = doubt
            self._connection.link.warn(f"{doubt}. The true path may break a limit unseen.")

    def _prepare(self) -> Steering:
        while True:
            try:
                self._readiness.check(lean.greatest_lean_rad(self._plan.model))
                self._check_accuracy()
                return self._gain_control()
            except Rebooted:
                if self._guard.engaged:
                    raise
                self._connection.stream(None)
                self.steering = None
                self._journal.phase("the autopilot rebooted; checking again")

    def _check_accuracy(self) -> None:
        if accuracy.error_room(self._plan) is not None:
            self._connection.wait_until(lambda: self._telemetry.accuracy, FIGURES_S)
        if accuracy.is_warning(cause := self.uncovered()):
            self._connection.link.warn(f"{cause}. The true path may break a limit unseen.")

    def _gain_control(self) -> Steering:
        autopilot, telemetry = self._autopilot, self._telemetry
        if not autopilot.stock:
            self._starts.wait()  # It already reports its start, so this can refuse before arming.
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
        autopilot, telemetry, height_m = self._autopilot, self._telemetry, self._options.take_off_m
        if autopilot.stock:
            check_ground_clearance(self._plan, height_m)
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
        if self._ground is not None:
            reached_m = self._ground.place(self._telemetry.positions[-1])[2]
            check_ground_clearance(self._plan, self._options.take_off_m, reached_m)
        if autopilot.needs_stream_first:
            # Indoors it is in OFFBOARD already, and takes half a second to change its kind of loop.
            self.steering.hold_here()
            connection.stream(self.steering.setpoint)
            connection.pause(STREAM_FIRST_S)
            if not self._is_handed_over():
                # Stay in the autopilot's hold until the last moment before a good start.
                ahead_s = MODE_SWITCH_S + 3 * connection.clock.round_trip_s
                self._starts.wait(self.steering.wind, ahead_s)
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
        check_wind(self.wind, self._controller)
        self._check_thrust(steering.hover_throttle, self.wind)

    def _check_thrust(self, throttle: float, wind: Wind) -> None:
        needed = throttle * self._greatest_thrust(wind) / GRAVITY_M_S2
        if needed > 1:
            against = f" in a steady wind of {wind}" if wind.size else ""
            raise Refused(
                f"the plan may ask for {needed:.0%} of full thrust{against}, as the vehicle hovers "
                f"at {throttle:.0%}. Plan with less thrust, or lighten the vehicle."
            )

    def _greatest_thrust(self, wind: Wind) -> float:
        cancelled = wind.held(self._vehicle) if self._vehicle.wind_allowance is None else wind
        corners = lean.extreme_thrusts(self._plan.model)
        return max(cancelled.cancelled(corner).specific for corner in corners)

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
