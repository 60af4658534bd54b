"""What every profile has: a clock, streams, parameters and acknowledged commands.

Times in microseconds are on the simulation's clock, except `clock_us`, which a reboot restarts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from hil.simulator import telemetry
from hil.simulator.air import Air
from hil.simulator.airframe import GRAVITY, Airframe, Demand, Motion, added
from hil.simulator.disturbances import Disturbances
from hil.simulator.drift import Drift
from hil.simulator.events import Event
from hil.simulator.frames import Estimate, Track
from hil.simulator.parameters import Parameters
from hil.simulator.scenario import Scenario, step_at
from hil.simulator.truth import Truth
from hil.simulator.unknowns import Unknowns
from hil.simulator.wire import Message, build, mavlink
from uaro.route.course import Home
from uaro.route.stations.itinerary import ACTIONS

ACCEPTED, TRY_LATER, DENIED, UNSUPPORTED, FAILED = range(5)
COMPONENT = 1
HEARTBEAT_US = 1_000_000
DEFAULT_INTERVAL_US = 100_000
REBOOT_US = 1_000_000
ARMED_FLAG = 128
STANDBY, ACTIVE, CRITICAL = 3, 4, 5
# Under a GPS that drifts, as measured on ArduCopter: the share of the drift that shows in the
# estimated velocity, and the test ratio of the position.
FOLLOWED_SHARE, RATIO_PER_M_S = 0.57, 0.4


@dataclass(frozen=True)
class Installation:
    """What an autopilot is fitted to. `send` takes a message, and whether it must not be shed."""

    system: int
    airframe: Airframe
    track: Track
    home: Home | None  # if it is not the usual one
    disturbances: Disturbances
    unknowns: Unknowns
    scenario: Scenario | None
    air: Air
    drift: Drift
    gps_drift_m_s: float
    step_us: int
    hovering: bool
    indoors: bool
    sticks: bool
    firmware: tuple[int, int] | None
    uptime_us: int
    truth: Truth
    send: Callable[[Message, bool], None]


@dataclass(frozen=True)
class Command:
    """COMMAND_LONG or COMMAND_INT. `p[1]` to `p[7]` are its parameters."""

    id: int
    p: tuple[float, ...]


class Autopilot(ABC):
    KIND: ClassVar[int]
    MODES: ClassVar[Mapping[int, str]]
    HOVER_THRUST: ClassVar[float]
    PARAMETERS: ClassVar[Mapping[str, float]] = {}
    BYTEWISE_INTEGERS: ClassVar[bool] = False
    UNASKED_MS: ClassVar[Mapping[str, int]] = {}
    UNKNOWN_STREAMS: ClassVar[frozenset[str]] = frozenset({"EKF_STATUS_REPORT", "FENCE_STATUS"})
    FIRMWARE: ClassVar[tuple[int, int]] = (0, 0)
    HEALTHY_US: ClassVar[int] = 0
    LOCATED_US: ClassVar[int] = 0

    def __init__(self, installation: Installation) -> None:
        self.fitted = installation
        self.airframe = installation.airframe
        self.firmware = installation.firmware or self.FIRMWARE
        self.parameters = Parameters(self._default_parameters(), self.BYTEWISE_INTEGERS)
        self.now_us = 0
        self.first_command_us: int | None = None
        self.manoeuvre_us: int | None = None
        self.stale_until_us: float = 0
        self.lost_until_us: float = 0
        self.outside_fence = False
        self.has_sticks = installation.sticks or installation.hovering
        self.error_north_m = 0.0
        self.resets = 0
        self._drift_m_s, self._drifted_m = installation.gps_drift_m_s, 0.0
        self._glitch_until_us: float = 0
        self._clipped_until_us: float = 0
        self.armed = False
        self.mode = -1
        self.demand = Demand()
        self._frozen: tuple[float, Estimate] | None = None
        self._handing_over = False
        self._warm = installation.hovering
        self._boot_us = -installation.uptime_us
        self._intervals_us: dict[str, int] = {}
        self._sent_us: dict[str, int] = {}
        self._due_us: float = 0
        self._restart()

    @property
    def clock_us(self) -> int:
        return self.now_us - self._boot_us

    @property
    def healthy(self) -> bool:
        return self._warm or self.clock_us >= self.HEALTHY_US

    @property
    def located(self) -> bool:
        return self._warm or self.clock_us >= self.LOCATED_US

    @property
    def has_position(self) -> bool:
        return self.located and self.now_us >= self.lost_until_us

    @property
    def landed(self) -> bool:
        return not self.armed

    @property
    def _gps_drift_m_s(self) -> float:
        return 0.0 if self.landed else self._drift_m_s

    def next_us(self) -> float:
        """The next time at which it has something to say or to switch."""
        return self._due_us

    def advance(self, to_us: int) -> None:
        """Fly on to a time that is no later than `next_us()`."""
        if to_us > self.now_us:
            self._drifted_m += self._gps_drift_m_s * (to_us - self.now_us) / 1e6
            self._fly(to_us)
            self.now_us = to_us
        if self._handing_over and self._pilot_hands_over():
            self._handing_over = False

    def speak(self) -> None:
        """Send the streams that are due now."""
        if self.now_us < self._due_us:
            return
        clock_us = self.clock_us
        self._stream([name for name, us in self._intervals_us.items() if clock_us % us == 0])
        self._schedule()

    def receive(self, message: Message) -> None:
        addressed = getattr(message, "target_system", 0) in (0, self.fitted.system)
        addressed &= getattr(message, "target_component", 0) in (0, COMPONENT)
        if self.clock_us < 0 or not addressed:
            return
        name = message.get_type()
        if name in ("COMMAND_LONG", "COMMAND_INT"):
            self._acknowledge(message)
        elif name in ("PARAM_REQUEST_READ", "PARAM_REQUEST_LIST", "PARAM_SET"):
            for reply in self.parameters.answer(message):
                self.reply(reply)
        elif name == "TIMESYNC" and message.tc1 == 0:
            self.reply(build("TIMESYNC", tc1=self.clock_us * 1000, ts1=message.ts1))
        else:
            self._handle(message)

    def reply(self, message: Message) -> None:
        self.fitted.send(message, True)

    def happen(self, event: Event) -> None:
        until_us = self.now_us + event.value * 1e6
        match event.name:
            case "handover":
                self._handing_over = not self._pilot_hands_over()
            case "takeover":
                self._handing_over, self.has_sticks = False, True
                self._pilot_takes_over()
            case "position-loss":
                self.lost_until_us = until_us
            case "fence-breach":
                self.breach_fence()
            case "stream-rates":
                self.set_stream_rates(event.value)
            case "stale":
                self.stale_until_us = until_us
            case "frozen":
                self._frozen = (until_us, self._snapshot().estimate)
            case "gps-drift":
                self._drift_m_s = event.value
            case "gps-glitch":
                self._glitch_until_us = until_us
            case "clipping":
                self._clipped_until_us = until_us
            case "position-reset" | "lane-switch":
                self.error_north_m += event.value
                self.resets += 1
            case "reboot":
                self.reboot()
            case "push":
                self.airframe.push = event.value

    def expect_manoeuvre(self, time_boot_ms: int) -> None:
        self.manoeuvre_us = self._boot_us + self._unwrapped_us(time_boot_ms)

    def true_motion(self) -> tuple[int, Motion]:
        return self.now_us, self.airframe.motion()

    def breach_fence(self) -> None:
        self.outside_fence = True

    def set_stream_rates(self, rate_hz: float) -> None:
        """As a ground station does that has its own idea of them."""
        for name in list(self._intervals_us):
            if name != "HEARTBEAT":
                self._set_interval(name, 1e6 / rate_hz if rate_hz else -1)

    def reboot(self) -> None:
        self._boot_us = self.now_us + REBOOT_US
        self._warm = self._handing_over = False
        self._frozen = None
        self._restart()
        self._power_up(hovering=False)

    def power_up(self) -> None:
        unknowns = self.fitted.unknowns
        if unknowns.constants or unknowns.bias:
            drawn = {"constants": unknowns.constants, "bias": unknowns.bias}
            self.fitted.truth.write(self.now_us, "drawn", **drawn)
        self._power_up(self.fitted.hovering)

    def heartbeat(self) -> Message:
        return build(
            "HEARTBEAT",
            type=mavlink.MAV_TYPE_QUADROTOR,
            autopilot=self.KIND,
            base_mode=self._base_mode() | ARMED_FLAG * self.armed,
            custom_mode=self.mode,
            system_status=self._system_status(),
            mavlink_version=3,
        )

    @abstractmethod
    def _power_up(self, hovering: bool) -> None: ...

    @abstractmethod
    def _fly(self, to_us: int) -> None: ...

    @abstractmethod
    def _handle(self, message: Message) -> None:
        """Act on a message that is no command, parameter request or TIMESYNC."""

    @abstractmethod
    def _command(self, command: Command) -> int:
        """Carry out a command of this profile's own, and give the result."""

    @abstractmethod
    def _pilot_hands_over(self) -> bool: ...

    @abstractmethod
    def _pilot_takes_over(self) -> None: ...

    def _default_parameters(self) -> Mapping[str, float]:
        return self.PARAMETERS

    def _runs_checks(self) -> bool:
        return True

    def _passes_checks(self) -> bool:
        return self.healthy

    def _base_mode(self) -> int:
        return int(mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED)

    def _system_status(self) -> int:
        return STANDBY if self.landed else ACTIVE

    def _reported_thrust(self) -> float:
        return self.demand.specific_thrust / GRAVITY * self.HOVER_THRUST

    def _believed(self) -> Motion:
        """The motion that its own loops act on: with the estimate's drift, but not its noise."""
        return self._drifted(self.airframe.motion())

    def _drifted(self, true: Motion) -> Motion:
        motion, along = self.fitted.drift.believed(true, self.now_us / 1e6), self.fitted.track
        if not self._drifted_m:
            return motion
        followed_m_s = FOLLOWED_SHARE * self._gps_drift_m_s
        return replace(
            motion,
            position=added(motion.position, along.from_ned(self._drifted_m, 0.0, 0.0)),
            velocity=added(motion.velocity, along.from_ned(followed_m_s, 0.0, 0.0)),
        )

    def _has_coarse_flags(self) -> bool:
        """Whether its estimator's flags are those of PX4 up to 1.15."""
        return False

    def _advance_airframe(self, seconds: float) -> None:
        self.airframe.air = self.fitted.air.at(self.now_us / 1e6 + seconds / 2)
        self.airframe.advance(seconds, self.demand)

    def _become(self, mode: int, armed: bool) -> None:
        if (mode, armed) != (self.mode, self.armed):
            self.mode, self.armed = mode, armed
            self.fitted.truth.write(self.now_us, "mode", mode=self.MODES[mode], armed=armed)

    def _obeyed(self) -> None:
        if self.first_command_us is None:
            self.first_command_us = self.now_us

    def _unwrapped_us(self, time_ms: int) -> int:
        wraps = round((self.clock_us / 1000 - time_ms) / 2**32) if time_ms else 0
        return (time_ms + wraps * 2**32) * 1000

    def _draw_disturbance(self, flight: int, step: int) -> tuple[float, ...]:
        disturbances, scenario = self.fitted.disturbances, self.fitted.scenario
        if scenario is None:
            return disturbances.at(flight, step)
        return disturbances.of(scenario, self._manoeuvre_step())

    def _noise_step(self) -> int:
        drawn = self.fitted.scenario is None
        return self.now_us // self.fitted.step_us if drawn else self._manoeuvre_step()

    def _manoeuvre_step(self) -> int:
        return step_at(self.now_us, self.manoeuvre_us, self.fitted.step_us)

    def _record_sample(self, disturbance: tuple[float, ...]) -> None:
        fields = {"signals": self.airframe.motion().signals(), "disturbance": disturbance}
        if noise := self.fitted.unknowns.noise(self._noise_step()):
            fields["noise"] = noise
        self.fitted.truth.write(self.now_us, "sample", **fields)

    def _restart(self) -> None:
        self._intervals_us = {"HEARTBEAT": HEARTBEAT_US}
        self._intervals_us |= {name: ms * 1000 for name, ms in self.UNASKED_MS.items()}
        self._due_us = max(self._boot_us, 0)

    def _schedule(self) -> None:
        clock_us = self.clock_us
        self._due_us = self.now_us + min(us - clock_us % us for us in self._intervals_us.values())

    def _stream(self, names: Iterable[str]) -> None:
        snapshot = None
        for name in names:
            if self._sent_us.get(name) == self.now_us:
                continue
            self._sent_us[name] = self.now_us
            if name == "HEARTBEAT":
                self.reply(self.heartbeat())
                continue
            snapshot = shown = snapshot or self._snapshot()
            if name in telemetry.STATE:
                if self.now_us < self.stale_until_us:
                    continue
                if self._frozen is not None and self.now_us < self._frozen[0]:
                    shown = replace(snapshot, estimate=self._frozen[1])
            if (message := telemetry.report(name, shown)) is not None:
                self.fitted.send(message, False)

    def _snapshot(self) -> telemetry.Snapshot:
        track, demand = self.fitted.track, self.demand
        measured = self._drifted(self.airframe.measured())
        measured = self.fitted.unknowns.measured(measured, self._noise_step())
        coarse = self._has_coarse_flags()
        return telemetry.Snapshot(
            estimate=track.estimate(max(self.clock_us, 0), measured, self.error_north_m),
            deviations=self.fitted.drift.reported(),
            target_q=track.to_quaternion(demand.roll, demand.tilt, demand.turn),
            target_thrust=self._reported_thrust(),
            healthy=self._passes_checks(),
            checks_on=self._runs_checks(),
            located=self.located,
            lost=not self.has_position,
            indoors=self.fitted.indoors,
            has_sticks=self.has_sticks,
            outside_fence=self.outside_fence,
            landed=self.landed,
            resets=self.resets,
            position_ratio=RATIO_PER_M_S * abs(self._gps_drift_m_s),
            glitching=self.now_us < self._glitch_until_us,
            flags_cleared=coarse and self.now_us < self._clipped_until_us,
            claims_globe=coarse or not self.fitted.indoors,
            home=self.fitted.home,
        )

    def _acknowledge(self, message: Message) -> None:
        p = [math.nan, message.param1, message.param2, message.param3, message.param4]
        if message.get_type() == "COMMAND_LONG":
            p += [message.param5, message.param6, message.param7]
        else:
            p += [math.nan if v == 2**31 - 1 else v / 1e7 for v in (message.x, message.y)]
            p.append(message.z)
        command = Command(message.command, tuple(p))
        requested = None
        if command.id == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            result = self._set_interval(self._stream_name(p[1]), p[2])
        elif command.id == mavlink.MAV_CMD_REQUEST_MESSAGE:
            requested = self._requested(p[1])
            result = FAILED if requested is None else ACCEPTED
        elif command.id in ACTIONS:
            result = ACCEPTED  # as if it had a camera and a gimbal
        else:
            result = self._command(command)
        self.reply(
            build(
                "COMMAND_ACK",
                command=command.id,
                result=result,
                target_system=message.get_srcSystem(),
                target_component=message.get_srcComponent(),
            )
        )
        if requested is not None:
            self.reply(requested)

    def _stream_name(self, message_id: float) -> str | None:
        name = getattr(mavlink.mavlink_map.get(message_id), "msgname", None)
        known = name == "HEARTBEAT" or name in telemetry.STREAMS
        return name if known and name not in self.UNKNOWN_STREAMS else None

    def _set_interval(self, name: str | None, interval_us: float) -> int:
        if name is None or not math.isfinite(interval_us):
            return FAILED
        if interval_us > 0:
            self._intervals_us[name] = 1000 * max(1, round(interval_us / 1000))
        elif name == "HEARTBEAT":
            self._intervals_us[name] = HEARTBEAT_US
        elif interval_us == 0:
            self._intervals_us[name] = 1000 * self.UNASKED_MS.get(name, 0) or DEFAULT_INTERVAL_US
        else:
            self._intervals_us.pop(name, None)
        self._schedule()
        return ACCEPTED

    def _requested(self, message_id: float) -> Message | None:
        if message_id == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            capabilities = (
                mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
                | mavlink.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
                | mavlink.MAV_PROTOCOL_CAPABILITY_SET_ATTITUDE_TARGET
            )
            major, minor = self.firmware
            return build(
                "AUTOPILOT_VERSION",
                capabilities=capabilities,
                flight_sw_version=major << 24 | minor << 16,
                uid=self.fitted.system,
            )
        name = self._stream_name(message_id)
        if name == "HEARTBEAT":
            return self.heartbeat()
        if name is None or (name in telemetry.STATE and self.now_us < self.stale_until_us):
            return None
        return telemetry.report(name, self._snapshot())
