"""Real firmware in our quadrotor, as an aircraft of the simulation."""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from hil.firmware.firmware import Firmware
from hil.firmware.pilot import Pilot
from hil.firmware.pushes import Pushes
from hil.firmware.quadrotor import Build, Quadrotor
from hil.firmware.sensors import GRADES, Sensors
from hil.simulator import telemetry
from hil.simulator.airframe import ZERO, Motion, Vector, wrapped
from hil.simulator.assembly import SENSORS, Options
from hil.simulator.disturbances import Disturbances
from hil.simulator.events import Event
from hil.simulator.scenario import step_at
from hil.simulator.truth import Truth
from hil.simulator.wire import Message, mavlink
from uaro.errors import BadInput
from uaro.modelling.model import Model

EVENTS = (
    *("takeover", "position-reset", "position-loss", "gps-drift"),
    *("stale", "stream-rates", "push"),
)
BOOT_US = 60_000_000  # on the physics' clock, in which it must send a heartbeat
ANSWER_US, ASK_AGAIN_US = 10_000_000, 500_000  # for its parameters
STAMPS_KEPT = 100
STATE_STREAMS = (mavlink.MAVLINK_MSG_ID_ATTITUDE, mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED)


@dataclass(frozen=True)
class Equipment:
    """What the firmware flies."""

    build: Build = field(default_factory=Build)
    gps: str = "rtk"  # one of GRADES


