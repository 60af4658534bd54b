"""The checks before anything moves: the plan, the link and the autopilot's parameters."""

import dataclasses
import functools
import math
from dataclasses import dataclass

from firmware_bridge import parameters, streams
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.autopilots.recognition import recognise
from firmware_bridge.commands import Rejected
from firmware_bridge.connection import Connection, connect
from firmware_bridge.link import LinkOptions
from firmware_bridge.parameters import Parameter, Requirement
from firmware_bridge.streams import LinkQuality
from onboard.flight.outcome import Refused
from onboard.flight.timing import Timing
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.rounding import told_apart

LEAST_STATE_RATE_HZ = 20.0
STATES_PER_STEP = 2
NARROW_STATE_RATE_HZ = 25.0  # fits a 57,600 baud line
LONGEST_ROUND_TRIP_S = 0.25  # beyond which the hold across the track would oscillate
LONGEST_BACKLOG_S = 0.09
PATIENT_ROUNDS = 5  # after the last change: a full buffer has to drain
MOST_ROUNDS = 12
SLOW_STREAM_S = 3.5  # in which one that comes once a second may be lost twice


@dataclass(frozen=True)
class LinkNeeds:
    state_rate_hz: float = LEAST_STATE_RATE_HZ
    round_trip_s: float = LONGEST_ROUND_TRIP_S

    @classmethod
    def of(cls, timing: Timing) -> "LinkNeeds":
        if timing.longest_round_trip_s <= 0:
            raise Refused(
                f"the plan's step of {timing.step_s:g} s leaves no time for the link after a "
                f"deadline of {timing.solving_s:g} s. Plan a longer step, or lower --deadline."
            )
        return cls(
            max(LEAST_STATE_RATE_HZ, STATES_PER_STEP / timing.step_s),
            min(LONGEST_ROUND_TRIP_S, timing.longest_round_trip_s),
        )

    def met_by(self, quality: LinkQuality) -> bool:
        return (
            quality.state_rate_hz >= self.state_rate_hz
            and quality.round_trip_s <= self.round_trip_s
            and quality.backlog_s <= LONGEST_BACKLOG_S
        )


@dataclass(frozen=True)
class LinkReport:
    """`problems` are what would make any flight be refused, each as a sentence."""

    vehicle: str
    state_rate_hz: float
    round_trip_s: float
    lost_share: float
    problems: tuple[str, ...]


@dataclass(frozen=True)
class Unsafe:
    parameter: Parameter
    needed: float
    requirement: Requirement

    def __str__(self) -> str:
        now, danger = self.parameter, self.requirement.danger
        return f"{now.name} is {now.value:.10g} and must be {self.needed:.10g}: {danger}."


def check_flyable(model: Model) -> None:
    if model.vehicle is None or model.step_s is None:
        raise BadInput(
            "this plan does not say how it maps to a vehicle. Give its uaro.Problem "
            "`vehicle=uaro.Vehicle(...)` and `step_s`, and plan again."
        )
    if not model.inputs.bounded:
        raise BadInput("this plan has an input with no limit. Give a vehicle's, and plan again.")


def check_inputs(model: Model, autopilot: Autopilot) -> None:
    if model.vehicle and model.vehicle.commands_motors and autopilot.stock:
        raise Refused(
            f"this plan commands motor thrusts, which {autopilot.name} does not take in flight. "
            "Fly a plan of tilt and thrust, such as corridor-climb."
        )


def establish_telemetry(
    connection: Connection, rates_hz: dict[int, float], needs: LinkNeeds
) -> LinkQuality:
    """Ask for telemetry until it meets `needs`. On a full line this lowers `rates_hz` in place."""
    patience = PATIENT_ROUNDS
    for attempt in range(MOST_ROUNDS):
        streams.request(connection, rates_hz)
        quality = streams.measure(connection)
        patience -= 1
        if needs.met_by(quality) or not patience:
            break
        # One bad second proves little, and a vehicle that is still booting sends nothing at all.
        if attempt and quality.state_rate_hz > 0:
            before = dict(rates_hz)
            if needs.state_rate_hz < NARROW_STATE_RATE_HZ:
                rates_hz |= dict.fromkeys(streams.STATE_RATES_HZ, NARROW_STATE_RATE_HZ)
            if streams.thin(connection, quality, rates_hz) or rates_hz != before:
                patience = PATIENT_ROUNDS
    return quality


def link_problem(connection: Connection, quality: LinkQuality, needs: LinkNeeds) -> str | None:
    if connection.link.contention or needs.met_by(quality):
        return connection.link.contention
    if math.isinf(quality.round_trip_s):
        remedy = (
            "It signs its messages: pass its key with --signing-key."
            if connection.vehicle_signs and not connection.link.signs
            else "Check the wire to it, its signing key, and the baud rate."
        )
        return f"the link is too slow or one-way: the autopilot does not answer TIMESYNC. {remedy}"
    if needs.met_by(dataclasses.replace(quality, backlog_s=0.0)):
        return (
            f"the link is too slow: telemetry queues on it for {quality.backlog_s * 1e3:.0f} ms. "
            "Raise the baud rate, or use a wire."
        )
    return (
        f"the link is too slow: it gives {quality.state_rate_hz:.0f} states a second and a round "
        f"trip of {quality.round_trip_s * 1e3:.0f} ms, and the flight needs at least "
        f"{needs.state_rate_hz:.0f} and at most {needs.round_trip_s * 1e3:.0f} ms. "
        "Raise the baud rate, or use a wire."
    )


