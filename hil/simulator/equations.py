"""A mission's differential equation, in the vehicle's signals.

The built-in models are written out again here, so that a slip in either copy shows in flight.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from hil.simulator.airframe import Demand
from uaro.errors import BadInput
from uaro.modelling.model import Model
from uaro.vehicle import Signal, Vehicle


@dataclass(frozen=True)
class Equation:
    """`rates` gives the derivatives of the signals `names` from their values."""

    names: tuple[str, ...]
    rates: Callable[[Sequence[float], Demand], Sequence[float]]


def planar_quadrotor(parameters: Mapping[str, Any]) -> Equation:
    mass, inertia, arm, gravity = (parameters[key] for key in ("mass", "inertia", "arm", "gravity"))

    def rates(values: Sequence[float], demand: Demand) -> Sequence[float]:
        _, forward_speed, _, climb_rate, tilt, tilt_rate = values
        rear, front = demand.motors_n
        (torque,) = demand.disturbance or (0.0,)
        push = (rear + front) / mass
        return (
            forward_speed,
            push * math.sin(tilt),
            climb_rate,
            push * math.cos(tilt) - gravity,
            tilt_rate,
            (arm * (rear - front) + torque) / inertia,
        )

    return Equation(
        ("forward", "forward_speed", "height", "climb_rate", "tilt", "tilt_rate"), rates
    )


def signals(model: Model, vehicle: Vehicle) -> tuple[Signal, ...]:
    """One for each state. That of a state with no sensor is only a name."""
    return (*vehicle.states, *(Signal(f"unmeasured {i}") for i in range(model.nx - model.ny)))


def from_model(model: Model, vehicle: Vehicle, constants: Sequence[float]) -> Equation:
    lifted = model.lifted
    if lifted.ode is None:
        raise BadInput(
            "the simulator needs the mission's differential equation. "
            "Write its dynamics as uaro.discretise(ode, step_s)."
        )
    x, u, w = ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu), ca.SX.sym("w", model.nw)
    hidden = ca.vertcat(*constants, ca.SX.zeros(lifted.nx - model.nx - len(constants)))
    rate = lifted.ode(ca.vertcat(x, hidden), u, ca.vertcat(w, ca.SX.zeros(lifted.nw - model.nw)))
    function = ca.Function("rates", [ca.vertcat(x, u, w)], [rate[: model.nx]])
    states = signals(model, vehicle)

    def rates(values: Sequence[float], demand: Demand) -> Sequence[float]:
        commanded = {
            "tilt": demand.tilt,
            "roll": demand.roll,
            "specific_thrust": demand.specific_thrust,
            "motor_1": demand.motors_n[0],
            "motor_2": demand.motors_n[1],
        }
        pairs = [*zip(states, values, strict=True)]
        pairs += [(signal, commanded[signal.name]) for signal in vehicle.inputs]
        point = [signal.scale * value + signal.offset for signal, value in pairs]
        slopes = function([*point, *(demand.disturbance or ())]).elements()
        return [slope / signal.scale for slope, signal in zip(slopes, states, strict=True)]

    return Equation(tuple(signal.name for signal in states), rates)