class RealAircraft:
    """The simulation's clock starts once the firmware has booted. The physics take whole steps, so
    they are up to one step behind it. `parameters` are those that the firmware must have."""

    def __init__(
        self,
        firmware: Firmware,
        equipment: Equipment,
        parameters: Collection[str],
        model: Model,
        options: Options,
        truth: Truth,
        send: Callable[[bytes, int], None],
    ) -> None:
        assert model.step_s is not None
        self.first_command_us: int | None = None
        self.manoeuvre_us: int | None = None
        self._firmware, self._parameters = firmware, parameters
        self._drift_m_s = options.gps_drift_m_s
        self._model, self._step_us = model, round(model.step_s * 1e6)
        self._options, self._truth, self._send = options, truth, send
        self._track, self._air = options.track, options.air()
        self._body = Quadrotor(equipment.build, self._track.heading)
        self._sensors = Sensors(
            self._body,
            GRADES[equipment.gps],
            firmware.EARTH_RADIUS_M,
            firmware.STEP_US,
            options.chance(SENSORS),
        )
        takes_over = any(event.name == "takeover" for event in options.events)
        self._pilot = Pilot(firmware, attentive=options.sticks or takes_over)
        self._disturbances = Disturbances(
            model.disturbances, options.disturbance, options.disturbance_scale, options.seed
        )
        disturbed = options.scenario or options.disturbance != "none"
        self._pushes = Pushes(model) if disturbed else None
        self._disturbed: tuple[int, Vector] = (-1, ZERO)  # the step, and its push
        self._push_m_s2 = 0.0
        self._signals = [0.0] * len(self._body.speeds)
        self._physics_us = self._booted_us = 0
        self._stale_until_us: float = 0
        self._leads_us: deque[int] = deque(maxlen=STAMPS_KEPT)  # of its clock, over ours
        self._status: tuple[int, bool] | None = None
        self._home = ZERO  # where it was armed. On the ground, a wind makes it creep.

    @property
    def _now_us(self) -> int:
        return self._physics_us - self._booted_us

    def power_up(self) -> None:
        while not (beats := list(filter(_is_heartbeat, self._step()))):
            if self._physics_us > BOOT_US:
                raise self._firmware.failure(f"sent no heartbeat in {BOOT_US / 1e6:g} s")
        self._pilot.system = beats[0].get_srcSystem()
        self._check_parameters()
        self._booted_us = self._physics_us

    def next_us(self) -> float:
        return self._now_us + self._firmware.STEP_US

    def advance(self, to_us: int) -> None:
        while self.next_us() <= to_us:
            for message in self._step():
                self._relay(message)

    def speak(self) -> None:
        """It has spoken as it went."""

    def receive(self, message: Message) -> None:
        self._firmware.write(bytes(message.get_msgbuf()))

    def happen(self, event: Event) -> None:
        until_us = self._now_us + event.value * 1e6
        match event.name:
            case "takeover":
                self._pilot.take_over()
            case "position-reset":
                self._sensors.gps.offset_m += event.value
            case "gps-drift":
                self._drift_m_s = event.value
            case "position-loss":
                self._sensors.gps.lost_until_us = self._booted_us + until_us
            case "stale":
                self._stale_until_us = until_us
            case "stream-rates":
                for stream in STATE_STREAMS:
                    interval_us = 1e6 / event.value if event.value else -1
                    self._pilot.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, stream, interval_us)
            case "push":
                self._push_m_s2 = event.value

    def expect_manoeuvre(self, time_boot_ms: int) -> None:
        # A stamp is never newer than its arrival, so the largest lead is the nearest to the truth.
        self.manoeuvre_us = 1000 * time_boot_ms - max(self._leads_us, default=self._booted_us)
        self.first_command_us = self.manoeuvre_us

    def true_motion(self) -> tuple[int, Motion]:
        body, track = self._body, self._track
        roll, tilt, turn = track.from_quaternion(body.attitude)
        p, q, r = body.rates
        swing = (q * math.sin(roll) + r * math.cos(roll)) / math.cos(tilt)
        return self._now_us, Motion(
            position=track.from_ned(
                *(a - b for a, b in zip(body.position, self._home, strict=True))
            ),
            velocity=track.from_ned(*body.velocity),
            acceleration=track.from_ned(*body.acceleration),
            angles=(roll, tilt, wrapped(turn)),
            angle_rates=(
                p - swing * math.sin(tilt),
                r * math.sin(roll) - q * math.cos(roll),
                swing,
            ),
            specific_thrust=body.specific_thrust,
        )

    def _step(self) -> list[Message]:
        firmware, body, seconds = self._firmware, self._body, self._firmware.STEP_US / 1e6
        air = self._track.to_ned(self._air.at(self._physics_us / 1e6))
        body.step(seconds, self._signals, air, self._push())
        if not body.on_ground:
            self._sensors.gps.offset_m += self._drift_m_s * seconds
        self._physics_us += firmware.STEP_US
        self._pilot.tend(self._physics_us)
        self._signals = list(firmware.exchange(self._physics_us, self._sensors))
        return firmware.read()

    def _push(self) -> Vector:
        step = step_at(self._now_us, self.manoeuvre_us, self._step_us)
        if step != self._disturbed[0]:
            self._disturbed = step, self._begin_step(step)
        forward, right, up = self._disturbed[1]
        return self._track.to_ned((forward + self._push_m_s2, right, up))

    def _begin_step(self, step: int) -> Vector:
        """W acts in the manoeuvre alone."""
        if step not in range(self._model.horizon + 1):
            return ZERO
        scenario, drawn = self._options.scenario, self._disturbances
        w = drawn.of(scenario, step) if scenario else drawn.at(0, step)
        signals = self.true_motion()[1].signals()
        self._truth.write(self._now_us, "sample", signals=signals, disturbance=w)
        return self._pushes.of(w) if self._pushes and step < self._model.horizon else ZERO

    def _relay(self, message: Message) -> None:
        name = message.get_type()
        if name == "ATTITUDE":
            self._leads_us.append(1000 * message.time_boot_ms - self._now_us)
        elif _is_heartbeat(message):
            armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            if self._status != (status := (message.custom_mode, armed)):
                if armed and not self._pilot.armed:
                    self._home = (*self._body.position[:2], 0.0)
                self._status, self._pilot.armed = status, armed
                mode = self._firmware.MODES.get(message.custom_mode, hex(message.custom_mode))
                self._truth.write(self._now_us, "mode", mode=mode, armed=armed)
        if not (name in telemetry.STATE and self._now_us < self._stale_until_us):
            self._send(bytes(message.get_msgbuf()), message.get_msgId())

    def _check_parameters(self) -> None:
        """Both firmwares pass over a name that they do not know, and a test would then mislead."""
        unseen, began_us = set(self._parameters), self._physics_us
        while unseen:
            if (waited_us := self._physics_us - began_us) > ANSWER_US:
                raise BadInput(f"the firmware has no parameter {min(unseen)}. Check its name.")
            for name in unseen if waited_us % ASK_AGAIN_US == 0 else ():
                self._pilot.ask("PARAM_REQUEST_READ", param_id=name.encode(), param_index=-1)
            unseen -= {item.param_id for item in self._step() if item.get_type() == "PARAM_VALUE"}


def _is_heartbeat(message: Message) -> bool:
    is_one = message.get_type() == "HEARTBEAT"
    return bool(is_one and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID)