def check_firmware(connection: Connection, autopilot: Autopilot) -> str | None:
    """The firmware's version, with a warning if it is not one that is supported."""
    if autopilot.versions is None:
        return None
    streams.request_firmware(connection)
    version, (first, last) = connection.telemetry.firmware, autopilot.versions
    text = _dotted(version) if version and any(version) else None
    if not (version and first <= version[:2] <= last):
        found = f"{text} is not supported" if text else "does not report its version"
        connection.link.warn(
            f"{autopilot.name} {found}, so its modes and failsafes may not be those that are "
            f"checked. Use {_dotted(first)} to {_dotted(last)}."
        )
    return text


def missing_stream(connection: Connection, autopilot: Autopilot) -> str | None:
    """A sentence, if a message that has been asked for, and that a flight needs, never comes."""
    counts = connection.telemetry.counts
    for message_id, name in autopilot.vital_streams.items():
        if not connection.wait_until(functools.partial(counts.get, message_id), SLOW_STREAM_S):
            since = f" to {_dotted(autopilot.versions[0])} or later" if autopilot.versions else ""
            return (
                f"{autopilot.name} does not send {name}, from which the hover's thrust is "
                f"measured. Update the firmware{since}."
            )
    return None


def read_advice(
    connection: Connection, autopilot: Autopilot, lean_rad: float | None
) -> dict[str, float]:
    """Warn of the settings that stop no flight, and give their values. `lean_rad` is the plan's."""
    values, as_bytes = {}, autopilot.integers_as_bytes
    if found := autopilot.skips_checks.read(connection, as_bytes):
        parameter, skips = found
        values[parameter.name] = parameter.value
        if skips:
            connection.link.warn(
                f"{parameter.name} is {parameter.value:.10g}, so {autopilot.name} skips pre-arm "
                "checks, and may arm with a fault that they would have found."
            )
    if lean_rad is not None and (found := autopilot.lean_limit.read(connection, as_bytes)):
        parameter, limit_rad = found
        values[parameter.name] = parameter.value
        if lean_rad > limit_rad:
            lean, _ = told_apart(math.degrees(lean_rad), math.degrees(limit_rad), 1)
            connection.link.warn(
                f"the plan may lean {lean}°, the trim against the "
                f"wind included, and {parameter.name} is {math.degrees(limit_rad):.4g}°. "
                f"{autopilot.name} does not apply that limit to our setpoints. To keep it, plan "
                "with a smaller tilt_max, or for less wind."
            )
    return values


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def read_parameters(
    connection: Connection, autopilot: Autopilot, *, piloted: bool
) -> tuple[dict[str, float], list[Unsafe]]:
    """The values of the parameters that matter, and those among them that are dangerous."""
    values, unsafe = {}, []
    connection.wait_until(lambda: not autopilot.is_undecided(connection.telemetry), SLOW_STREAM_S)
    for requirement in autopilot.requirements(connection.telemetry, piloted=piloted):
        parameter = parameters.read(connection, requirement.name, autopilot.integers_as_bytes)
        if parameter is None and requirement.optional:
            continue
        if parameter is None or not math.isfinite(parameter.value):
            raise Refused(
                f"{autopilot.name} does not report its parameter {requirement.name}. "
                "Check the link, and update the firmware."
            )
        values[parameter.name] = parameter.value
        if (needed := requirement.needed(parameter.value)) != parameter.value:
            unsafe.append(Unsafe(parameter, needed, requirement))
    return values, unsafe


def make_safe(connection: Connection, autopilot: Autopilot, unsafe: Unsafe) -> None:
    safe = dataclasses.replace(unsafe.parameter, value=unsafe.needed)
    parameters.write(connection, safe, autopilot.integers_as_bytes)


def lost_share(connection: Connection) -> float:
    order = connection.order
    return order.lost_frames / max(order.frames + order.lost_frames, 1)


def check_link(link: LinkOptions) -> LinkReport:
    """Run the checks that need no plan. It asks for telemetry, and changes nothing else."""
    with connect(link) as connection:
        system = f"system {connection.identity.system}"
        try:
            autopilot = recognise(connection.identity)
        except Rejected as error:
            return LinkReport(system, 0.0, math.inf, lost_share(connection), (str(error),))
        quality = establish_telemetry(connection, dict(autopilot.rates_hz), LinkNeeds())
        if problem := link_problem(connection, quality, LinkNeeds()):
            problems = [problem]
        else:
            check_firmware(connection, autopilot)
            try:
                _, dangers = read_parameters(connection, autopilot, piloted=True)
                problems = [str(unsafe) for unsafe in dangers]
            except Refused as error:
                problems = [str(error)]
            problems += filter(None, [missing_stream(connection, autopilot)])
            read_advice(connection, autopilot, None)
        return LinkReport(
            f"{autopilot.name}, {system}",
            quality.state_rate_hz,
            quality.round_trip_s,
            lost_share(connection),
            tuple(problems),
        )
