"""How a problem's states and inputs map to a vehicle. It is data, so a plan can carry it."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from uaro.errors import BadInput
from uaro.spelling import nearest

# Measured along the heading, across it and upward, from where the manoeuvre starts. The thrust
# accelerates by specific_thrust × (cos roll sin tilt, sin roll, cos roll cos tilt).
STATE_SIGNALS = {
    "forward": "m",
    "forward_speed": "m/s",
    "right": "m",
    "right_speed": "m/s",
    "height": "m",
    "climb_rate": "m/s",
    "tilt": "rad",  # positive accelerates forward: nose down
    "tilt_rate": "rad/s",
    "roll": "rad",  # positive accelerates to the right
    "specific_thrust": "m/s²",  # along the body's axis; 9.81 in a hover
}
SPEEDS = ("forward_speed", "right_speed", "climb_rate")
ATTITUDE_SIGNALS = {"tilt": "rad", "roll": "rad", "specific_thrust": "m/s²"}
MOTOR_SIGNALS = {"motor_1": "N", "motor_2": "N"}  # motor 1 raises the tilt
UNITS = STATE_SIGNALS | ATTITUDE_SIGNALS | MOTOR_SIGNALS


@dataclass(frozen=True)
class Signal:
    """A state or input of the problem is `scale` × the vehicle's signal `name` + `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.scale) and self.scale and math.isfinite(self.offset)):
            raise BadInput(f"signal {self.name!r} needs a finite offset and a non-zero scale.")

    def from_vehicle(self, value: float) -> float:
        return self.scale * value + self.offset

    def to_vehicle(self, value: float) -> float:
        return (value - self.offset) / self.scale


@dataclass(frozen=True, init=False)
class Vehicle:
    """One signal for each measured state and each input, by name or as a `Signal`.

    `tolerance` is, for each state, how far one step may end from the model, beyond what a
    disturbance explains, before the guarantee is void. It also serves as the start's tolerance.

    `wind_allowance` is the largest steady wind, in m/s², that the inputs' limits leave room for.
    Such a wind is flown as a trim, and the problem's angles and thrust count from that trim.
    With None, the inputs are flown as they are, and W has to cover the wind.
    """

    states: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    tolerance: tuple[float, ...]
    wind_allowance: float | None
    _INPUTS: ClassVar[dict[str, str]] = ATTITUDE_SIGNALS

    def __init__(
        self,
        states: Sequence[str | Signal],
        inputs: Sequence[str | Signal],
        tolerance: Sequence[float],
        wind_allowance: float | None = None,
    ) -> None:
        object.__setattr__(self, "states", _signals("states", states, STATE_SIGNALS))
        object.__setattr__(self, "inputs", _signals("inputs", inputs, self._INPUTS | MOTOR_SIGNALS))
        object.__setattr__(self, "tolerance", tuple(float(value) for value in tolerance))
        if len(self.tolerance) != len(self.states) or not all(
            0 < value < math.inf for value in self.tolerance
        ):
            raise BadInput("vehicle.tolerance needs one positive number for each state.")
        names = {signal.name for signal in self.inputs}
        if names != set(MOTOR_SIGNALS) and not names <= set(self._INPUTS):
            raise BadInput(
                "vehicle.inputs must be both motors, or any of tilt, roll and specific_thrust."
            )
        object.__setattr__(self, "wind_allowance", _allowance(wind_allowance, names))

    @property
    def commands_motors(self) -> bool:
        return self.inputs[0].name in MOTOR_SIGNALS

    def state_index(self, name: str) -> int | None:
        """Which state is the signal `name`, if any is."""
        return next((i for i, signal in enumerate(self.states) if signal.name == name), None)

    def signal(self, state: int) -> Signal | None:
        """None for a state that is not measured."""
        return self.states[state] if state < len(self.states) else None

    def commands(self, name: str) -> bool:
        return any(signal.name == name for signal in self.inputs)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in dataclasses.asdict(self).items() if value is not None}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Vehicle":
        states, inputs = ([Signal(**item) for item in data[key]] for key in ("states", "inputs"))
        return cls(states, inputs, data["tolerance"], data.get("wind_allowance"))


def _allowance(given: object, inputs: set[str]) -> float | None:
    if given is None:
        return None
    if not isinstance(given, numbers.Real) or not 0 < float(given) < math.inf:
        raise BadInput("vehicle.wind_allowance needs one positive number, in m/s², or None.")
    if not inputs & {"tilt", "roll"}:
        raise BadInput("vehicle.wind_allowance needs tilt or roll as an input. Leave it out.")
    return float(given)


def _signals(
    field: str, given: Sequence[str | Signal], known: dict[str, str]
) -> tuple[Signal, ...]:
    signals = tuple(item if isinstance(item, Signal) else Signal(str(item)) for item in given)
    names = [signal.name for signal in signals]
    for name in names:
        if name not in known:
            raise BadInput(f"vehicle.{field} has no signal {name!r}. {nearest(name, known)}")
    if not names or len(set(names)) < len(names):
        raise BadInput(f"vehicle.{field} must name at least one signal, and each only once.")
    return signals
