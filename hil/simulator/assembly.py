"""From a mission and the options to an autopilot in an airframe."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hil.simulator import equations
from hil.simulator.air import Air, blowing
from hil.simulator.airframe import GRAVITY, Airframe
from hil.simulator.ardupilot import ArduPilot
from hil.simulator.autopilot import Autopilot, Installation
from hil.simulator.channel import Faults
from hil.simulator.disturbances import Disturbances
from hil.simulator.drift import Drift
from hil.simulator.events import Event
from hil.simulator.frames import Track
from hil.simulator.generic import Generic
from hil.simulator.model_airframe import ModelAirframe, Response
from hil.simulator.px4 import Px4
from hil.simulator.rotorpy_airframe import RotorPyAirframe
from hil.simulator.scenario import Scenario
from hil.simulator.stock import Stock
from hil.simulator.truth import Truth
from hil.simulator.unknowns import Unknowns
from hil.simulator.vector_airframe import VectorAirframe
from hil.simulator.wire import Message
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.models import MODELS
from uaro.models.multirotor import Multirotor, by_axis
from uaro.route.course import Home
from uaro.route.signals import VEHICLE as ROUTE_VEHICLE
from uaro.vehicle import Vehicle

STOCK: dict[str, type[Stock]] = {"px4": Px4, "ardupilot": ArduPilot}
AUTOPILOTS = ("generic", *STOCK)
PHYSICS = ("model", "rotorpy")
SHORTEST_STEP_S = 0.001
WAVES_STREAM = 1  # keeps their random numbers apart from RotorPy's
GUSTS, ESTIMATE, SENSORS = range(3)  # streams within it


class Subject(Protocol):
    """What is simulated: a mission, or the one that a plan was made for."""

    @property
    def model(self) -> Model: ...

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Mapping[str, Any]: ...

    @property
    def home(self) -> Home | None:
        """That of a route on the globe."""


@dataclass(frozen=True)
class Options:
    """The options of `uaro sim`, but for the port and the clock."""

    autopilot: str = "generic"
    physics: str = "model"
    disturbance: str = "random"
    disturbance_scale: float = 1.0
    wind: tuple[float, float] = (0.0, 0.0)  # m/s, and where it comes from in degrees from north
    gust_m_s: float = 0.0
    gust_time_s: float | None = None
    estimate_error: float = 0.0
    gps_drift_m_s: float = 0.0  # northward, while it is in the air
    seed: int = 0
    heading_degrees: float = 0.0
    hovering: bool = False
    indoors: bool = False
    sticks: bool = False
    firmware: tuple[int, int] | None = None
    uptime_s: float = 0.0
    parameters: tuple[str, ...] = ()
    system: int = 1
    mavlink: int = 2
    signing_key: bytes | None = field(default=None, repr=False)
    other_senders: bool = False
    second_vehicle: int | None = None
    faults: Faults = field(default_factory=Faults)
    events: tuple[Event, ...] = ()
    # These two need a client that announces its manoeuvre's first step, as `uaro fly` does.
    scenario: Scenario | None = None  # in place of drawn disturbances
    events_follow_manoeuvre: bool = False  # and not the first command

    @property
    def track(self) -> Track:
        return Track(math.radians(self.heading_degrees))

    def air(self) -> Air:
        steady = self.track.from_ned(*blowing(*self.wind))
        return Air(steady, self.gust_m_s, self.chance(GUSTS), self.gust_time_s)

    def chance(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, WAVES_STREAM]).spawn(stream + 1)[stream]


def check_flies(mission: Subject) -> None:
    model = mission.model
    if model.vehicle is None:
        raise BadInput(
            f"{mission.name} does not say how it maps to a vehicle. "
            "Give its uaro.Problem a vehicle=uaro.Vehicle(...)."
        )
    if model.step_s is None or model.step_s < SHORTEST_STEP_S:
        raise BadInput(
            f"the simulator needs a step of at least {SHORTEST_STEP_S} s. "
            "Write the mission's dynamics as uaro.discretise(ode, step_s)."
        )


def fit_out(
    mission: Subject, options: Options, truth: Truth, send: Callable[[Message, bool], None]
) -> Autopilot:
    check_flies(mission)
    model = mission.model
    assert model.vehicle is not None and model.step_s is not None
    # RotorPy has constants and sensors of its own.
    unknowns = Unknowns(
        model if options.physics == "model" else None,
        options.disturbance,
        options.seed,
        options.scenario,
    )
    installation = Installation(
        system=options.system,
        airframe=_airframe(mission, model.vehicle, options, unknowns.constants),
        track=options.track,
        home=mission.home,
        disturbances=Disturbances(
            model.disturbances, options.disturbance, options.disturbance_scale, options.seed
        ),
        unknowns=unknowns,
        scenario=options.scenario,
        air=options.air(),
        drift=Drift(options.estimate_error, options.chance(ESTIMATE)),
        gps_drift_m_s=options.gps_drift_m_s,
        step_us=round(model.step_s * 1e6),
        hovering=options.hovering,
        indoors=options.indoors,
        sticks=options.sticks,
        firmware=options.firmware,
        uptime_us=1000 * round(options.uptime_s * 1e3),
        truth=truth,
        send=send,
    )
    autopilot: Autopilot
    if options.autopilot in STOCK:
        autopilot = STOCK[options.autopilot](installation)
    else:
        autopilot = Generic(installation, model.vehicle.commands_motors)
    for setting in options.parameters:
        autopilot.parameters.preset(setting)
    return autopilot


def _airframe(
    mission: Subject, vehicle: Vehicle, options: Options, constants: tuple[float, ...]
) -> Airframe:
    stock = STOCK.get(options.autopilot)
    if options.physics == "rotorpy":
        if stock is None:
            raise BadInput("--physics rotorpy needs --autopilot px4 or --autopilot ardupilot.")
        gusts = 0.0 if options.disturbance == "none" else options.disturbance_scale
        return RotorPyAirframe(stock.TILT_LAG_S, gusts, options.seed)
    model, given = mission.model, mission.parameters
    if vehicle == ROUTE_VEHICLE:
        return _for_route(mission, options, constants)
    # Only `generic` can be put at a scenario's start. The others begin from a hover.
    chosen = options.scenario.start if options.scenario and not stock else ()
    signals = equations.signals(model, vehicle)
    start = {
        signal.name: (value - signal.offset) / signal.scale
        for signal, value in zip(signals, chosen or model.x0.tolist(), strict=True)
    }
    if mission.name == "corridor-climb":
        lags = (given["tilt_lag"], given["thrust_lag"])
        response = Response(*lags, given["drag"], given["thrust_scale"], disturbed_axes=(0, 2))
        return ModelAirframe(response, None, start)
    if issubclass(MODELS.get(mission.name, object), Multirotor):
        tilt_lag, thrust_lag, drag, scale = constants
        response = Response(tilt_lag, thrust_lag, drag, scale, GRAVITY, disturbed_axes=(0, 1, 2))
        if model.ny < model.nx:
            lags_s = np.maximum(by_axis(given["slow_wind_s"], "slow_wind_s"), given["step"])
            response = dataclasses.replace(response, slow_wind_s=tuple(lags_s.tolist()))
        return ModelAirframe(response, None, start)
    response = Response(stock.TILT_LAG_S) if stock else Response()
    if stock and vehicle.commands_motors:
        # No stock autopilot takes motor thrusts, so the mission's equation never comes into play.
        return ModelAirframe(response, None, {})
    if mission.name == "planar-quadrotor":
        return ModelAirframe(response, equations.planar_quadrotor(given), start)
    return ModelAirframe(response, equations.from_model(model, vehicle, constants), start)


def _for_route(mission: Subject, options: Options, constants: tuple[float, ...]) -> Airframe:
    tilt_lag, thrust_lag, drag, lean_scale, scale = constants
    lags_s = tuple(by_axis(mission.parameters["slow_wind_s"], "slow_wind_s").tolist())
    response = Response(tilt_lag, thrust_lag, drag, scale, GRAVITY, (0, 1, 2), lags_s)
    north, east, up = mission.model.x0[:3].tolist()
    start = dict(
        zip(("forward", "right", "height"), options.track.from_ned(north, east, -up), strict=True)
    )
    start |= {f"{name}_wind": 0.0 for name in start}
    if options.autopilot in STOCK:
        return ModelAirframe(response, None, start)
    return VectorAirframe(response, lean_scale, start)
